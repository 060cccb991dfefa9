"""The store's parts, on one set of connections."""

import contextlib

from pydantic import SecretStr

from volcast import logs
from volcast.errors import ServiceError
from volcast.settings import NO_COLD_TIER, Settings
from volcast.store.archive import Archive
from volcast.store.calendars import Calendars
from volcast.store.catalog import Catalog
from volcast.store.closes import Closes
from volcast.store.cold.files import ColdOptions
from volcast.store.cold.moves import Moves
from volcast.store.cold.queue import MoveQueue
from volcast.store.cold.tier import ColdTier
from volcast.store.database import Database
from volcast.store.erasure import Erasure
from volcast.store.events import Events
from volcast.store.inputs import Inputs
from volcast.store.jobs import Jobs
from volcast.store.portfolios import Portfolios
from volcast.store.published import Published
from volcast.store.record import Record
from volcast.store.renames import Renames
from volcast.store.returns import Returns
from volcast.store.series import InputSeries
from volcast.store.sessions import Sessions
from volcast.store.topology import RedisOptions
from volcast.store.transfers import Transfers


class Store:
    def __init__(
        self,
        options: RedisOptions,
        event_retention: int,
        cold_options: ColdOptions | None = None,
        cold_every_days: int = 7,
    ) -> None:
        self.database = database = Database(options)
        events_per_shard = max(event_retention // options.shards, 1)
        self.cold = cold = ColdTier(database, cold_options)
        self.moves = moves = Moves(database, cold, cold_every_days)
        self.move_queue = MoveQueue(database, cold_every_days)
        self.calendars = Calendars(database)
        self.catalog = Catalog(database, self.calendars, events_per_shard)
        self.inputs = Inputs(database)
        self.series = InputSeries(database)
        self.jobs = Jobs(database)
        self.revisions = Published(database, cold)
        self.closes = Closes(database, cold, self.revisions, events_per_shard)
        self.record = Record(database, cold)
        self.returns = Returns(database, cold)
        self.sessions = Sessions(database)
        self.erasure = Erasure(database, self.closes, self.revisions, cold, moves)
        self.events = Events(database)
        self.portfolios = Portfolios(database)
        transfers = Transfers(database, cold, self.revisions, events_per_shard)
        self.renames = Renames(transfers, moves, self.catalog, self.portfolios)
        self.archive = Archive(
            transfers, moves, self.catalog, self.calendars, self.renames, self.portfolios
        )


async def with_stored_shards(settings: Settings) -> Settings:
    """The settings, with the store's own number of shards if it can be reached."""
    database = open_store(settings).database
    try:
        with contextlib.suppress(ServiceError):
            await database.call(0, "PING")
    finally:
        await database.close()
    if database.stored_shards in (None, settings.shards):
        return settings
    if "shards" in settings.model_fields_set:
        logs.warning("shards_ignored", setting=settings.shards, store=database.stored_shards)
    return settings.model_copy(update={"shards": database.stored_shards})


def open_store(settings: Settings) -> Store:
    def reveal(secret: SecretStr | None) -> str | None:
        return secret.get_secret_value() if secret else None

    options = RedisOptions(
        reveal(settings.redis_url) or "",
        reveal(settings.redis_password),
        reveal(settings.redis_sentinel_password),
        settings.redis_tls_ca_file,
        settings.redis_tls_cert_file,
        settings.redis_tls_key_file,
        settings.redis_timeout_seconds,
        settings.redis_wait_replicas,
        settings.shards,
    )
    cold = None
    if settings.cold_url and settings.cold_url != NO_COLD_TIER:
        keys = settings.cold_s3_access_key, settings.cold_s3_secret_key
        place = settings.cold_url, settings.cold_s3_endpoint, settings.cold_s3_region
        cold = ColdOptions(*place, reveal(keys[0]), reveal(keys[1]))
    return Store(options, settings.event_retention, cold, settings.cold_every_days)
