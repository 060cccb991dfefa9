"""Moves the record between deployments. Model state is left behind and rebuilt."""

import asyncio
import secrets
from collections.abc import AsyncIterable, AsyncIterator, Callable

from volcast.errors import InputError, LimitError, UnavailableError
from volcast.store.calendars import Calendars
from volcast.store.catalog import (
    Catalog,
    decode_registration,
)
from volcast.store.cold.moves import Moves
from volcast.store.pieces import parse_piece
from volcast.store.portfolios import Portfolios
from volcast.store.renames import Renames
from volcast.store.transfers import Installation, Transfers
from volcast.store.v1.records_pb2 import Piece
from volcast_client.v1.archive_pb2 import RestoreResponse
from volcast_client.v1.revisions_pb2 import Change

_RENAME_POLLS, _POLL_SECONDS = 300, 0.1
_SMALL_BYTES = 32 << 20
"""Past this, a restore begins to use the cold tier at once, since Redis may not hold it all."""


class Archive:
    def __init__(
        self,
        transfers: Transfers,
        moves: Moves,
        catalog: Catalog,
        calendars: Calendars,
        renames: Renames,
        portfolios: Portfolios,
    ) -> None:
        self._transfers, self._moves, self._portfolios = transfers, moves, portfolios
        self._catalog, self._calendars, self._renames = catalog, calendars, renames

    async def export(self) -> AsyncIterator[bytes]:
        """Holds every write that was acknowledged before it began."""
        yield Piece(header=await self._calendars.export()).SerializeToString()
        sealed, seen = 0, set[str]()
        # A symbol that is renamed meanwhile must be found under its new name.
        while names := await self._names() - seen:
            seen |= names
            for symbol in sorted(names):
                async for piece in self._transfers.read_pieces(symbol):
                    sealed += piece.HasField("seal")
                    yield piece.SerializeToString()
        async for piece in self._portfolios.export():
            yield piece.SerializeToString()
        yield Piece(end=Piece.End(symbols=sealed)).SerializeToString()

    async def _names(self) -> set[str]:
        for _ in range(_RENAME_POLLS):
            if not (renaming := await self._renames.unfinished()):
                return {*await self._catalog.names(), *await self._catalog.retired()}
            await asyncio.sleep(_POLL_SECONDS)
        raise UnavailableError(f"{min(renaming)} is being renamed; retry when that has ended")

    async def restore(
        self,
        pieces: AsyncIterable[bytes],
        change: Change,
        clock: Callable[[], float],
        room: int,
        overwrite: bool,
    ) -> RestoreResponse:
        """Of the symbols restored, at most `room` are new."""
        result, portfolio = RestoreResponse(), dict[str, bytes]()
        restored, skipped = result.restored_symbols, result.skipped_symbols
        started, sealed, adds, ticket = False, 0, False, secrets.token_hex(8)
        target: Installation | None = None
        size = 0
        try:
            async for stored in pieces:
                piece = parse_piece(stored, first=not started)
                size += len(stored)
                started, kind, seal = True, piece.WhichOneof("kind"), piece.seal
                if kind == "header":
                    await self._calendars.restore(piece.header)
                    continue
                symbol = piece.part.symbol or seal.symbol
                if target and target.symbol != symbol:
                    break
                if kind == "portfolio":
                    await self._restore_portfolio(piece.portfolio, portfolio, overwrite, result)
                    continue
                if kind == "end":
                    if piece.end.symbols != sealed:
                        break
                    return result
                if target is None:
                    target = Installation(self._transfers, symbol, ticket, overwrite)
                    adds = await target.begin()
                if kind == "part":
                    await target.write(piece.part)
                    continue
                if seal.registration and target.is_open:
                    if (room := room - adds) < 0 and adds:
                        raise LimitError(
                            "the archive has too many symbols; raise VOLCAST_MAX_SYMBOLS"
                        )
                    name = decode_registration(seal.registration).calendar
                    await self._calendars.refresh(
                        name, await self._calendars.held(self._transfers.database.shards.of(symbol))
                    )
                await target.seal(seal, change, clock())
                if target.is_installed:
                    await self._moves.move_now(symbol, may_begin=size > _SMALL_BYTES)
                if seal.registration:
                    (restored if target.is_installed else skipped).append(symbol)
                sealed, target = sealed + 1, None
        finally:
            if target:
                await asyncio.shield(target.abandon())
        raise InputError(
            f"the archive is cut short; the {len(restored)} symbols restored from it are whole, "
            "and restoring a complete copy adds the rest"
        )

    async def _restore_portfolio(
        self, part: Piece.Part, fields: dict[str, bytes], overwrite: bool, result: RestoreResponse
    ) -> None:
        """`fields` gathers its pieces, so that it is written whole or not at all."""
        if part.fields:
            return fields.update(part.fields)
        if "positions" not in fields:
            raise InputError(
                f"the archive is damaged: the portfolio {part.symbol} has no positions"
            )
        written = await self._portfolios.restore(part.symbol, fields, overwrite)
        (result.restored_portfolios if written else result.skipped_portfolios).append(part.symbol)
        return fields.clear()
