"""Takes symbols through new usable days, a stage at a time: members, their weights, then risk."""

from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from volcast.combine.base import Combination
from volcast.engine import schedule
from volcast.engine.borrowing import borrow
from volcast.engine.direction import signals
from volcast.engine.forecast_history import ForecastHistory
from volcast.engine.forecasts import Forecasts, Status
from volcast.engine.plausibility import RECENT_DAYS, drop_senseless
from volcast.engine.schedule import Fit, Stage
from volcast.engine.settings import FEWEST_SESSIONS, ModelSettings
from volcast.engine.state import State
from volcast.market.inputs import Inputs
from volcast.market.panels import edges_of, isolated
from volcast.models.base import WARM_UP_DAYS, Days, Model, Run
from volcast.models.inputs.regression import superseded
from volcast.numeric import Floats, trailing_means
from volcast.risk.figures import RiskFigures

NEIGHBOURS = "knn"
"""The member that the direction signal needs."""


class NewDays(NamedTuple):
    state: State
    days: Floats
    """(DAY_COLUMNS, days)."""
    inputs: Inputs | None


class _Symbol:
    """One symbol on its way through the stages. Its forecasts are the panel's `rows`."""

    def __init__(self, new: NewDays, history: ForecastHistory, rows: slice) -> None:
        self.state, self.inputs, self.history, self.rows = new.state, new.inputs, history, rows
        young = new.state.days < schedule.PHASE_DAYS
        self.phase = schedule.phase_of(history.variances) if young else new.state.phase
        self.fits = [[fit] for fit in new.state.fits]
        """Each stage's, from the one that it had to the one that serves the last day."""
        self.next_due = schedule.next_due(new.state.fits)
        self.notes, self.failures = list(new.state.notes), dict[str, str]()


_Span = tuple[ForecastHistory, Floats, int, int, int, int]
"""A history, a fit's parameters and its anchor, the first and the end of the days that it serves,
and the first one's row in the panel."""

_Apply = Callable[[list[_Span]], Sequence[Floats]]
"""Runs a stage. Each of its results has a row for each day served."""


class Stages:
    def __init__(
        self,
        settings: ModelSettings,
        members: tuple[str, ...],
        names: tuple[str, ...],
        models: list[Model],
        combination: Combination,
    ) -> None:
        self._settings, self._names, self._models = settings, names, models
        self._combination, self._risk = combination, RiskFigures(settings.window)
        self.all: list[Stage] = [*models, combination, self._risk]
        self._labels = (*names, settings.combination, "risk")
        self._biased = np.array([model.biased for model in models[: len(members)]])
        # Regressions on the members need them all, so only the adaptive weights leave some out.
        self._superseded = superseded(members) if settings.combination == "combined" else []

    def next_fits(self, new: NewDays) -> tuple[Fit, ...]:
        """Those that serve the day after a state's last. There must be no new day."""
        symbol = _Symbol(new, ForecastHistory(*new, self._biased), slice(0))
        self._refit(symbol, range(len(self.all)), new.state.days + 1)
        return tuple(fits[-1] for fits in symbol.fits)

    def run(self, panel: Sequence[NewDays]) -> tuple[Forecasts, list[tuple[State, dict[str, str]]]]:
        """A forecast from each day, and for each symbol its state and its stages' failures."""
        edges = edges_of(new.days.T for new in panel)
        symbols = [
            _Symbol(new, ForecastHistory(*new, self._biased), rows)
            for new, rows in zip(panel, map(slice, edges, edges[1:]), strict=True)
        ]
        out = Forecasts.blank(self._names, edges[-1])
        lengths = np.array([1, RECENT_DAYS, self._settings.window])
        today, recent, usual = np.hstack(
            [
                trailing_means(s.history.variances, s.rows.stop - s.rows.start, lengths)
                for s in symbols
            ]
        )
        self._run_members(symbols, out, recent)
        self._combine(symbols, out, recent)
        self._refit_all(symbols, [len(self.all) - 1])
        self._run(len(self.all) - 1, symbols, self._risk_figures, [out.multipliers])
        for symbol in symbols:
            if symbol.inputs and symbol.state.days < FEWEST_SESSIONS:
                borrow(out[symbol.rows], symbol.history, symbol.inputs, self._risk)
        out.ages[:], out.signals[:] = 0, 0
        if NEIGHBOURS in self._names:
            neighbours = out.member_paths[:, self._names.index(NEIGHBOURS), 0]
            margins = self._settings.signal_threshold * usual
            out.signals[:] = signals(out.paths[:, 0], neighbours, today, margins)
        latest = out.values[np.array(edges[1:]) - 1]
        return out, [
            (self._state(*each), each[0].failures) for each in zip(symbols, latest, strict=True)
        ]

    def _run_members(self, symbols: list[_Symbol], out: Forecasts, recent: Floats) -> None:
        paths, statuses, members = out.member_paths, out.statuses, len(self._biased)
        self._refit_all(symbols, range(len(self._models)))
        for index, model in enumerate(self._models):
            done, failed = self._run(index, symbols, partial(_forecast, model), [paths[:, index]])
            statuses[done, index], statuses[failed, index] = Status.OK, Status.FIT_FAILED
        with_inputs = np.s_[:, len(self._settings.members) : members]
        lacking = np.isnan(paths[with_inputs][:, :, 0]) & (statuses[with_inputs] == Status.OK.value)
        statuses[with_inputs][lacking] = Status.NO_INPUT
        statuses[drop_senseless(paths, recent) & (statuses == Status.OK.value)] = (
            Status.NO_SENSIBLE_VALUE
        )
        next_days = paths[:, :members, 0].T.astype(np.float32)
        for symbol in symbols:
            symbol.history.write_members(next_days[:, symbol.rows])

    def _combine(self, symbols: list[_Symbol], out: Forecasts, recent: Floats) -> None:
        stage, members = len(self._models), len(self._biased)
        paths = out.member_paths[:, :members].copy()
        if self._superseded:
            revised = np.flatnonzero(np.isfinite(paths[:, -1, 0]))
            paths[revised[:, None], self._superseded] = np.nan

        def blend(spans: list[_Span]) -> list[Floats]:
            blends = [
                self._combination.combine(
                    fitted,
                    history.track(anchor, end),
                    first - anchor,
                    paths[row : row + end - first],
                )
                for history, fitted, anchor, first, end, row in spans
            ]
            return [
                np.concatenate(parts) for parts in zip(*blends, strict=True) if parts[0] is not None
            ]

        parts = [out.paths, out.weights[:, :members], out.scales[:, :members], out.nearest_dates]
        self._refit_all(symbols, [stage])
        self._run(stage, symbols, blend, parts)
        drop_senseless(out.paths[:, None, :], recent)
        combined = np.array([out.paths[:, 0], out.means(10)], np.float32)
        for symbol in symbols:
            symbol.history.write_combined(combined[:, symbol.rows])

    def _risk_figures(self, spans: list[_Span]) -> list[Floats]:
        figures = [
            self._risk.apply(fitted, history.record(anchor, end), first - anchor)
            for history, fitted, anchor, first, end, _ in spans
        ]
        return [np.concatenate(figures)]

    def _run(
        self, stage: int, symbols: list[_Symbol], apply: _Apply, results: Sequence[Floats]
    ) -> tuple[list[int], list[int]]:
        """Fill the rows of `results` that have a fit. Gives those, and the rows that failed."""
        served, spans = [], list[_Span]()
        for symbol in symbols:
            first, end, row = symbol.state.days, symbol.history.end, symbol.rows.start
            for due, anchor, fitted, failure in symbol.fits[stage]:
                if first < (stop := min(end, due)):
                    served.append((symbol, fitted is not None, failure, row, row + stop - first))
                    if fitted is not None:
                        spans.append((symbol.history, fitted, anchor, first, stop, row))
                    first, row = stop, row + stop - first

        def fill(some: Sequence[_Span]) -> list[None]:
            rows = [at for *_, first, end, row in some for at in range(row, row + end - first)]
            for result, values in zip(results, apply(list(some)), strict=False):
                result[rows] = values
            return [None] * len(some)

        errors, done, failed = iter(isolated(fill, spans)), list[int](), list[int]()
        for symbol, has_fit, failure, first_row, end_row in served:
            error = next(errors) if has_fit else None
            symbol.notes[stage] = note = schedule.describe_failure(error) if error else failure
            if note:
                symbol.failures[self._labels[stage]] = note
                failed += range(first_row, end_row)
            elif has_fit:
                done += range(first_row, end_row)
        return done, failed

    def _refit_all(self, symbols: list[_Symbol], stages: Sequence[int]) -> None:
        for symbol in symbols:
            if symbol.next_due < symbol.history.end:
                self._refit(symbol, stages, symbol.history.end)

    def _refit(self, symbol: _Symbol, stages: Sequence[int], end: int) -> None:
        """Up to `end`, and day by day, so that members which fit the same days share work."""
        fits, history = symbol.fits, symbol.history
        while (day := max(symbol.state.days, min(fits[i][-1].due for i in stages))) < end:
            days = cache(history.days)
            for i in stages:
                if fits[i][-1].due <= day:
                    learn = partial(self._fit, i, history, days)
                    fits[i].append(schedule.refit(self.all[i], day, learn, symbol.phase))

    def _fit(
        self, stage: int, history: ForecastHistory, days: Callable[..., Days], *span: int
    ) -> Floats:
        if stage < len(self._models):
            return self._models[stage].fit(days(*span))
        if stage == len(self._models):
            return self._combination.fit(history.track(*span))
        return self._risk.fit(history.record(*span))

    def _state(self, symbol: _Symbol, latest: Floats) -> State:
        fits, end = tuple([each[-1] for each in symbol.fits]), symbol.history.end
        in_use = [fit.anchor for fit in fits if fit.parameters is not None]
        oldest = max(0, min([end - self._settings.window - WARM_UP_DAYS, *in_use]))
        return symbol.state._replace(
            days=end,
            window=symbol.history.window(oldest),
            fits=fits,
            phase=symbol.phase,
            latest=latest,
            notes=tuple(symbol.notes),
        )


def _forecast(model: Model, spans: list[_Span]) -> list[Floats]:
    runs = [
        Run(fitted, history.shared_days(anchor, end), first - anchor)
        for history, fitted, anchor, first, end, _ in spans
    ]
    return [model.forecast_all(runs)]
