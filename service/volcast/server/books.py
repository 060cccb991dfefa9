"""Gathers what the risk of a book needs: its symbols' forecasts and returns, and their problems."""

import asyncio
import math
from collections.abc import Callable, Collection, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple, TypeVar

import numpy as np

from volcast.market.calendars import Calendar
from volcast.numeric import Floats
from volcast.risk.base import CONFIDENCES, RISK_HORIZONS
from volcast.risk.portfolio.correlation import too_few_returns
from volcast.risk.portfolio.returns import ReturnHistory
from volcast.server.forecast_cache import ForecastCache
from volcast.store.client import Store
from volcast.store.returns import StoredReturns
from volcast_client.v1.forecasts_pb2 import (
    QUALITY_BAD,
    QUALITY_DOUBTFUL,
    QUALITY_GOOD,
    Forecast,
    Quality,
)
from volcast_client.v1.portfolios_pb2 import SymbolProblem

MAX_POSITIONS = 10_000

_MOST_KEPT = 2 * MAX_POSITIONS
_SYMBOLS_A_READ, _SYMBOLS_A_CHECK = 4, 500
"""Between these the event loop answers other calls."""
_SPOILING = (SymbolProblem.KIND_UNKNOWN, SymbolProblem.KIND_NO_FORECAST, SymbolProblem.KIND_BAD)

T = TypeVar("T")


class Asset(NamedTuple):
    """What a book needs of one symbol."""

    version: bytes | None
    forecast: bytes
    target_date: str
    stale_at: int
    problems: list[SymbolProblem]
    calendar: Calendar
    sizes: Floats
    """Its forecast's RETURN_SIZES."""
    history: ReturnHistory


class Book(NamedTuple):
    positions: Mapping[str, float]
    assets: dict[str, Asset]
    """Of the positions that are not left out, in their order."""
    problems: list[SymbolProblem]
    stale: bool

    @property
    def symbols(self) -> list[str]:
        return list(self.assets)

    @property
    def values(self) -> Floats:
        return np.array([self.positions[symbol] for symbol in self.assets])

    @property
    def sizes(self) -> Floats:
        return np.array([each.sizes for each in self.assets.values()])

    @property
    def histories(self) -> list[ReturnHistory]:
        return [each.history for each in self.assets.values()]

    @property
    def quality(self) -> Quality.ValueType:
        if any(each.kind in _SPOILING for each in self.problems):
            return QUALITY_BAD
        return QUALITY_DOUBTFUL if self.problems else QUALITY_GOOD


class Books:
    """Keeps the assets last used, and checks each against its symbol's version at every use."""

    def __init__(self, store: Store, cache: ForecastCache, clock: Callable[[], float]) -> None:
        self._store, self._cache, self._clock = store, cache, clock
        self._kept: dict[str, Asset] = {}
        # One thread, so that books queue behind each other and reads do not.
        self._thread = ThreadPoolExecutor(1, "books")

    async def compute(self, function: Callable[..., T], *arguments: object) -> T:
        return await asyncio.get_running_loop().run_in_executor(self._thread, function, *arguments)

    async def load(self, positions: Mapping[str, float], whole: bool = False) -> Book:
        """With `whole`, the histories are not cut to the window, and are not kept."""
        found = {} if whole else await self._unchanged(positions)
        fresh, left_out = await self._read([s for s in positions if s not in found], whole)
        found |= fresh
        if not whole:
            self._keep(found)
        return await self.compute(_book, positions, found, left_out, self._clock())

    async def _unchanged(self, symbols: Collection[str]) -> dict[str, Asset]:
        known, served, unchanged = list(symbols), self._cache.forecasts, {}
        for at in range(0, len(known), _SYMBOLS_A_CHECK):
            kept = {s: self._kept[s] for s in known[at : at + _SYMBOLS_A_CHECK] if s in self._kept}
            for symbol, version in (await self._store.returns.versions(kept)).items():
                # A failover can give a version twice, so the forecast is compared too.
                asset, latest = kept[symbol], served.get(symbol)
                if latest and (asset.version, asset.forecast) == (version, latest.stored):
                    unchanged[symbol] = asset
        return unchanged

    def _keep(self, assets: dict[str, Asset]) -> None:
        for symbol in assets:
            self._kept.pop(symbol, None)
        self._kept |= assets
        for symbol in list(self._kept)[:-_MOST_KEPT]:
            del self._kept[symbol]

    async def _read(
        self, symbols: list[str], whole: bool
    ) -> tuple[dict[str, Asset], list[SymbolProblem]]:
        if not symbols:
            return {}, []
        statuses, assets = await self._store.catalog.statuses(symbols), {}
        unknown, no_forecast = SymbolProblem.KIND_UNKNOWN, SymbolProblem.KIND_NO_FORECAST
        problems = [
            _problem(s, unknown, "it is not registered") for s in symbols if s not in statuses
        ]
        known = list(statuses)
        for at in range(0, len(known), _SYMBOLS_A_READ):
            some = known[at : at + _SYMBOLS_A_READ]
            stored = await self._store.returns.read(some, whole)
            calendars = [await statuses[symbol].calendar() for symbol in some]
            decoded = await self.compute(_assets, stored, calendars, whole)
            for symbol, each, asset in zip(some, stored, decoded, strict=True):
                if asset:
                    assets[symbol] = asset
                elif each.forecast:
                    problems.append(_problem(symbol, no_forecast, "its history has no returns"))
                else:
                    why = statuses[symbol].progress.problem or "no session has closed yet"
                    problems.append(_problem(symbol, no_forecast, why))
        return assets, problems


def _book(
    positions: Mapping[str, float],
    found: Mapping[str, Asset],
    left_out: list[SymbolProblem],
    now: float,
) -> Book:
    assets = {symbol: found[symbol] for symbol in positions if symbol in found}
    stale = _stale(assets, now)
    problems = [*left_out, *stale, *(p for each in assets.values() for p in each.problems)]
    problems.sort(key=lambda each: (each.kind, each.symbol))
    return Book(positions, assets, problems, bool(stale))


def _problem(symbol: str, kind: SymbolProblem.Kind.ValueType, reason: str) -> SymbolProblem:
    return SymbolProblem(symbol=symbol, kind=kind, reason=reason)


def _stale(assets: Mapping[str, Asset], now: float) -> list[SymbolProblem]:
    """By the clock, or because other symbols of its calendar have closed that session."""
    newest: dict[str, str] = {}
    for each in assets.values():
        newest[each.calendar.name] = max(each.target_date, newest.get(each.calendar.name, ""))
    return [
        _problem(s, SymbolProblem.KIND_STALE, f"its forecast is for {each.target_date}, now over")
        for s, each in assets.items()
        if now >= each.stale_at or each.target_date < newest[each.calendar.name]
    ]


def _assets(
    stored: list[StoredReturns], calendars: list[Calendar], whole: bool
) -> list[Asset | None]:
    return [_asset(*pair, whole) for pair in zip(stored, calendars, strict=True)]


def _asset(stored: StoredReturns, calendar: Calendar, whole: bool) -> Asset | None:
    forecast = Forecast.FromString(stored.forecast or b"")
    if not (stored.forecast and forecast.tail_risks and stored.has_days):
        return None
    history, problems = stored.history(calendar), []
    if not whole:
        history = history.window(history.origin)
    if forecast.quality in (QUALITY_DOUBTFUL, QUALITY_BAD):
        bad = forecast.quality == QUALITY_BAD
        kind = SymbolProblem.KIND_BAD if bad else SymbolProblem.KIND_DOUBTFUL
        problems.append(_problem(forecast.symbol, kind, "; ".join(forecast.quality_reasons)))
    if reason := too_few_returns(history):
        problems.append(_problem(forecast.symbol, SymbolProblem.KIND_DOUBTFUL, reason))
    times = forecast.target_date, forecast.stale_time.seconds
    return Asset(
        stored.version, stored.forecast, *times, problems, calendar, _sizes(forecast), history
    )


def _sizes(forecast: Forecast) -> Floats:
    """A forecast of the first release has one tail, which then stands for both."""
    tails, path = forecast.tail_risks, forecast.path
    return np.array(
        [
            *(each.value_at_risk for each in tails),
            *(each.expected_shortfall for each in tails),
            *(each.short_value_at_risk or each.value_at_risk for each in tails),
            *(each.short_expected_shortfall or each.expected_shortfall for each in tails),
            *(
                each.volatility
                or math.sqrt(forecast.close_to_close_variance * sum(path[:days]) / path[0])
                for each, days in zip(tails[:: len(CONFIDENCES)], RISK_HORIZONS, strict=True)
            ),
        ]
    )
