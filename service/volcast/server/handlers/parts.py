"""What the handlers share."""

import asyncio
import contextlib
import functools
from collections.abc import Callable, Collection, Iterator, Sized
from dataclasses import dataclass, field

from volcast.errors import InputError, LimitError
from volcast.market.inputs import GROUP_PREFIX
from volcast.market.records import NO_DATE
from volcast.server.books import Books
from volcast.server.forecast_cache import ForecastCache
from volcast.server.metrics import Metrics
from volcast.server.new_bars import NewBars
from volcast.settings import Settings
from volcast.store.catalog import Status
from volcast.store.client import Store
from volcast.store.series import Note, sources_of
from volcast.wakeup import Wakeup
from volcast.worker.messages import date_text
from volcast_client.v1.symbols_pb2 import ModelSettings, Symbol

MAX_PAGE = 1000
_MOST_WAITING_DATES = 100
_MOST_INPUT_ROUNDS = 10
_FIRST_POLL_SECONDS, _LAST_POLL_SECONDS = 0.01, 0.1


@dataclass
class Parts:
    settings: Settings
    store: Store
    cache: ForecastCache
    metrics: Metrics
    clock: Callable[[], float]
    jobs_wakeup: Wakeup = field(default_factory=Wakeup)
    """Set when this replica has queued a job."""
    new_bars: NewBars = field(default_factory=NewBars)
    _costly_calls: int = 0

    @functools.cached_property
    def books(self) -> Books:
        return Books(self.store, self.cache, self.clock)

    async def up_to_date(self, symbols: Collection[str]) -> None:
        """Wait until this replica serves forecasts that reflect everything stored so far."""
        await self._settle(symbols)
        if settings := await self.store.series.settings(symbols):
            await self._settle_inputs(symbols, set().union(*map(sources_of, settings.values())))
        await self.cache.sync()

    async def _settle_inputs(self, symbols: Collection[str], sources: set[str]) -> None:
        """A close can change a series, which wakes other closes, so this goes on until all rest."""
        series, everyone, quiet = self.store.series, set(symbols), 0
        for source in sources:
            everyone.update(await series.readers(source) if source[0] == GROUP_PREFIX else [source])

        async def notes() -> set[Note]:
            found = await series.notes()
            return {note for source in sources for note in found.get(source, ())}

        for _ in range(_MOST_INPUT_ROUNDS):
            waited, waiting = await self._settle(everyone), await notes()
            if (quiet := 0 if waited or waiting else quiet + 1) == 2:
                return
            while waiting:
                await asyncio.sleep(_LAST_POLL_SECONDS / 2)
                waiting &= await notes()

    async def _settle(self, symbols: Collection[str]) -> bool:
        """Returns whether any had work outstanding."""
        waiting: dict[str, int | None] = dict.fromkeys(symbols)
        now, pause = self.clock(), _FIRST_POLL_SECONDS
        while waiting := await self.store.jobs.unsettled(waiting, now):
            self.jobs_wakeup.set()
            await asyncio.sleep(pause)
            pause = min(1.3 * pause, _LAST_POLL_SECONDS)
        return pause > _FIRST_POLL_SECONDS

    @contextlib.contextmanager
    def costly_call(self) -> Iterator[None]:
        if self._costly_calls >= self.settings.max_costly_calls:
            raise LimitError(
                f"{self._costly_calls} shock estimates, stress tests, exports or restores are in "
                "progress, which is the limit; try again shortly"
            )
        self._costly_calls += 1
        try:
            yield
        finally:
            self._costly_calls -= 1


def check_count(items: Sized, most: int, what: str) -> None:
    if len(items) > most:
        raise LimitError(f"a call takes at most {most:,} {what}, not {len(items):,}; split it")


def page_size(asked: int) -> int:
    if asked < 0:
        raise InputError(f"page_size cannot be {asked}")
    return min(asked or MAX_PAGE, MAX_PAGE)


def problem_of(status: Status) -> str:
    if (dates := status.progress.waiting_dates) and not status.progress.problem:
        more = f" and {len(dates) - 1:,} more dates" if len(dates) > 1 else ""
        return (
            f"its bars of {date_text(dates[0])}{more} wait, as {status.registration.calendar} has "
            "no such session; upgrade exchange-calendars, or extend or override the calendar"
        )
    if status.progress.problem or status.closed != NO_DATE:
        return status.progress.problem
    return (
        "no session has closed yet; send its bars or its daily history. If bars were sent, check "
        "its calendar: those outside the sessions are left out"
    )


def symbol_message(name: str, status: Status) -> Symbol:
    calendar, settings = status.registration
    return Symbol(
        name=name,
        calendar=calendar,
        models=ModelSettings(
            members=settings.members,
            combination=settings.combination,
            window_sessions=settings.window,
            measure=settings.measure,
            signal_threshold=settings.signal_threshold,
        ),
        last_closed_date="" if status.closed == NO_DATE else date_text(status.closed),
        usable_sessions=status.progress.usable_sessions,
        open_date=date_text(status.open_date) if status.open_date else "",
        waiting_dates=map(date_text, status.progress.waiting_dates[:_MOST_WAITING_DATES]),
        problem=problem_of(status),
    )
