"""The service's settings. Each comes from a flag, or from VOLCAST_<NAME>, or from its default."""

import ipaddress
import os
import re
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, FilePath, SecretStr, ValidationError, model_validator
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from volcast.errors import InputError

MIN_TOKEN_LENGTH = 16
NO_COLD_TIER = "off"
SHARD_COUNTS = (16, 32, 64, 128, 256)


def _split(value: Any) -> Any:
    if isinstance(value, str):
        return [part.strip() for part in value.split(",") if part.strip()]
    return value


Names = Annotated[list[str], NoDecode, BeforeValidator(_split)]
Tokens = Annotated[list[SecretStr], NoDecode, BeforeValidator(_split)]
Seconds = Annotated[float, Field(gt=0, allow_inf_nan=False)]


def split_address(address: str) -> tuple[str, int]:
    host, _, port = address.rpartition(":")
    if not host or not port.isdigit() or int(port) > 65535:
        raise InputError(f"{address!r} is not HOST:PORT, such as 127.0.0.1:50051")
    return host.strip("[]"), int(port)


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


class Settings(BaseSettings):
    model_config = SettingsConfigDict(
        env_prefix="VOLCAST_",
        env_ignore_empty=True,
        frozen=True,
        hide_input_in_errors=True,
        use_attribute_docstrings=True,
    )

    listen: str = "127.0.0.1:50051"
    """HOST:PORT for gRPC. Port 0 takes a free one, which is logged."""
    http_listen: str | None = None
    """HOST:PORT for the page and the read API as JSON and CSV. Unset: they are not served."""
    metrics_listen: str = "127.0.0.1:9464"
    """HOST:PORT for /metrics, /healthz and /readyz, in plain HTTP."""
    role: Literal["all", "serve", "compute"] = "all"
    """`serve` answers calls and computes nothing; `compute` only computes."""
    workers: int = Field(default_factory=lambda: min(os.cpu_count() or 1, 4), ge=1, le=64)
    """Processes that compute forecasts. The default is one a core, up to four."""
    log_level: Literal["debug", "info", "warning", "error"] = "info"
    """Logs are JSON lines on standard error."""

    data_dir: Path = Path("volcast-data")
    """Where the embedded Redis keeps its files. Unused with a Redis URL."""
    redis_url: SecretStr | None = None
    """redis://, rediss://, unix://, or redis[s]+sentinel://HOST:PORT,.../NAME. A Cluster is
    recognised by itself; list several of its nodes with commas."""
    redis_password: SecretStr | None = None
    """Instead of a password in the URL."""
    redis_sentinel_password: SecretStr | None = None
    """The Sentinels' own password."""
    redis_tls_ca_file: FilePath | None = None
    """The authority behind Redis's certificate, if the system does not trust it."""
    redis_tls_cert_file: FilePath | None = None
    """A certificate to show to Redis."""
    redis_tls_key_file: FilePath | None = None
    """Its private key."""
    redis_timeout_seconds: Seconds = 5
    """How long Redis may take to answer before it counts as down."""
    redis_wait_replicas: int = Field(0, ge=0)
    """Redis replicas that must hold a write before it is acknowledged."""
    shards: int = Field(16, json_schema_extra={"enum": list(SHARD_COUNTS)})
    """How many a new store has. A store keeps its own number for good."""

    cold_url: str | None = None
    """Where the older record goes: a folder that all replicas share, s3://BUCKET/PREFIX or `off`.
    The default is `cold` in the data folder, and with a Redis URL `off`."""
    cold_every_days: int = Field(7, ge=1, le=365)
    """How often a symbol's bars and revisions move, all but those of its last session."""
    cold_s3_endpoint: str | None = None
    """http[s]://HOST:PORT, for a store other than Amazon's."""
    cold_s3_region: str = "us-east-1"
    """The bucket's region."""
    cold_s3_access_key: SecretStr | None = None
    """Unset: the AWS SDK looks for credentials, such as a pod's role."""
    cold_s3_secret_key: SecretStr | None = None
    """Its secret."""

    default_members: Names = Field(default_factory=list)
    """Members of new symbols, with commas. Empty: the built-in set."""
    default_combination: str = "combined"
    """The weighting scheme of new symbols."""
    default_window: int = 1000
    """Sessions that a new symbol's fits read."""
    grace_seconds: Seconds = 120
    """How long after the close, and after its latest bar, an incomplete session closes."""
    input_wait_seconds: float = Field(60, ge=0, le=3600)
    """How long after its close a symbol's forecast waits for inputs that are due."""
    bar_retention_days: int | None = Field(None, ge=1)
    """Drop bars this many days older than a symbol's last close. Unset: keep them all."""
    event_retention: int = Field(100_000, ge=16)
    """About how many forecasts a subscriber may fall behind and still resume."""
    heartbeat_seconds: Seconds = 15
    """The longest silence on a subscription."""
    reclaim_seconds: Seconds = 15
    """How long a dead worker's jobs wait before another takes them."""
    shutdown_delay_seconds: float = Field(0, ge=0)
    """After SIGTERM, how long to keep serving while not ready, for load balancers to notice."""
    drain_seconds: Seconds = 10
    """Then, how long calls and closes in progress have to finish."""

    false_alarm_rate: float = Field(0.01, ge=0.002, le=0.1)
    """The share of a symbol's sessions that raise each kind of alarm about its prices."""
    silence_minutes: int = Field(20, ge=1, le=1440)
    """How overdue a liquid symbol's bar must be to raise an alarm."""
    alarm_check_seconds: float = Field(15, ge=0)
    """How often alarms are counted while nobody subscribes to nowcasts. 0: never."""

    tls_cert_file: FilePath | None = None
    """The server's certificate chain, in PEM. With the key, turns TLS on."""
    tls_key_file: FilePath | None = None
    """Its private key."""
    tls_client_ca_file: FilePath | None = None
    """Require client certificates signed by this authority."""
    read_tokens: Tokens = Field(default_factory=list)
    """Bearer tokens that may read, with commas. Once any token is set, every call needs one."""
    write_tokens: Tokens = Field(default_factory=list)
    """Tokens that may also register symbols, send data and apply shocks."""
    admin_tokens: Tokens = Field(default_factory=list)
    """Tokens that may do anything."""
    allow_unauthenticated: bool = False
    """Listen beyond loopback with neither tokens nor client certificates."""

    max_symbols: int = Field(100_000, ge=1)
    """In the whole deployment."""
    max_subscribers: int = Field(5_000, ge=1)
    """On each replica."""
    max_costly_calls: int = Field(2, ge=1)
    """Shock estimates, exports and restores in progress on each replica."""
    metric_symbols: Names = Field(default_factory=list, max_length=50)
    """Up to 50 symbols that get gauges of their own, with commas."""

    def exposed_addresses(self) -> list[str]:
        """Those of the API that other machines can reach."""
        addresses = [self.listen, *filter(None, [self.http_listen])]
        return [each for each in addresses if not is_loopback(split_address(each)[0])]

    def is_guarded(self) -> bool:
        """Whether callers must show a token or a certificate."""
        tokens = self.read_tokens or self.write_tokens or self.admin_tokens
        return bool(tokens or self.tls_client_ca_file)

    def harm_at(self, address: str) -> str:
        return "change or delete data" if address == self.listen else "read all data"

    @model_validator(mode="after")
    def _check(self) -> Self:
        exposed = self.exposed_addresses()
        split_address(self.metrics_listen)
        tokens = [*self.read_tokens, *self.write_tokens, *self.admin_tokens]
        if any(len(token) < MIN_TOKEN_LENGTH for token in tokens):
            raise InputError(f"a token needs at least {MIN_TOKEN_LENGTH} characters")
        if (self.tls_cert_file is None) != (self.tls_key_file is None):
            raise InputError("set both VOLCAST_TLS_CERT_FILE and VOLCAST_TLS_KEY_FILE, or neither")
        if self.tls_client_ca_file and not self.tls_cert_file:
            raise InputError("VOLCAST_TLS_CLIENT_CA_FILE needs the server's certificate and key")
        if self.shards not in SHARD_COUNTS:
            raise InputError(f"VOLCAST_SHARDS must be one of {SHARD_COUNTS}, not {self.shards}")
        if self.redis_url is None and (self.role != "all" or self.redis_wait_replicas):
            raise InputError("a role, or waiting for replicas, needs a shared Redis: set its URL")
        self._check_cold_tier()
        guarded = self.is_guarded() or self.role == "compute"
        if exposed and not (guarded or self.allow_unauthenticated):
            raise InputError(
                f"anyone who reaches {exposed[0]} could {self.harm_at(exposed[0])}; set "
                "VOLCAST_ADMIN_TOKENS or VOLCAST_TLS_CLIENT_CA_FILE, or pass "
                "--allow-unauthenticated"
            )
        return self

    def _check_cold_tier(self) -> None:
        url, endpoint = self.cold_url or "", self.cold_s3_endpoint
        if "://" in url and not re.fullmatch(r"s3://[\w.-]+(/[^?#@]*)?", url):
            raise InputError("VOLCAST_COLD_URL is a folder's path, s3://BUCKET/PREFIX or off")
        if endpoint and not re.fullmatch(r"https?://[^/?#@]+/?", endpoint):
            raise InputError("VOLCAST_COLD_S3_ENDPOINT is http://HOST:PORT or https://HOST:PORT")
        if (self.cold_s3_access_key is None) != (self.cold_s3_secret_key is None):
            raise InputError(
                "set both VOLCAST_COLD_S3_ACCESS_KEY and VOLCAST_COLD_S3_SECRET_KEY, or neither"
            )


def load_settings(**flags: Any) -> Settings:
    """The environment's settings under the flags that are not None."""
    try:
        return Settings(**{name: value for name, value in flags.items() if value is not None})
    except ValidationError as error:
        problems = []
        for problem in error.errors():
            setting = "".join(f"VOLCAST_{name}: ".upper() for name in problem["loc"][:1])
            problems.append(setting + problem["msg"].removeprefix("Value error, "))
        raise InputError("; ".join(problems)) from None
