"""Recent usable days with the forecasts made on each, as each kind of stage reads them."""

from collections.abc import Callable, Hashable
from typing import Any, cast

import numpy as np

from volcast.combine.base import Track
from volcast.engine.state import DAY_COLUMNS, State
from volcast.engine.window import Singles, Window
from volcast.market.inputs import Inputs
from volcast.models.base import Days, Result
from volcast.numeric import Bools, Floats
from volcast.risk.base import Record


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
        self._window, self.start = state.window, state.window.start
        self.end, held = state.days + new_days.shape[1], state.days - self.start
        # The spare column gives every slice one memory layout, so kernels compile only once.
        spaced = np.empty((state.window.columns, self.end - self.start + 1))
        state.window.unpack(spaced)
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

    def window(self, oldest: int) -> Window:
        return self._window.extended(self.values[:, self._held :], oldest)
