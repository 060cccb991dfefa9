"""Nowcasts: the plans that get them, and subscriptions to them and their alarms."""

import contextlib
import math
from collections.abc import AsyncIterator, Iterable, Iterator

from volcast_client._connection import Connection
from volcast_client._errors import MissingNowcastsError, VolcastError, from_status
from volcast_client._plans import Call, Plan, chunks, distinct
from volcast_client._subscriptions import Awaited, Blocking, Resumable
from volcast_client.v1 import nowcasts_pb2 as pb
from volcast_client.v1.nowcasts_pb2 import Alarm, Nowcast, SubscribeNowcastsResponse

_NOWCASTS_A_CALL = 10_000


def get_nowcast(symbol: str) -> Plan[Nowcast]:
    """The outlook for the rest of the running session, after every bar acknowledged so far."""
    return (yield Call("GetNowcast", pb.GetNowcastRequest(symbol=symbol))).nowcast


def get_nowcasts(symbols: str | Iterable[str]) -> Plan[dict[str, Nowcast]]:
    """The nowcast of each symbol. If any has none, raises MissingNowcastsError."""
    nowcasts: dict[str, Nowcast] = {}
    missing: dict[str, VolcastError] = {}
    for names in chunks(distinct(symbols), _NOWCASTS_A_CALL):
        response = yield Call("BatchGetNowcasts", pb.BatchGetNowcastsRequest(symbols=names))
        nowcasts |= {each.symbol: each for each in response.nowcasts}
        missing |= {each.symbol: from_status(each.code, each.message) for each in response.missing}
    if missing:
        raise MissingNowcastsError(missing, nowcasts)
    return nowcasts


def get_portfolio_nowcast(name: str) -> Plan[pb.PortfolioNowcast]:
    """A stored portfolio's risk from its symbols' latest bars to the close. Check its `quality`."""
    return (yield Call("GetPortfolioNowcast", pb.GetPortfolioNowcastRequest(name=name))).nowcast


class _OfNowcasts(Resumable[SubscribeNowcastsResponse]):
    def __init__(
        self,
        client: Connection,
        symbols: str | Iterable[str] | None = None,
        *,
        silence_seconds: float = 45,
        outage_seconds: float = math.inf,
    ) -> None:
        """Follow some symbols, or with None all: their current nowcasts, then each change.

        A slow reader skips to the latest. A stream that breaks, or has no heartbeat for
        `silence_seconds`, starts again from the current nowcasts, for up to `outage_seconds`.
        """
        super().__init__(client, symbols, silence_seconds, outage_seconds)
        self._told: dict[tuple[str, int], tuple[str, int]] = {}

    def _request(self) -> Call:
        request = pb.SubscribeNowcastsRequest(symbols=self._symbols, resuming=self._has_worked)
        return Call("SubscribeNowcasts", request)

    def _new_alarms(self, nowcast: Nowcast) -> Iterator[Alarm]:
        for alarm in nowcast.alarms:
            # A correction can move an alarm that comes once a session to a later bar.
            once = alarm.kind in (Alarm.KIND_VARIANCE, Alarm.KIND_GAP)
            place = nowcast.date, 0 if once else alarm.time.seconds
            if place > self._told.get((alarm.symbol, alarm.kind), ("", 0)):
                self._told[alarm.symbol, alarm.kind] = place
                yield alarm


class NowcastSubscription(_OfNowcasts, Blocking[SubscribeNowcastsResponse]):
    """Iterate over it for nowcasts, or over `alarms()`. `close` may be called from any thread."""

    def __iter__(self) -> Iterator[Nowcast]:
        return (nowcast for event in self.events() for nowcast in event.nowcasts)

    def alarms(self) -> Iterator[Alarm]:
        """The running sessions' alarms, then each new one, once."""
        return (alarm for nowcast in self for alarm in self._new_alarms(nowcast))


class AsyncNowcastSubscription(_OfNowcasts, Awaited[SubscribeNowcastsResponse]):
    """Iterate over it, or over `alarms()`, with `async for`."""

    async def __aiter__(self) -> AsyncIterator[Nowcast]:
        async with contextlib.aclosing(self.events()) as events:
            async for event in events:
                for nowcast in event.nowcasts:
                    yield nowcast

    async def alarms(self) -> AsyncIterator[Alarm]:
        """The running sessions' alarms, then each new one, once."""
        async with contextlib.aclosing(self.events()) as events:
            async for event in events:
                for alarm in (a for each in event.nowcasts for a in self._new_alarms(each)):
                    yield alarm


class _OfPortfolio(Resumable[pb.SubscribePortfolioNowcastResponse]):
    def __init__(
        self,
        client: Connection,
        name: str,
        *,
        silence_seconds: float = 45,
        outage_seconds: float = math.inf,
    ) -> None:
        """Follow a stored portfolio's risk to the close: as it is now, then each change.

        A slow reader skips to the latest. A broken stream starts again as in `subscribe_nowcasts`.
        """
        super().__init__(client, None, silence_seconds, outage_seconds)
        self._name = name

    def _request(self) -> Call:
        request = pb.SubscribePortfolioNowcastRequest(name=self._name)
        return Call("SubscribePortfolioNowcast", request)


class PortfolioNowcastSubscription(_OfPortfolio, Blocking[pb.SubscribePortfolioNowcastResponse]):
    """Iterate over it for nowcasts. `close` may be called from any thread."""

    def __iter__(self) -> Iterator[pb.PortfolioNowcast]:
        return (event.nowcast for event in self.events() if event.HasField("nowcast"))


class AsyncPortfolioNowcastSubscription(
    _OfPortfolio, Awaited[pb.SubscribePortfolioNowcastResponse]
):
    """Iterate over it with `async for`."""

    async def __aiter__(self) -> AsyncIterator[pb.PortfolioNowcast]:
        async with contextlib.aclosing(self.events()) as events:
            async for event in events:
                if event.HasField("nowcast"):
                    yield event.nowcast
