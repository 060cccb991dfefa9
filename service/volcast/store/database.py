"""Runs commands on the right primaries, one round trip a node."""

import asyncio
import math
import re
import time
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import hiredis
from redis import exceptions
from redis.asyncio.connection import AbstractConnection

from volcast.errors import LimitError, NotReadyError, UnavailableError
from volcast.store.keys import FIRST_SHARDS, Shards
from volcast.store.scripts import Argument, Call, script, sources
from volcast.store.sharding import stored_shard_count
from volcast.store.topology import Layout, Node, RedisOptions, Topology, connect, drop, identify

_CONNECTIONS_PER_NODE = 32
_ATTEMPTS = 4
# A deposed primary can go on answering, so an error is not the only reason to look again.
_LOOK_AGAIN_SECONDS = 1.0
_PASSING_ERRORS = (
    OSError,
    exceptions.ConnectionError,
    exceptions.TimeoutError,
    exceptions.ReadOnlyError,
    exceptions.AskError,
    exceptions.TryAgainError,
    exceptions.ClusterDownError,
    exceptions.NoScriptError,
)
_PASSING_REPLIES = ("MISCONF", "NOREPLICAS", "BUSY", "MASTERDOWN", "UNBLOCKED", "LOADING")

Command = tuple[Argument, ...]


class _UnconfirmedError(exceptions.ConnectionError):
    """Too few replicas answered WAIT."""


_SLOW_ERRORS = (TimeoutError, exceptions.TimeoutError, _UnconfirmedError)
"""These have taken their time already, and are not tried again."""


class _Pool:
    """Callers queue for one of a fixed number of connections."""

    def __init__(self) -> None:
        self.turns = asyncio.Semaphore(_CONNECTIONS_PER_NODE)
        self.idle: list[AbstractConnection] = []
        self.timeouts = 0

    async def close(self) -> None:
        while self.idle:
            await drop(self.idle.pop())


class Database:
    """Every command that goes through here must be safe to run twice."""

    def __init__(self, options: RedisOptions) -> None:
        self._options = options
        self.shards = Shards(options.shards)
        self.stored_shards: int | None = None
        """How many the store has, once it has been reached. With another number, no call runs."""
        self._topology = Topology(options)
        self._layout: Layout | None = None
        self._locating: asyncio.Task[Layout] | None = None
        self._look_again_at = math.inf
        self._pools: defaultdict[Node, _Pool] = defaultdict(_Pool)

    async def close(self) -> None:
        if self._locating:
            self._locating.cancel()
        await self._topology.close()
        for pool in list(self._pools.values()):
            await pool.close()

    async def call(self, shard: int, *command: Argument) -> Any:
        return (await self.run([Call(shard, command)]))[0]

    async def write(self, name: str, shard: int, *arguments: Argument) -> Any:
        """Run one script durably."""
        return (await self.run([script(name, shard, *arguments)], durable=True))[0]

    async def confirm(self, shard: int) -> None:
        """Wait until the configured number of replicas hold all that a shard's primary holds."""
        if self._options.wait_replicas:
            await self.run([Call(shard, ("PING",))], durable=True)

    async def run(self, calls: Sequence[Call], durable: bool = False) -> list[Any]:
        """The replies, in order. `durable` also waits for the configured number of replicas."""
        replies: dict[int, Any] = {}
        for attempts_left in reversed(range(_ATTEMPTS)):
            try:
                await self._attempt(await self._locate(), calls, durable, replies)
                break
            except (exceptions.RedisError, OSError) as error:
                if isinstance(error, exceptions.OutOfMemoryError):
                    raise LimitError(
                        "Redis is out of memory; raise its maxmemory or delete symbols, then send "
                        "this again"
                    ) from error
                if not _may_pass(error):
                    raise
                self._layout = None
                if not attempts_left or isinstance(error, _SLOW_ERRORS):
                    cause = self._topology.without_secrets(str(error)) or "no answer in time"
                    raise UnavailableError(
                        f"Redis is unavailable ({cause}); check it, then retry"
                    ) from None
        return [replies[index] for index in range(len(calls))]

    async def one_shard_per_primary(self) -> list[int]:
        while (layout := self._layout) is None:
            await self.call(0, "PING")
        return [layout.primaries.index(node) for node in dict.fromkeys(layout.primaries)]

    async def _locate(self) -> Layout:
        """Calls wait for the answer only after an error, so they go on while Sentinels are down."""
        if self._layout is not None and time.monotonic() < self._look_again_at:
            return self._layout
        if self._locating is None or self._locating.done():
            self._look_again_at = time.monotonic() + _LOOK_AGAIN_SECONDS
            self._locating = asyncio.create_task(self._look())
            self._locating.add_done_callback(lambda task: task.cancelled() or task.exception())
        return self._layout or await asyncio.shield(self._locating)

    async def _look(self) -> Layout:
        layout = await self._topology.locate()
        await self._check_shards(layout)
        self._layout = layout
        # Any other count must be recorded again if the store is emptied.
        if layout.fixed and len(self.shards) == FIRST_SHARDS:
            self._look_again_at = math.inf
        for node in self._pools.keys() - set(layout.primaries):
            await self._pools[node].close()
        return layout

    async def _check_shards(self, layout: Layout) -> None:
        async def run(calls: Sequence[Call]) -> list[Any]:
            replies: dict[int, Any] = {}
            await self._attempt(layout, calls, False, replies)
            return [replies[index] for index in range(len(calls))]

        ours = len(self.shards)
        if self.stored_shards == ours == FIRST_SHARDS and self._layout:
            return
        self.stored_shards = await stored_shard_count(run, ours, self.stored_shards == ours)
        if self.stored_shards != ours:
            self._layout = None
            raise NotReadyError(
                f"the store has {self.stored_shards} shards, and this replica started with {ours} "
                "before it could see that; restart it"
            )

    async def _attempt(
        self, layout: Layout, calls: Sequence[Call], durable: bool, replies: dict[int, Any]
    ) -> None:
        by_node = defaultdict[Node, list[int]](list)
        for index, call in enumerate(calls):
            if index not in replies:
                by_node[layout.primaries[call.shard]].append(index)

        async def run_on(node: Node, indexes: list[int]) -> None:
            mine = [calls[index] for index in indexes]
            found = await self._run_on(node, mine, durable, layout.clustered)
            replies.update(zip(indexes, found, strict=True))

        runs = [run_on(node, indexes) for node, indexes in by_node.items()]
        if len(runs) == 1:
            return await runs[0]
        for error in await asyncio.gather(*runs, return_exceptions=True):
            if error:
                raise error
        return None

    async def _run_on(
        self, node: Node, calls: list[Call], durable: bool, clustered: bool
    ) -> list[Any]:
        # A transaction makes several shards' writes share one sync of the append-only file.
        # Plain reads stay out of one, which a full Redis would refuse.
        together = durable and len(calls) > 1 and not clustered and calls[0].command[0] == "EVALSHA"
        commands, ends = list[Command](), []
        for group in [calls] if together else [[call] for call in calls]:
            if together or group[0].before:
                inner = (each for call in group for each in (call.before, call.command) if each)
                commands += [("MULTI",), *inner, ("EXEC",)]
            else:
                commands.append(group[0].command)
            ends.append((group, len(commands) - 1))
        wanted = self._options.wait_replicas if durable else 0
        if wanted:
            # A retried write changes nothing, and WAIT would then vouch for nothing.
            commands.append(script("fence", calls[0].shard).command)
            commands.append(("WAIT", wanted, int(self._options.timeout_seconds * 250)))
        try:
            replies = await self._exchange(node, commands)
            found = []
            for group, end in ends:
                inside = iter(
                    _checked(replies[end]) if commands[end] == ("EXEC",) else [replies[end]]
                )
                for call in group:
                    if call.before:
                        next(inside)
                    found.append(next(inside))
        except exceptions.ReadOnlyError:
            await self._pools[node].close()  # its name may by now lead to the new primary
            raise
        except exceptions.NoScriptError:
            await self._load_scripts(node)
            raise
        if wanted and replies[-1] < wanted:
            raise _UnconfirmedError(
                f"{replies[-1]} of the {wanted} replicas required confirmed the write"
            )
        return found

    async def _load_scripts(self, node: Node) -> None:
        try:
            await self._exchange(node, [("SCRIPT", "LOAD", text) for text in sources().values()])
        except exceptions.ResponseError:  # before 7.0, at a script's first line
            connection = self._topology.connection(node)
            try:
                async with asyncio.timeout(self._options.timeout_seconds):
                    version = (await identify(connection)).version
            finally:
                await drop(connection)
            if re.match(r"[1-6]\.", version):
                raise NotReadyError(
                    f"this server is Redis {version}, and volcast needs Redis 7.0 or later"
                ) from None
            raise

    async def _exchange(self, node: Node, commands: list[Command]) -> list[Any]:
        pool = self._pools[node]
        timeouts = pool.timeouts
        async with pool.turns:
            if pool.timeouts != timeouts:
                raise TimeoutError  # or a long queue would wait out one timeout after another
            connection = pool.idle.pop() if pool.idle else self._topology.connection(node)
            replies = []
            try:
                async with asyncio.timeout(self._options.timeout_seconds):
                    await self._send(connection, commands)
                    for _ in commands:
                        try:
                            replies.append(await connection.read_response())
                        except exceptions.ResponseError as error:
                            replies.append(error)
            except BaseException as error:
                pool.timeouts += isinstance(error, TimeoutError)
                await drop(connection)
                if isinstance(error, Exception):
                    await pool.close()  # whatever broke this one has broken the rest
                raise
            pool.idle.append(connection)
        return _checked(replies)

    async def _send(self, connection: AbstractConnection, commands: list[Command]) -> None:
        try:
            if not connection.is_connected:
                await connect(connection)
            # redis-py's own packing takes several times as long.
            packed = list(map(hiredis.pack_command, commands))  # type: ignore[arg-type]
            await connection.send_packed_command(packed, check_health=False)
        except exceptions.ResponseError as error:  # to the handshake, which has the password
            raise exceptions.ConnectionError(self._topology.without_secrets(str(error))) from None


def _checked(replies: list[Any]) -> list[Any]:
    for reply in replies:
        if isinstance(reply, Exception):
            raise reply
    return replies


def _may_pass(error: Exception) -> bool:
    return isinstance(error, _PASSING_ERRORS) or any(w in str(error) for w in _PASSING_REPLIES)


def as_dict(pairs: list[Any]) -> dict[bytes, Any]:
    """A reply of alternating fields and values."""
    return dict(zip(pairs[::2], pairs[1::2], strict=True))
