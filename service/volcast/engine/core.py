"""Takes symbols through closed sessions: what models see of them, forecasts, and their quality."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from volcast.combine.registry import create_combination
from volcast.engine import schedule
from volcast.engine.adjust import FIRST_PROFILE, adjust
from volcast.engine.aftershocks import add_aftershocks
from volcast.engine.forecasts import Forecasts
from volcast.engine.quality import Concern, assess
from volcast.engine.settings import ModelSettings
from volcast.engine.stages import NEIGHBOURS, NewDays, Stages
from volcast.engine.state import DAY_COLUMNS, RECENT, State
from volcast.engine.window import Window
from volcast.market.inputs import Inputs
from volcast.market.panels import Panel
from volcast.market.records import joined
from volcast.models.base import PATH_DAYS
from volcast.models.inputs.regression import create_input_member
from volcast.models.registry import create_model
from volcast.numeric import Floats, Rows

REVISION = 4
"""Raise this with any change to the engine's numbers: stored states are then rebuilt."""

BENCHMARK = "har"
"""A companion: the live record is scored against it. The other is NEIGHBOURS."""

_NO_DAYS: Floats = np.empty((DAY_COLUMNS, 0))
_AHEAD = np.arange(PATH_DAYS)


class Block(NamedTuple):
    """Sessions for one symbol to take in."""

    state: State
    rows: Rows
    """Linked MEASURES."""
    upcoming: Rows
    """The calendar's sessions after them."""
    report_factors: Floats | None = None
    """Models see each row's variance and squared return divided by these, so that they forecast
    ordinary days from ordinary days."""
    inputs: Inputs | None = None


class Step(NamedTuple):
    state: State
    forecasts: Forecasts
    """A row for each session given, usable or not."""
    failures: dict[str, str]
    """The latest reason of each member or combination that failed along the way."""


class Engine:
    """Stateless. `members` are those of the settings, then the `input_members` that read other
    series. `names` adds any companion that is not one."""

    def __init__(
        self,
        settings: ModelSettings,
        companions: bool = True,
        aftershocks: bool = True,
        input_members: tuple[str, ...] = (),
    ) -> None:
        self.settings, self._aftershocks = settings, aftershocks
        self.input_members, self.members = input_members, (*settings.members, *input_members)
        extra = (BENCHMARK, NEIGHBOURS) if companions else ()
        self.names = tuple(dict.fromkeys((*self.members, *extra)))
        self.models = [
            (create_input_member if name in input_members else create_model)(name, settings.window)
            for name in self.names
        ]
        self.combination = create_combination(settings.combination, settings.window)
        self._stages = Stages(settings, self.members, self.names, self.models, self.combination)
        self.window_columns = DAY_COLUMNS + len(self.members) + 2

    def start(self) -> State:
        """The state before a symbol's first session."""
        return State(
            days=0,
            window=Window(self.window_columns),
            fits=tuple(schedule.first_fit(stage) for stage in self._stages.all),
            phase=0,
            intraday_profile=FIRST_PROFILE,
            recent=np.zeros(1, RECENT),
            latest=Forecasts.blank(self.names, 1).values[0],
            notes=("",) * len(self._stages.all),
            age=0,
        )

    def advance(
        self,
        state: State,
        rows: Rows,
        upcoming: Rows,
        report_factors: Floats | None = None,
        inputs: Inputs | None = None,
    ) -> Step:
        return self.advance_all([Block(state, rows, upcoming, report_factors, inputs)])[0]

    def advance_all(self, blocks: Sequence[Block]) -> list[Step]:
        """Each symbol's result has the same bits whatever the others are."""
        if not blocks:
            return []
        measure, panel = self.settings.measure, Panel.of([block.rows for block in blocks])
        recent = joined([block.state.recent for block in blocks], RECENT)
        profiles = np.array([block.state.intraday_profile for block in blocks])
        days, target_shares = adjust(
            profiles, recent, panel, [block.upcoming for block in blocks], measure
        )
        observed, spans = days[0].copy(), panel.spans()
        for block, span in zip(blocks, spans, strict=True):
            if block.report_factors is not None:
                days[0, span] /= block.report_factors[0]
                days[1, span] /= np.sqrt(block.report_factors[1])
        forecasts, learnt = self._forecast(blocks, days, panel)
        forecasts.observed[:] = observed
        if target_shares.min(initial=1.0) < 1:
            forecasts.shorten(target_shares)
        if self._aftershocks:
            add_aftershocks(forecasts, panel, recent, measure)
        assess(forecasts, panel, recent)
        if self.input_members:
            borrowed = np.isfinite(forecasts.paths[:, 0]) & np.isnan(forecasts.weights[:, 0])
            forecasts.concerns[borrowed] += Concern.BORROWED.value
        steps, ages = [], forecasts.ages.tolist()
        for i, ((state, failures), span) in enumerate(zip(learnt, spans, strict=True)):
            age = int(ages[span.stop - 1]) if span.stop > span.start else state.age
            state = state._replace(intraday_profile=profiles[i], recent=recent[i : i + 1], age=age)
            steps.append(Step(state, forecasts[span], failures))
        return steps

    def _forecast(
        self, blocks: Sequence[Block], days: Floats, panel: Panel
    ) -> tuple[Forecasts, list[tuple[State, dict[str, str]]]]:
        """What the models say on each session, and each symbol's state and failures."""
        usable = ~np.isnan(days[0])
        seen, edges = days[:, usable], np.append(0, usable.cumsum())[panel.edges].tolist()
        spans = list(map(slice, edges, edges[1:]))
        new = {
            i: NewDays(block.state, seen[:, span], block.inputs)
            for i, (block, span) in enumerate(zip(blocks, spans, strict=True))
            if span.stop > span.start
        }
        fresh, results = (
            self._stages.run(list(new.values())) if new else (Forecasts.blank(self.names, 0), [])
        )
        learnt = dict(zip(new, results, strict=True))
        if not usable.all():
            parts = zip(blocks, spans, panel.spans(), strict=True)
            fresh = Forecasts.joined(
                [_carried_over(b.state, fresh[s], usable[own]) for b, s, own in parts]
            )
        return fresh, [learnt.get(i, (block.state, {})) for i, block in enumerate(blocks)]

    def has_fits_due(self, state: State) -> bool:
        return schedule.next_due(state.fits) <= state.days

    def prepare(self, state: State, inputs: Inputs | None = None) -> State:
        """Run the fits that the next close would otherwise wait for. Its result is the same."""
        return state._replace(fits=self._stages.next_fits(NewDays(state, _NO_DAYS, inputs)))


@functools.lru_cache(64)
def engine_for(settings: ModelSettings, input_members: tuple[str, ...] = ()) -> Engine:
    return Engine(settings, input_members=input_members)


def _carried_over(before: State, fresh: Forecasts, usable: np.ndarray) -> Forecasts:
    """A row a session. A skipped one repeats the last forecast, moved on along its path."""
    source = np.cumsum(usable)
    forecasts = Forecasts(fresh.members, np.vstack([before.latest, fresh.values])[source])
    positions = np.arange(len(usable))
    ages = positions - np.maximum.accumulate(np.where(usable, positions, -1 - before.age))
    for row in np.flatnonzero(~usable):
        ahead = np.minimum(_AHEAD + ages[row], PATH_DAYS - 1)
        forecasts.paths[row] = forecasts.paths[row, ahead]
        forecasts.member_paths[row] = forecasts.member_paths[row][:, ahead]
    forecasts.ages[:] = ages
    forecasts.signals[~usable] = 0
    return forecasts
