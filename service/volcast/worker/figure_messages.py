"""The numbers in a Forecast, and its members."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from volcast.engine.close import Advance
from volcast.engine.core import Engine
from volcast.engine.forecasts import Forecasts, Status
from volcast.engine.summaries import HORIZONS
from volcast.market.calendars import Calendar
from volcast.market.panels import edges_of, in_groups
from volcast.numeric import Floats
from volcast.risk import base as risk
from volcast.risk.base import CONFIDENCES, ONE_DAY_99, QUANTILES, RISK_HORIZONS
from volcast.worker.templates import serialize_rows
from volcast_client.v1.forecasts_pb2 import (
    Forecast,
    Member,
)

_TAILS = [(sessions, confidence) for sessions in RISK_HORIZONS for confidence in CONFIDENCES]
_HORIZONS = np.array(HORIZONS)
_RETURN_SIZES = {
    "losses": risk.VALUE_AT_RISK,
    "shortfalls": risk.EXPECTED_SHORTFALL,
    "short_losses": risk.SHORT_VALUE_AT_RISK,
    "short_shortfalls": risk.SHORT_EXPECTED_SHORTFALL,
    "volatilities": risk.VOLATILITY,
}
_STATUSES = {status.value: Member.Status.Value(f"STATUS_{status.name}") for status in Status}


def serialized_figures(
    engine: Engine, calendar: Calendar, forecasts: Forecasts, advances: Sequence[Advance]
) -> list[bytes]:
    """For the last forecast of each close: a Forecast with its numbers and its members."""
    means = forecasts.paths.cumsum(axis=1)[:, _HORIZONS - 1] / _HORIZONS
    parts = {
        "path": forecasts.paths,
        "means": means,
        "annualized": np.sqrt(means * calendar.sessions_per_year),
        "quantiles": forecasts.quantiles(),
        "single": np.column_stack(
            [forecasts.close_to_close(), [each.unadjusted.values[-1, 0] for each in advances]]
        ),
        **{name: forecasts.return_sizes(columns) for name, columns in _RETURN_SIZES.items()},
        "variances": forecasts.member_paths[:, :, 0],
        "weights": forecasts.weights,
        "scales": forecasts.scales,
    }
    numbers, edges = np.hstack(list(parts.values())), edges_of(each.T for each in parts.values())

    def serialize(shape: tuple[bytes, tuple[str, ...]], places: list[int]) -> list[bytes]:
        def build(row: Floats) -> Forecast:
            values = row.tolist()
            named = dict(zip(parts, (values[a:b] for a, b in pairwise(edges)), strict=True))
            return _figures(engine, named, forecasts.statuses[places[0]].tolist(), shape[1])

        return serialize_rows(build, numbers[places])

    missing = np.hstack([np.where(np.isfinite(numbers), 0.0, numbers), forecasts.statuses])
    masks = missing.astype(np.float16).view(f"V{2 * missing.shape[1]}")[:, 0].tolist()
    shapes = zip(masks, (advance.state.notes for advance in advances), strict=True)
    return in_groups(serialize, shapes, range(len(advances)))


def add_summary_figures(message: Forecast, summary: np.void, calendar: Calendar) -> None:
    """The few that a day's summary keeps."""
    means = [float(summary["variance"]), *summary["means"].tolist()]
    _add_horizons(message, means, [math.sqrt(m * calendar.sessions_per_year) for m in means])
    losses = ([float(summary[name])] for name in ("value_at_risk", "expected_shortfall"))
    _add_risk(message, float(summary["close_to_close_variance"]), [_TAILS[ONE_DAY_99]], *losses)


def _figures(
    engine: Engine, numbers: dict[str, list[float]], statuses: list[float], notes: tuple[str, ...]
) -> Forecast:
    close_variance, unadjusted = numbers["single"]
    message = Forecast(
        path=numbers["path"],
        unadjusted_variance=unadjusted,
        combination=engine.settings.combination,
    )
    _add_horizons(message, numbers["means"], numbers["annualized"])
    for probability, variance in zip(QUANTILES, numbers["quantiles"], strict=True):
        if math.isfinite(variance):
            message.quantiles.add(probability=probability, variance=variance)
    _add_risk(message, close_variance, _TAILS, numbers["losses"], numbers["shortfalls"])
    for i, tail in enumerate(message.tail_risks):
        tail.short_value_at_risk = numbers["short_losses"][i]
        tail.short_expected_shortfall = numbers["short_shortfalls"][i]
        tail.volatility = numbers["volatilities"][i // len(CONFIDENCES)]
    for i, name in enumerate(engine.members):
        member = message.members.add(name=name, status=_STATUSES[int(statuses[i])])
        if statuses[i] == Status.OK:
            member.variance, member.weight = numbers["variances"][i], numbers["weights"][i]
            member.scale = numbers["scales"][i]
        elif statuses[i] == Status.WARMING_UP:
            member.reason = f"needs {engine.models[i].min_days} usable sessions"
        elif statuses[i] == Status.NO_INPUT:
            member.reason = "an input that it reads has no value for this origin"
        else:
            member.reason = notes[i] or "its forecast was missing or far from the recent level"
    return message


def _add_horizons(message: Forecast, means: list[float], annualized: list[float]) -> None:
    for sessions, mean, volatility in zip(HORIZONS, means, annualized, strict=True):
        message.horizons.add(sessions=sessions, variance=mean, annualized_volatility=volatility)
    message.variance, message.annualized_volatility = means[0], annualized[0]


def _add_risk(
    message: Forecast,
    close_variance: float,
    tails: list[tuple[int, float]],
    losses: list[float],
    shortfalls: list[float],
) -> None:
    if math.isfinite(close_variance):
        message.close_to_close_variance = close_variance
    for (days, confidence), loss, shortfall in zip(tails, losses, shortfalls, strict=True):
        if math.isfinite(loss):
            message.tail_risks.add(
                sessions=days,
                confidence=confidence,
                value_at_risk=loss,
                expected_shortfall=shortfall,
            )
