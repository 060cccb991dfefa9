"""The store's parts, on one set of connections."""

import contextlib

from pydantic import SecretStr

from volcast import logs
from volcast.errors import ServiceError
from volcast.settings import Settings
from volcast.store.archive import Archive
from volcast.store.calendars import Calendars
from volcast.store.catalog import Catalog
from volcast.store.closes import Closes
from volcast.store.database import Database
from volcast.store.erasure import Erasure
from volcast.store.events import Events
from volcast.store.inputs import Inputs
from volcast.store.jobs import Jobs
from volcast.store.portfolios import Portfolios
from volcast.store.record import Record
from volcast.store.renames import Renames
from volcast.store.returns import Returns
from volcast.store.revisions import Revisions
from volcast.store.series import InputSeries
from volcast.store.sessions import Sessions
from volcast.store.topology import RedisOptions


class Store:
    def __init__(self, options: RedisOptions, event_retention: int) -> None:
        self.database = Database(options)
        events_per_shard = max(event_retention // options.shards, 1)
        self.calendars = Calendars(self.database)
        self.catalog = Catalog(self.database, self.calendars, events_per_shard)
        self.inputs = Inputs(self.database)
        self.series = InputSeries(self.database)
        self.jobs = Jobs(self.database)
        self.closes = Closes(self.database, events_per_shard)
        self.record = Record(self.database)
        self.returns = Returns(self.database)
        self.sessions = Sessions(self.database)
        self.revisions = Revisions(self.database)
        self.erasure = Erasure(self.database, self.closes, self.revisions)
        self.events = Events(self.database)
        self.portfolios = Portfolios(self.database)
        self.renames = Renames(
            self.database, self.catalog, self.revisions, self.portfolios, events_per_shard
        )
        self.archive = Archive(
            self.database,
            self.catalog,
            self.calendars,
            self.renames,
            self.portfolios,
            events_per_shard,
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
    return Store(options, settings.event_retention)
