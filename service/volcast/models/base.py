"""The model protocol, and the history that models read."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from typing import Any, ClassVar, NamedTuple, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from volcast.market.inputs import Inputs
from volcast.models.parameters import NoParameters
from volcast.numeric import Floats

PATH_DAYS = 22
"""A forecast is a path: the variance of each of this many next sessions."""

WARM_UP_DAYS = 22
"""Days given to a fit ahead of its window, so that the window's first day has its lags."""

DEFAULT_WINDOW = 1000
NO_PARAMETERS: Floats = np.empty(0)


Result = TypeVar("Result")


class FitError(Exception):
    """A model cannot be fitted to this history. The message goes on the forecast."""


class _Column:
    def __set_name__(self, owner: type["Days"], name: str) -> None:
        self._row = len(owner.COLUMNS)
        owner.COLUMNS += (name,)

    def __get__(self, days: "Days", owner: type) -> Floats:
        return days.values[self._row]


class Days:
    """Usable sessions, oldest first, each scaled to a full day.

    `variance` is always positive and the dates are always known. Any other column is NaN where
    the data does not give it, which may be on some days or on all. `inputs` has the other
    series that the symbol names, if any.
    """

    COLUMNS: tuple[str, ...] = ()
    __slots__ = ("inputs", "values")

    variance = _Column()
    close_return = _Column()
    date = _Column()  # days since 1970-01-01, a Thursday
    target_date = _Column()  # the next session, as known at this one's close
    jump_share = _Column()  # max(RV - bipower variation, 0) / RV
    downside_share = _Column()  # downside semivariance / RV
    quarticity_ratio = _Column()  # sqrt(quarticity) / RV
    last_hour_share = _Column()  # last hour's RV / RV

    def __init__(self, values: Floats, inputs: Inputs | None = None) -> None:
        self.values, self.inputs = values, inputs

    def shared(self, work: Callable[..., Result], *arguments: Hashable) -> Result:
        """work(days, *arguments), which the engine does once for all the members that ask."""
        return work(self, *arguments)

    @classmethod
    def of(cls, variance: ArrayLike, **columns: ArrayLike) -> Self:
        """Days from named columns; without dates they are consecutive weekdays."""
        count = np.size(variance)
        monday = np.array("2000-01-03", "M8[D]")
        weekdays = np.busday_offset(monday, np.arange(count + 1)).astype(np.int64)
        given = {"variance": variance, "date": weekdays[:-1], "target_date": weekdays[1:]} | columns
        values = np.full((len(cls.COLUMNS), count), np.nan)
        for name, column in given.items():
            values[cls.COLUMNS.index(name)] = column
        return cls(values)

    def __len__(self) -> int:
        return self.values.shape[1]

    def __getitem__(self, span: slice) -> "Days":
        return Days(self.values[:, span], self.inputs)


class Run(NamedTuple):
    """The arguments of one call of `Model.forecast`."""

    parameters: Floats
    days: Days
    first: int


class Model(ABC):
    """A specification, with no state: what a fit learns is the array that it returns.

    The engine calls `fit` on a schedule, ahead of the close, with the last `window` +
    WARM_UP_DAYS days (fewer in a young history). Until the next fit it calls `forecast` with
    those same days followed by the ones that came since. A recursion that starts at `days[0]`
    therefore gives the same bits whether days arrive singly or in blocks.
    """

    min_days = 22
    """Days of history at the first forecast. The first fit sees one fewer."""

    refit_days = 22
    """Days between fits, once the history is ten times as long; sooner before that."""

    biased = False
    """Whether the forecast is not a mean, so that a combination must recalibrate it."""

    parameter_type: ClassVar[type[tuple[Any, ...]]] = NoParameters
    """The NamedTuple that `fit` packs into its array, and that `unpack` gives back."""

    def __init__(self, window: int = DEFAULT_WINDOW) -> None:
        self.window = window

    def fit(self, days: Days) -> Floats:
        """Estimate the parameters as one flat array, or raise FitError."""
        return NO_PARAMETERS

    @abstractmethod
    def forecast(self, parameters: Floats, days: Days, first: int) -> Floats:
        """The paths from origins `first` to the last day: (len(days) - first, PATH_DAYS).

        The row of origin t reads nothing after `days[t]`, and is NaN if there is no forecast.
        """

    def forecast_all(self, runs: Sequence[Run]) -> Floats:
        """The paths of many symbols or fits, stacked. Override it to share work between them."""
        return np.concatenate([self.forecast(*run) for run in runs])


def flat_paths(levels: Floats) -> Floats:
    """Paths for a model that forecasts one level for every future day."""
    return levels.repeat(PATH_DAYS).reshape(-1, PATH_DAYS)
