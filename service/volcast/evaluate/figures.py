"""The report's charts for one symbol. They show next-day forecasts, on the days scored."""

from collections.abc import Iterator

import numpy as np

from volcast.combine.registry import COMBINATIONS
from volcast.engine.core import BENCHMARK
from volcast.evaluate.breaches import BASEL_DAYS
from volcast.evaluate.charts import GREY, PALE_BLUE, RED, Chart, colour
from volcast.evaluate.scores import Contest, interval
from volcast.evaluate.walk import Walk
from volcast.numeric import Bools, Ints
from volcast.risk.base import CONFIDENCES

_HALF_WIDTH = 530


def figures(walk: Walk, lead: str, period: Bools) -> Iterator[str]:
    days = np.flatnonzero(period & np.isfinite(walk.run(lead).forecasts.paths[:, 0]))
    if len(days) < 2:
        return
    yield _forecast_and_outcome(walk, lead, days[-BASEL_DAYS:], with_interval=True)
    if len(days) > BASEL_DAYS:
        yield _forecast_and_outcome(walk, lead, days, with_interval=False)
    yield from _losses_and_limit(walk, lead, days)
    small = [*_cumulative_loss(walk, period), *_weights(walk, period)]
    yield f'<div class="pair">{"".join(small)}</div>'


def _forecast_and_outcome(walk: Walk, model: str, days: Ints, with_interval: bool) -> str:
    forecasts = walk.run(model).forecasts
    forecast, outcome = np.sqrt(forecasts.paths[days, 0]), np.sqrt(walk.scored_outcomes(1)[days])
    lower, upper = np.sqrt(interval(forecasts.quantiles()[days], 90))
    extent = np.concatenate([forecast, outcome, *([lower, upper] if with_interval else [])])
    chart = Chart(walk.target_dates[days], extent, "%", log=True)
    if with_interval:
        chart.band("90% interval", lower, upper, PALE_BLUE)
    chart.line("outcome", outcome, "#59626d" if with_interval else GREY, 0.9)
    chart.line(model, forecast, colour(0), 1.7 if with_interval else 1.1)
    span = f"the last {len(days)} sessions" if with_interval else "the whole period"
    return chart.figure(f"Forecast against outcome, {span}.", "Daily volatility, log scale.")


def _losses_and_limit(walk: Walk, model: str, days: Ints) -> Iterator[str]:
    returns = -walk.scored_losses(1)[days]
    limit = -walk.run(model).forecasts.value_at_risk()[days, CONFIDENCES.index(0.99)]
    if np.isfinite(returns + limit).any():
        chart = Chart(walk.target_dates[days], np.concatenate([returns, limit]), "%")
        chart.line("return", returns, GREY, 0.9)
        chart.line(f"99% VaR of {model}", limit, colour(0), 1.1)
        chart.dots("breach", returns, returns < limit, RED)
        tally = f"{(returns < limit).sum()} of {np.isfinite(returns + limit).sum():,} days"
        yield chart.figure("Returns against value at risk.", f"Breached on {tally}.")


def _cumulative_loss(walk: Walk, period: Bools) -> Iterator[str]:
    contest = Contest(walk, tuple(dict.fromkeys((*walk.plan.models, BENCHMARK))), 1, period)
    if BENCHMARK in contest.models and len(contest.models) > 1:
        gaps = {
            model: np.cumsum(contest.qlike(model) - contest.qlike(BENCHMARK))
            for model in contest.models
            if model != BENCHMARK
        }
        extent = np.concatenate([[0.0], *gaps.values()])
        chart = Chart(walk.target_dates[contest.days], extent, "", width=_HALF_WIDTH)
        for index, (model, gap) in enumerate(gaps.items()):
            chart.line(model, gap, colour(index), 1.6)
        yield chart.figure("Cumulative loss against HAR.", "QLIKE; a falling line beats HAR.")


def _weights(walk: Walk, period: Bools) -> Iterator[str]:
    for model in walk.plan.models:
        forecasts = walk.run(model).forecasts
        days = period & np.isfinite(forecasts.paths[:, 0])
        if model not in COMBINATIONS or days.sum() < 2:
            continue
        weights = forecasts.weights[days]
        members = dict(zip(forecasts.members, weights.T, strict=True))
        shares = weights.min() >= 0 and np.allclose(weights.sum(axis=1), 1)
        extent = np.append([0.0, 1.0], [] if shares else weights)
        chart = Chart(walk.target_dates[days], extent, "%", width=_HALF_WIDTH)
        if shares:
            chart.stack(members)
        else:
            for index, (member, values) in enumerate(members.items()):
                chart.line(member, values, colour(index))
        yield chart.figure(f"Weights of {model}.", "Each member, through time.")
