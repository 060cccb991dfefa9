"""Nowcasts: computed from the stored bars when asked for, and subscriptions to them."""

import asyncio
import contextlib
import time
from collections.abc import AsyncIterator, Mapping

from volcast.errors import NotReadyError, ServiceError, unknown_symbol
from volcast.server.auth import Role
from volcast.server.book_nowcasts import BookNowcasts
from volcast.server.handlers.forecasts import MAX_SYMBOLS_A_CALL
from volcast.server.handlers.parts import Parts, check_count, problem_of
from volcast.server.nowcast_board import NowcastBoard, Reader
from volcast.server.nowcast_messages import SYMBOLS_A_STEP
from volcast.server.portfolio_publisher import PortfolioPublisher
from volcast.server.rpc import needs, status_code
from volcast.server.subscriptions import Subscriptions
from volcast_client.v1 import nowcasts_pb2 as pb

_LEAST_PAUSE_SECONDS = 0.1
_NO_MORNING = (
    "it is being rebuilt, or an earlier release made its last forecast, or its calendar lacks the "
    "next session; it will have one after its next close"
)


class NowcastHandlers:
    def __init__(
        self,
        parts: Parts,
        board: NowcastBoard,
        portfolios: PortfolioPublisher,
        subscriptions: Subscriptions,
    ) -> None:
        self._portfolios, self._heartbeat_seconds = portfolios, parts.settings.heartbeat_seconds
        self._store, self._cache, self._books = parts.store, parts.cache, parts.books
        self._board, self._subscriptions = board, subscriptions

    @needs(Role.READ)
    async def get_nowcast(self, request: pb.GetNowcastRequest) -> bytes:
        found, missing = await self._nowcasts([request.symbol])
        if missing:
            raise missing[request.symbol]
        return found[request.symbol]

    @needs(Role.READ)
    async def batch_get_nowcasts(self, request: pb.BatchGetNowcastsRequest) -> bytes:
        check_count(request.symbols, MAX_SYMBOLS_A_CALL, "symbols")
        found, missing = await self._nowcasts(list(dict.fromkeys(request.symbols)))
        rest = pb.BatchGetNowcastsResponse()
        for symbol, error in missing.items():
            rest.missing.add(symbol=symbol, code=status_code(error).value[0], message=str(error))
        return b"".join([*(found.get(s, b"") for s in request.symbols), rest.SerializeToString()])

    @needs(Role.READ)
    async def subscribe_nowcasts(
        self, request: pb.SubscribeNowcastsRequest
    ) -> AsyncIterator[bytes]:
        check_count(request.symbols, MAX_SYMBOLS_A_CALL, "symbols")
        symbols = frozenset(request.symbols)
        if not request.resuming and (doubtful := symbols - self._cache.forecasts.keys()):  # noqa: SIM102
            if unknown := doubtful - (await self._store.catalog.statuses(doubtful)).keys():
                raise unknown_symbol(min(unknown))
        with self._subscriptions.counted():
            async with contextlib.aclosing(self._board.stream(symbols)) as messages:
                async for message in messages:
                    yield message

    @needs(Role.READ)
    async def get_portfolio_nowcast(
        self, request: pb.GetPortfolioNowcastRequest
    ) -> pb.GetPortfolioNowcastResponse:
        positions = await self._store.portfolios.positions(request.name)
        nowcast = await self._of_book(request.name, positions, BookNowcasts())
        return pb.GetPortfolioNowcastResponse(nowcast=nowcast)

    @needs(Role.READ)
    async def subscribe_portfolio_nowcast(
        self, request: pb.SubscribePortfolioNowcastRequest
    ) -> AsyncIterator[pb.SubscribePortfolioNowcastResponse]:
        name, nowcasts, sent = request.name, BookNowcasts(), None
        positions = await self._store.portfolios.positions(name)
        with (
            self._subscriptions.counted(),
            self._portfolios.listening(name) as wakeup,
            self._board.following(Reader(frozenset(positions), wakeup)) as reader,
        ):
            while True:
                began = time.monotonic()
                nowcast = await self._of_book(name, positions, nowcasts)
                pause = max(time.monotonic() - began, _LEAST_PAUSE_SECONDS)
                if nowcast != sent:
                    yield pb.SubscribePortfolioNowcastResponse(nowcast=(sent := nowcast))
                yield pb.SubscribePortfolioNowcastResponse()
                await asyncio.sleep(pause)  # a round of bars comes symbol by symbol
                await wakeup.wait(self._heartbeat_seconds)
                self._board.check()
                positions = await self._store.portfolios.positions(name)
                reader.symbols = frozenset(positions)

    async def _of_book(
        self, name: str, positions: Mapping[str, float], of_book: BookNowcasts
    ) -> pb.PortfolioNowcast:
        book = await self._books.load(positions)
        found, missing = await self._nowcasts(book.symbols, rehearsed=False)
        parsed = pb.BatchGetNowcastsResponse.FromString(b"".join(found.values())).nowcasts
        nowcasts = dict(zip(found, parsed, strict=True))
        nowcast = await self._books.compute(of_book.message, book, nowcasts, missing)
        nowcast.name = name
        return nowcast

    async def _nowcasts(
        self, symbols: list[str], rehearsed: bool = True
    ) -> tuple[dict[str, bytes], dict[str, ServiceError]]:
        """Each symbol's nowcast as a field, or why it has none."""
        found: dict[str, bytes] = {}
        for at in range(0, len(symbols), SYMBOLS_A_STEP):
            if sessions := await self._store.sessions.read(symbols[at : at + SYMBOLS_A_STEP]):
                fields = await self._board.compute(sessions, rehearsed)
                found.update(zip(sessions, fields, strict=True))
        rest = [symbol for symbol in symbols if symbol not in found]
        statuses = await self._store.catalog.statuses(rest) if rest else {}
        return found, {
            s: NotReadyError(f"{s} has no nowcast yet: {problem_of(statuses[s]) or _NO_MORNING}")
            if s in statuses
            else unknown_symbol(s)
            for s in rest
        }
