"""Turns the service's settings into those of the layers below."""

from pydantic import SecretStr

from volcast.engine.settings import DEFAULT_MEMBERS, ModelSettings
from volcast.server.settings import Settings
from volcast.store.client import Store
from volcast.store.topology import RedisOptions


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
    )
    return Store(options, settings.event_retention)


def default_models(settings: Settings) -> ModelSettings:
    members = tuple(settings.default_members) or DEFAULT_MEMBERS
    return ModelSettings(members, settings.default_combination, settings.default_window)
