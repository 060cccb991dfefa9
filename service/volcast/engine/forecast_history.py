"""Recent usable days with the forecasts made on each, as each kind of stage reads them."""

from collections.abc import Callable, Hashable
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from volcast.combine.base import Track
from volcast.engine.state import DAY_COLUMNS, EXACT_COLUMNS, State
from volcast.market.inputs import Inputs
from volcast.models.base import Days, Result
from volcast.numeric import Bools, Floats, Rows, kernel
from volcast.risk.base import Record

Singles = NDArray[np.float32]


class SharedDays(Days):
    """Days that never change, and so can remember the work that members share."""

    __slots__ = ("_done",)

    def __init__(self, values: Floats, inputs: Inputs | None) -> None:
        self.values, self.inputs = values, inputs
        self._done: dict[tuple[Hashable, ...], Any] = {}

    def shared(self, work: Callable[..., Result], *arguments: Hashable) -> Result:
        if (key := (work, *arguments)) not in self._done:
            self._done[key] = work(self, *arguments)
        return cast(Result, self._done[key])


class ForecastHistory:
    """A state's window with room for new days. Indexes count from the first usable session."""

    def __init__(
        self, state: State, new_days: Floats, inputs: Inputs | None, biased: Bools
    ) -> None:
        self._window, held = state.window, len(state.window)
        self.start = state.days - held
        self.end = state.days + new_days.shape[1]
        # The spare column gives every slice one memory layout, so kernels compile only once.
        spaced = np.empty((DAY_COLUMNS + len(biased) + 2, self.end - self.start + 1))
        spaced[:EXACT_COLUMNS, :held] = state.window["exact"].T
        _fill_rounded(state.window.view(np.float32), spaced)
        self.values = spaced[:, :-1]
        self.values[:DAY_COLUMNS, held:] = new_days
        self.variances = self.values[0]
        self._held = held
        self._biased, self._inputs = biased, inputs
        self._shared: dict[tuple[int, int], Days] = {}

    def days(self, first: int, end: int) -> Days:
        return SharedDays(
            self.values[:DAY_COLUMNS, first - self.start : end - self.start], self._inputs
        )

    def shared_days(self, first: int, end: int) -> Days:
        """The same object for every member that asks, so that they can share work on it."""
        if (days := self._shared.get((first, end))) is None:
            days = self._shared[first, end] = self.days(first, end)
        return days

    def track(self, first: int, end: int) -> Track:
        members = self.values[DAY_COLUMNS : DAY_COLUMNS + len(self._biased)]
        span = slice(first - self.start, end - self.start)
        return Track(self.shared_days(first, end), members[:, span], self._biased)

    def record(self, first: int, end: int) -> Record:
        span = slice(first - self.start, end - self.start)
        return Record(self.shared_days(first, end), self.values[-2, span], self.values[-1, span])

    def write_members(self, next_day: Singles) -> None:
        """Note the new days' (members, origins) forecasts, rounded as they will be stored."""
        self.values[DAY_COLUMNS:-2, self._held :] = next_day

    def write_combined(self, next_and_ten_days: Singles) -> None:
        self.values[-2:, self._held :] = next_and_ten_days

    def window(self, first: int) -> Rows:
        """The days from `first` on, as a state holds them."""
        new = self.values[:, max(first - self.start, self._held) :].T
        days = np.empty(len(new), self._window.dtype)
        days["exact"], days["rounded"] = new[:, :EXACT_COLUMNS], new[:, EXACT_COLUMNS:]
        kept = self._window[first - self.start :]
        return np.concatenate([kept.view(np.uint8), days.view(np.uint8)]).view(days.dtype)


@kernel
def _fill_rounded(window: Singles, columns: Floats) -> None:
    """From a window's days, in each of which an exact column takes two places."""
    width = len(columns) + EXACT_COLUMNS
    for column in range(EXACT_COLUMNS, len(columns)):
        for day in range(len(window) // width):
            columns[column, day] = window[day * width + EXACT_COLUMNS + column]
