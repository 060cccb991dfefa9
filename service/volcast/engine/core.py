"""Takes a symbol through closed sessions: its members, then their weights, then risk."""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from volcast.combine.registry import create_combination
from volcast.engine import schedule
from volcast.engine.adjust import FIRST_PROFILE, adjust
from volcast.engine.aftershocks import add_aftershocks
from volcast.engine.borrowing import borrow
from volcast.engine.direction import unanimity
from volcast.engine.forecast_history import ForecastHistory
from volcast.engine.forecasts import Forecasts, Status
from volcast.engine.plausibility import drop_senseless
from volcast.engine.quality import Concern, assess
from volcast.engine.schedule import Fit, Learn, Stage
from volcast.engine.settings import ModelSettings
from volcast.engine.state import DAY_COLUMNS, RECENT, State, window_layout
from volcast.market.inputs import Inputs
from volcast.market.panels import Panel
from volcast.market.records import joined
from volcast.models.base import PATH_DAYS, WARM_UP_DAYS
from volcast.models.inputs.regression import create_input_member, superseded
from volcast.models.registry import create_model
from volcast.numeric import Floats, Rows
from volcast.risk.figures import RiskFigures

REVISION = 4
"""Raise this with any change to the engine's numbers: stored states are then rebuilt."""

BENCHMARK, NEIGHBOURS = "har", "knn"
"""Companions: the live record is scored against one, and the direction signal needs the other."""

_NO_DAYS: Floats = np.empty((DAY_COLUMNS, 0))
_AHEAD = np.arange(PATH_DAYS)
_Apply = Callable[[int, Floats, int, int, int, slice], None]
"""Runs a stage, given its index, parameters, anchor, first and end days, and rows of the result."""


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
        self._risk = RiskFigures(settings.window)
        self._stages: list[Stage] = [*self.models, self.combination, self._risk]
        self._biased = np.array([model.biased for model in self.models[: len(self.members)]])
        # Regressions on the members need them all, so only the adaptive weights leave some out.
        self._superseded = superseded(self.members) if settings.combination == "combined" else []
        self.window_layout = window_layout(len(self.members))

    def start(self) -> State:
        """The state before a symbol's first session."""
        return State(
            days=0,
            window=np.empty(0, self.window_layout),
            fits=tuple(schedule.first_fit(stage) for stage in self._stages),
            phase=0,
            intraday_profile=FIRST_PROFILE,
            recent=np.zeros(1, RECENT),
            latest=Forecasts.blank(self.names, 1).values[0],
            notes=("",) * len(self._stages),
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
        usable, observed = (~np.isnan(days[0])).tolist(), days[0].copy()
        forecasts, spans = Forecasts.blank(self.names, len(panel.rows)), panel.spans()
        steps = [
            self._forecast(block, days[:, span], usable[span], forecasts[span])
            for block, span in zip(blocks, spans, strict=True)
        ]
        forecasts.observed[:] = observed
        if target_shares.min(initial=1.0) < 1:
            forecasts.shorten(target_shares)
        if self._aftershocks:
            add_aftershocks(forecasts, panel, recent, measure)
        assess(forecasts, panel, recent)
        if self.input_members:
            borrowed = np.isfinite(forecasts.paths[:, 0]) & np.isnan(forecasts.weights[:, 0])
            forecasts.concerns[borrowed] += Concern.BORROWED.value
        return [
            Step(state._replace(intraday_profile=profiles[i], recent=recent[i : i + 1]), out, notes)
            for i, (state, out, notes) in enumerate(steps)
        ]

    def _forecast(self, block: Block, days: Floats, usable: list[bool], out: Forecasts) -> Step:
        """Fill `out` with what one symbol's models say, before any adjustment."""
        state, failures = block.state, dict[str, str]()
        if block.report_factors is not None:
            days[0] /= block.report_factors[0]
            days[1] /= np.sqrt(block.report_factors[1])
        fresh = out if all(usable) else Forecasts.blank(self.names, sum(usable))
        if any(usable):
            seen = days if fresh is out else days[:, usable]
            state = self._learn(state, seen, block.inputs, fresh, failures)
        if fresh is not out:
            out.values[:] = _carried_over(block.state, fresh, np.array(usable)).values
            state = state._replace(age=int(out.ages[-1]))
        return Step(state, out, failures)

    def has_fits_due(self, state: State) -> bool:
        return any(fit.due <= state.days for fit in state.fits)

    def prepare(self, state: State, inputs: Inputs | None = None) -> State:
        """Run the fits that the next close would otherwise wait for. Its result is the same."""
        learners = self._learners(ForecastHistory(state, _NO_DAYS, self._biased, inputs))
        fits = (
            schedule.refit(stage, fit.due, learn, state.phase) if fit.due <= state.days else fit
            for stage, fit, learn in zip(self._stages, state.fits, learners, strict=True)
        )
        return state._replace(fits=tuple(fits))

    def _learners(self, history: ForecastHistory) -> list[Learn]:
        return [
            *(_learner(model.fit, history.days) for model in self.models),
            _learner(self.combination.fit, history.track),
            _learner(self._risk.fit, history.record),
        ]

    def _learn(
        self,
        state: State,
        days: Floats,
        inputs: Inputs | None,
        out: Forecasts,
        failures: dict[str, str],
    ) -> State:
        """Run every stage over new usable days, filling `out`."""
        history = ForecastHistory(state, days, self._biased, inputs)
        young = state.days < schedule.PHASE_DAYS
        phase = schedule.phase_of(history.variances) if young else state.phase
        learners, fits, notes = self._learners(history), list(state.fits), list(state.notes)
        labels = (*self.names, self.settings.combination, "risk")
        member_paths, statuses, members = out.member_paths, out.statuses, len(self._biased)

        def run(index: int, apply: _Apply) -> None:
            for fit, first, end in schedule.spans(
                self._stages[index], fits[index], learners[index], phase, state.days, history.end
            ):
                fits[index], notes[index] = fit, fit.failure
                rows = slice(first - state.days, end - state.days)
                if fit.parameters is not None:
                    try:
                        apply(index, fit.parameters, fit.anchor, first - fit.anchor, end, rows)
                    except Exception as error:  # as in a fit, it costs only this stage
                        notes[index] = schedule.describe_failure(error)
                if notes[index]:
                    failures[labels[index]] = notes[index]
                if index < len(self.names) and (notes[index] or fit.parameters is not None):
                    statuses[rows, index] = (Status.FIT_FAILED if notes[index] else Status.OK).value

        def member(i: int, fitted: Floats, anchor: int, first: int, end: int, rows: slice) -> None:
            member_paths[rows, i] = self.models[i].forecast(
                fitted, history.days(anchor, end), first
            )

        def combine(_: int, fitted: Floats, anchor: int, first: int, end: int, rows: slice) -> None:
            paths = member_paths[rows, :members].copy()
            if self._superseded:
                revised = np.flatnonzero(np.isfinite(paths[:, -1, 0]))
                paths[revised[:, None], self._superseded] = np.nan
            blend = self.combination.combine(fitted, history.track(anchor, end), first, paths)
            out.paths[rows] = blend.paths
            out.weights[rows, :members], out.scales[rows, :members] = blend.weights, blend.scales
            if blend.nearest_dates is not None:
                out.nearest_dates[rows] = blend.nearest_dates

        def risk(_: int, fitted: Floats, anchor: int, first: int, end: int, rows: slice) -> None:
            out.multipliers[rows] = self._risk.apply(fitted, history.record(anchor, end), first)

        for index in range(len(self.names)):
            run(index, member)
        for index in range(len(self.settings.members), members):
            lacking = np.isnan(member_paths[:, index, 0]) & (statuses[:, index] == Status.OK.value)
            statuses[lacking, index] = Status.NO_INPUT.value
        drop_senseless(member_paths, statuses, history.variances)
        history.write_members(member_paths[:, :, 0])
        run(len(self.names), combine)
        drop_senseless(out.paths[:, None, :], np.zeros((len(out), 1)), history.variances)
        history.write_combined(out.paths[:, 0], out.means(10))
        run(len(self.names) + 1, risk)
        if inputs:
            borrow(out, history, inputs, self._risk)

        out.ages[:], out.signals[:] = 0, 0
        if NEIGHBOURS in self.names:
            out.signals[:] = unanimity(
                out.paths[:, 0].copy(),
                member_paths[:, self.names.index(NEIGHBOURS), 0].copy(),
                history.variances,
                self.settings.window,
                self.settings.signal_threshold,
            )
        return state._replace(
            days=history.end,
            window=history.window(self._oldest_needed(fits, history.end)),
            fits=tuple(fits),
            phase=phase,
            latest=out.values[-1].copy(),
            notes=tuple(notes),
            age=0,
        )

    def _oldest_needed(self, fits: list[Fit], days: int) -> int:
        in_use = [fit.anchor for fit in fits if fit.parameters is not None]
        return max(0, min([days - self.settings.window - WARM_UP_DAYS, *in_use]))


@functools.lru_cache(64)
def engine_for(settings: ModelSettings, input_members: tuple[str, ...] = ()) -> Engine:
    return Engine(settings, input_members=input_members)


def _learner(fit: Callable[..., Floats], view: Callable[[int, int], object]) -> Learn:
    return lambda first, end: fit(view(first, end))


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
