"""Finds the primary that holds each shard: one server, a Sentinel group or a Cluster.

redis-py's own Cluster and Sentinel clients are not used because a write must be followed by WAIT
on the same connection, and because callers must queue for a connection rather than fail.
"""

import asyncio
import contextlib
import socket
import struct
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import unquote, urlsplit

from redis.asyncio import Connection, SSLConnection, UnixDomainSocketConnection
from redis.asyncio.connection import AbstractConnection
from redis.exceptions import ConnectionError as RedisConnectionError
from redis.exceptions import RedisError, ResponseError

from volcast.errors import InputError
from volcast.store.keys import FIRST_SHARDS, slot_of

Node = tuple[str, int]
"""A host and port, or a socket's path and 0."""

_SCHEMES = ("redis", "rediss", "unix", "redis+sentinel", "rediss+sentinel")
_CONNECT_SECONDS = 2.0


@dataclass(frozen=True)
class RedisOptions:
    url: str = field(repr=False)
    password: str | None = field(default=None, repr=False)
    sentinel_password: str | None = field(default=None, repr=False)
    tls_ca_file: Path | None = None
    tls_cert_file: Path | None = None
    tls_key_file: Path | None = None
    timeout_seconds: float = 5.0
    wait_replicas: int = 0
    shards: int = FIRST_SHARDS


class Layout(NamedTuple):
    primaries: list[Node]
    """By shard."""
    clustered: bool
    fixed: bool = False
    """Whether there is nowhere else for the primaries to be."""


class Server(NamedTuple):
    version: str
    clustered: bool
    is_replica: bool


class Topology:
    def __init__(self, options: RedisOptions) -> None:
        self._options = options
        try:
            self._parse(options.url)
        except ValueError:
            # The URL may hold a password, so neither it nor the parser's message is shown.
            raise InputError(
                "the Redis URL must look like redis://HOST:PORT/DB, rediss://..., unix:///PATH or "
                "redis+sentinel://HOST:PORT,HOST:PORT/NAME, with no query; percent-encode any "
                "special character in its password"
            ) from None
        self._known: list[Node] = []
        self._guide: AbstractConnection | None = None
        """Kept open to the first known node, since a TLS handshake would pause every call."""

    def _parse(self, url: str) -> None:
        scheme, _, rest = url.partition("://")
        authority, _, path = rest.partition("/")
        credentials, _, hosts = authority.rpartition("@")
        if scheme not in _SCHEMES or "?" in rest or "@" in path:
            raise ValueError
        username, _, password = credentials.partition(":")
        self._username = unquote(username) or None
        self._password = self._options.password or unquote(password) or None
        self._tls = scheme.startswith("rediss")
        self._group, self._db = "", 0
        if scheme == "unix":
            self._seeds: list[Node] = [("/" + unquote(path), 0)]
            return
        if sentinel := scheme.endswith("sentinel"):
            self._group, _, path = path.partition("/")
        addresses = [urlsplit(f"//{host}") for host in hosts.split(",")]
        default_port = 26379 if sentinel else 6379
        self._seeds = [(each.hostname or "", each.port or default_port) for each in addresses]
        self._db = int(path or 0)
        if not all(host for host, _ in self._seeds) or (sentinel and not self._group):
            raise ValueError

    def connection(self, node: Node, sentinel: bool = False) -> AbstractConnection:
        """A new connection, which connects when first used."""
        options = self._options
        arguments: dict[str, Any] = {
            "protocol": 2,
            "socket_timeout": None,
            "socket_connect_timeout": min(_CONNECT_SECONDS, options.timeout_seconds),
            "socket_read_size": 1 << 20,
        }
        if sentinel:
            arguments |= {"password": options.sentinel_password}
        else:
            arguments |= {"username": self._username, "password": self._password, "db": self._db}
        host, port = node
        if not port:
            return UnixDomainSocketConnection(path=host, **arguments)
        if not self._tls:
            return Connection(host=host, port=port, **arguments)
        files = (options.tls_ca_file, options.tls_cert_file, options.tls_key_file)
        for name, file in zip(("ssl_ca_certs", "ssl_certfile", "ssl_keyfile"), files, strict=True):
            arguments[name] = file and str(file)
        return SSLConnection(host=host, port=port, **arguments)

    def without_secrets(self, text: str) -> str:
        """A server that does not know AUTH repeats its arguments, or their first 128 bytes."""
        text = text.partition(", with args beginning with")[0]
        for secret in filter(None, (self._password, self._options.sentinel_password)):
            text = text.replace(secret, "***")
        return text

    async def close(self) -> None:
        guide, self._guide = self._guide, None
        if guide:
            await drop(guide)

    async def locate(self) -> Layout:
        """Ask each known node in turn, starting with the one that last answered."""
        nodes = list(dict.fromkeys([*self._known, *self._seeds]))
        if self._guide:
            nodes.insert(0, nodes[0])  # once more on a new connection, should the old be dead
        silent = None
        for node in nodes:
            if node == silent:
                continue
            self._guide = self._guide or self.connection(node, sentinel=bool(self._group))
            try:
                # A frozen server accepts the connection and then never ends the handshake.
                async with asyncio.timeout(min(_CONNECT_SECONDS, self._options.timeout_seconds)):
                    layout = await self._ask(self._guide, node)
            except (RedisError, OSError) as error:
                failure, silent = error, node if isinstance(error, TimeoutError) else None
                await self.close()
                continue
            self._known = [node, *layout.primaries] if layout.clustered else [node]
            return layout
        if isinstance(failure, TimeoutError):
            raise failure
        raise RedisConnectionError(self.without_secrets(str(failure)))

    async def _ask(self, connection: AbstractConnection, node: Node) -> Layout:
        async def call(*command: str) -> Any:
            await connection.send_command(*command)
            return await connection.read_response()

        shards = self._options.shards
        if self._group:
            found = await call("SENTINEL", "get-master-addr-by-name", self._group)
            if not found:
                raise RedisConnectionError(f"the Sentinels know no group named {self._group!r}")
            return Layout([(found[0].decode(), int(found[1]))] * shards, clustered=False)
        server = await identify(connection)
        if not server.clustered:
            if server.is_replica:
                raise RedisConnectionError(f"{node[0]}:{node[1]} is a replica, not a primary")
            return Layout([node] * shards, clustered=False, fixed=len(self._seeds) == 1)
        ranges = await call("CLUSTER", "SLOTS")
        primaries = [
            (host.decode() if host else node[0], port)
            for slot in map(slot_of, range(shards))
            for first, last, (host, port, *_), *_ in ranges
            if first <= slot <= last
        ]
        if len(primaries) != shards:
            raise RedisConnectionError("the Cluster does not cover every slot")
        return Layout(primaries, clustered=True)


async def identify(connection: AbstractConnection) -> Server:
    """By HELLO, which every user may send. Some proxies know only INFO, which ACLs can forbid."""
    try:
        await connection.send_command("HELLO", 2)
        reply = await connection.read_response()
    except ResponseError:
        await connection.send_command("INFO")
        info = parse_info(await connection.read_response())
        clustered, is_replica = info.get("cluster_enabled") == "1", info.get("role") == "slave"
        return Server(info.get("redis_version", ""), clustered, is_replica)
    said = dict(zip(reply[::2], reply[1::2], strict=True))
    return Server(
        said[b"version"].decode(), said[b"mode"] == b"cluster", said[b"role"] == b"replica"
    )


def parse_info(reply: bytes) -> dict[str, str]:
    return dict(line.partition(":")[::2] for line in reply.decode(errors="replace").splitlines())


async def connect(connection: AbstractConnection) -> None:
    """So that closing it sends a reset. The kernel would otherwise go on resending a write that a
    partition has held up, and it could land after its own correction."""
    await connection.connect()
    if connection._writer and (raw := connection._writer.get_extra_info("socket")):
        raw.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))


async def drop(connection: AbstractConnection) -> None:
    """With whatever it has not yet sent."""
    if connection._writer:
        connection._writer.transport.abort()
    with contextlib.suppress(RedisError, OSError):
        await connection.disconnect(nowait=True)
