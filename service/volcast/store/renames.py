"""Gives a symbol another name, which usually lies on another node.

One script takes the symbol out of service and parks its keys, so each write is either in them or
refused. They are copied, the copy is sealed, and only then are they dropped. The plan is stored
with them, so that any replica can finish a rename that was cut short.
"""

import asyncio
import secrets
from collections.abc import Callable

from volcast import logs
from volcast.errors import ConflictError, ServiceError, UnavailableError, unknown_symbol
from volcast.market.symbols import MAX_SYMBOL_LENGTH
from volcast.store.catalog import Catalog
from volcast.store.cold.moves import Moves
from volcast.store.database import as_dict
from volcast.store.keys import shard_key
from volcast.store.portfolios import Portfolios
from volcast.store.revisions import Entry, withdrawal_of
from volcast.store.scripts import Call
from volcast.store.transfers import Installation, Transfers
from volcast.store.v1.records_pb2 import Piece
from volcast_client.v1.revisions_pb2 import Change, Revision

_SWEEP_SECONDS = 5


class Renames:
    def __init__(
        self, transfers: Transfers, moves: Moves, catalog: Catalog, portfolios: Portfolios
    ) -> None:
        self._transfers, self._moves, self._database = transfers, moves, transfers.database
        self._catalog, self._portfolios = catalog, portfolios

    async def rename(self, old: str, new: str, change: Change, now: float) -> None:
        await self.finish(old, now)
        registered = await self._catalog.statuses([old, new])
        if old not in registered:
            if new in registered and await self._was_renamed(old, new):
                return await self._catalog.confirm(new)
            raise unknown_symbol(old)
        if new in registered:
            raise ConflictError(f"{new} exists already; delete it first, or choose another name")
        for each in (old, new):  # or the symbol would be left between its names
            await self._transfers.cold.verify(each)
        withdrawal = withdrawal_of(old, now, change.cause, [change])
        withdrawal.renamed_to = new
        arguments = (Entry.of(withdrawal).encode(), self._transfers.events_per_shard)
        ticket = secrets.token_hex(8)
        if not await self._database.write(
            "rename", self._database.shards.of(old), old, ticket, "begin", *arguments
        ):
            raise UnavailableError(f"{old} is being renamed or deleted by another call; retry")
        name = await self.finish(old, now)
        if name is None:
            raise UnavailableError(f"another replica has finished renaming {old}; retry to confirm")
        if name != new:
            raise ConflictError(f"{new} was registered meanwhile, so {old} goes on as {name}")
        return None

    async def finish(self, old: str, now: float) -> str | None:
        """Finish a rename that has begun, if one has, and return the name that the symbol got."""
        if not (plan := await self._plan(old)):
            return None
        ticket, withdrawal = plan[b"ticket"].decode(), Revision.FromString(plan[b"withdrawal"])
        spare = f"{old[: MAX_SYMBOL_LENGTH - 1 - len(ticket)]}~{ticket}"
        for name in (withdrawal.renamed_to, old, spare):
            [change] = withdrawal.changes
            if name != withdrawal.renamed_to:
                change.detail = f"{old} to {name}, since {withdrawal.renamed_to} was taken"
            target = Installation(self._transfers, name, ticket, False)
            await target.begin()
            seal = await self._copy(old, plan, target)
            if await self._plan(old) != plan:  # whoever finished it has dropped what was being read
                await target.abandon()
                return None
            await target.seal(seal, change, now)
            if target.is_installed:
                await self._portfolios.follow_rename(old, name)
                await self._database.write(
                    "rename", self._database.shards.of(old), old, ticket, "end"
                )
                for each in dict.fromkeys((old, name)):
                    await self._moves.move_now(each)
                return name
            await target.abandon()
        raise ConflictError(f"no name is free for {old}; delete {spare}")

    async def unfinished(self) -> set[str]:
        calls = [
            Call(shard, ("SMEMBERS", shard_key(shard, "renaming")))
            for shard in self._database.shards
        ]
        return {name.decode() for names in await self._database.run(calls) for name in names}

    async def finish_abandoned(self, clock: Callable[[], float]) -> None:
        """Until cancelled: those found at the start, or on two sweeps running."""
        before: set[str] | None = None
        while True:
            try:
                found = await self.unfinished()
                for old in found if before is None else found & before:
                    logs.info("rename_resumed", symbol=old, name=await self.finish(old, clock()))
                before = found
            except ServiceError:  # Redis is away or full, which is reported elsewhere
                pass
            except Exception:
                logs.exception("rename_failed")
            await asyncio.sleep(_SWEEP_SECONDS)

    async def _copy(self, old: str, plan: dict[bytes, bytes], target: Installation) -> Piece.Seal:
        """Writes the parts, and returns the seal."""
        seal = Piece.Seal(
            registration=plan[b"symbols"],
            progress=plan[b"progress"],
            latest=plan[b"latest"],
            closed=int(plan[b"closed"]),
        )
        if target.is_open:
            async for piece in self._transfers.read_pieces(f"-{old}"):
                if piece.HasField("part"):
                    await target.write(piece.part)
                else:
                    seal.sessions = piece.seal.sessions
        return seal

    async def _plan(self, old: str) -> dict[bytes, bytes]:
        key = self._database.shards.key(old, "renaming")
        return as_dict(await self._database.call(self._database.shards.of(old), "HGETALL", key))

    async def _was_renamed(self, old: str, new: str) -> bool:
        entries = await self._transfers.published.entries(old)
        return bool(entries) and Revision.FromString(entries[-1].message).renamed_to == new
