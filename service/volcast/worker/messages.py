"""A close's forecasts as the API's messages."""

import functools
import math
from typing import NamedTuple, Self

import numpy as np

from volcast.engine.close import Advance, Closed
from volcast.engine.quality import BAD, REASONS, Concern
from volcast.market.calendars import Calendar, iso_date
from volcast.market.closing import stale_time
from volcast.market.inputs import GROUP_PREFIX, Inputs
from volcast.market.records import Flag
from volcast.risk.shocks import ShockEstimate
from volcast.worker.figure_messages import add_summary_figures
from volcast_client.v1.forecasts_pb2 import (
    QUALITY_BAD,
    QUALITY_DOUBTFUL,
    QUALITY_GOOD,
    DataFlag,
    Forecast,
)
from volcast_client.v1.inputs_pb2 import InputUsed
from volcast_client.v1.shocks_pb2 import Shock

_SIGNALS = {0: Forecast.SIGNAL_NONE, 1: Forecast.SIGNAL_RISE, -1: Forecast.SIGNAL_FALL}

date_text = functools.lru_cache(1 << 15)(iso_date)


@functools.cache
def data_flags(flags: int) -> list[DataFlag.ValueType]:
    return [DataFlag.Value(f"DATA_FLAG_{flag.name}") for flag in Flag(flags)]


def forecast_message(
    symbol: str,
    closed: Closed,
    figures: bytes,
    calendar: Calendar,
    inputs: Inputs | None,
    grace: float,
    applied_report: bytes,
) -> Forecast:
    """The last forecast of a close that made one, but for its revision and the time.

    `figures` is its part of `serialized_figures`.
    """
    engine, _, (rows, summaries), advance = closed
    assert advance
    outline, [recent] = (
        _Outline.of(engine.settings.measure, rows[-1], summaries[-1]),
        advance.state.recent,
    )
    doubt_date = int(recent["doubt_date"]) if recent["doubt_sessions"] else outline.origin
    message = Forecast.FromString(figures + _timed_outline(outline, doubt_date, calendar, grace))
    message.symbol = symbol
    if note := advance.state.notes[-1]:
        message.warnings.append(f"there are no risk figures: {note}")
    if recent["aftershock"]:
        message.warnings.append("it is raised above its members' by a recent extreme move")
    _add_news(message, advance, outline.origin, applied_report)
    nearest = advance.forecasts.nearest_dates[-1].tolist()
    message.nearest_dates.extend([date_text(int(day)) for day in nearest if not math.isnan(day)])
    message.signal = _SIGNALS[int(advance.forecasts.signals[-1])]
    if inputs:
        message.MergeFromString(_inputs_used(inputs, outline.origin, outline.target))
    return message


@functools.lru_cache(256)
def _inputs_used(inputs: Inputs, origin: int, target: int) -> bytes:
    """A Forecast that says what it had of the other series."""
    message = Forecast()
    for source in inputs.sources():
        name, seen = source.name.removeprefix(GROUP_PREFIX), inputs.seen(source, origin, target)
        kind = InputUsed.KIND_MARKET if name == source.name else InputUsed.KIND_GROUP
        message.inputs.add(
            kind=kind if source is inputs.market else InputUsed.KIND_IMPLIED,
            name=name,
            date=date_text(seen.date) if seen.date else "",
            overnight_date=date_text(seen.overnight_date) if seen.overnight_date else "",
            late=seen.late,
        )
        if seen.late:
            message.warnings.append(f"its input {name} is late; it is revised if that comes")
    return message.SerializeToString()


def says_the_same(published: bytes, message: Forecast) -> bool:
    """Whether a forecast would add nothing to one that this or the first release published."""
    latest = Forecast.FromString(published)
    latest.ClearField("revision")
    latest.ClearField("publish_time")
    if not latest.HasField("unadjusted_variance"):
        latest.MergeFrom(Forecast(unadjusted_variance=message.unadjusted_variance or None))
        latest.quality = latest.quality or QUALITY_GOOD
        for old, new in zip(latest.tail_risks, message.tail_risks, strict=False):
            old.short_value_at_risk = new.short_value_at_risk
            old.short_expected_shortfall = new.short_expected_shortfall
            old.volatility = new.volatility
    return latest == message


def outdated_message(published: bytes, problem: str) -> Forecast:
    """A published forecast, marked as one that today's data and settings no longer give."""
    message = Forecast.FromString(published)
    message.ClearField("revision")
    message.ClearField("publish_time")
    message.quality = QUALITY_BAD
    message.quality_reasons[:] = [f"it is from earlier data or settings, and now {problem}"]
    return message


def summary_message(
    symbol: str, measure: str, row: np.void, summary: np.void, calendar: Calendar
) -> Forecast | None:
    """Revision 0: what a day's summary holds of its forecast."""
    if math.isnan(summary["variance"]):
        return None
    message = _Outline.of(measure, row, summary).message()
    message.symbol = symbol
    message.unadjusted_variance = summary["unadjusted_variance"] or summary["variance"]
    add_summary_figures(message, summary, calendar)
    return message


class _Outline(NamedTuple):
    """What a forecast says of its session. Most of a market's are the same."""

    measure: str
    origin: int
    target: int
    flags: int
    age: int
    concerns: int | None

    @classmethod
    def of(cls, measure: str, row: np.void, summary: np.void) -> Self:
        # The first release kept no concerns, no unadjusted figure and no news in a summary.
        concerns = int(summary["concerns"]) if summary["unadjusted_variance"] else None
        dates = int(row["date"]), int(summary["target_date"])
        return cls(measure, *dates, int(row["flags"]), int(summary["age"]), concerns)

    def message(self, doubt_date: int | None = None) -> Forecast:
        message = Forecast(
            origin_date=date_text(self.origin),
            target_date=date_text(self.target),
            measure=self.measure,
            flags=data_flags(self.flags),
            data_age_sessions=self.age,
        )
        if self.concerns is not None:
            concerns = Concern(self.concerns)
            when = "" if doubt_date is None else f" on {date_text(doubt_date)}"
            message.quality_reasons.extend(REASONS[each].format(when=when) for each in concerns)
            message.quality = (
                QUALITY_BAD if concerns & BAD else QUALITY_DOUBTFUL if concerns else QUALITY_GOOD
            )
        return message


@functools.lru_cache(256)
def _timed_outline(outline: _Outline, doubt_date: int, calendar: Calendar, grace: float) -> bytes:
    message = outline.message(doubt_date)
    message.stale_time.seconds = stale_time(calendar, outline.target, grace)
    if not len(calendar.following(outline.origin)):
        message.warnings.append(f"{calendar.name} has run out, so the target date is a guess")
    return message.SerializeToString()


def shock_message(name: str, origin: int, length: int, estimate: ShockEstimate) -> Shock:
    return Shock(
        name=name,
        origin_date=date_text(origin),
        length_sessions=length,
        unadjusted_variance=estimate.unadjusted,
        adjusted_variance=estimate.adjusted,
        arithmetic_mean_variance=estimate.arithmetic_mean,
        excess_variance=estimate.excess,
        intraday_excess_variance=estimate.intraday_path[0],
        donors=[
            Shock.DonorEffect(name=donor, weight=weight, effect=effect)
            for donor, weight, effect in estimate.donors
        ],
        profile_distance=estimate.profile_distance,
        singular_values=estimate.singular_values,
        leave_one_out_low=estimate.leave_one_out[0],
        leave_one_out_high=estimate.leave_one_out[1],
    )


def _add_news(message: Forecast, advance: Advance, origin: int, applied_report: bytes) -> None:
    outlook, shocks = advance.outlook, []
    if outlook.shock.excess:
        shocks.append((outlook.shock.excess[0], Shock.FromString(applied_report)))
    for event in sorted(outlook.events, key=lambda event: event.ahead):
        listed = message.events.add(kind=event.kind, date=date_text(event.date))
        listed.sessions_ahead = event.ahead + 1
        if not event.effects:
            message.warnings.append(f"the scheduled {event.kind} is not included: {event.failure}")
            continue
        level = outlook.level_of(event, advance.unadjusted.paths[-1])
        listed.excess_variance = event.effects.paths(level)[0].sum()
        if event.ahead in (-1, 0):
            unadjusted = float(advance.unadjusted[-1:].close_to_close()[0])
            estimate = event.effects.estimate(message.symbol, level, unadjusted)
            shocks.append((estimate.excess, shock_message(event.kind, origin, 1, estimate)))
            shocks[-1][1].scheduled = True
    for place, (excess, shock) in enumerate(sorted(shocks, key=lambda each: -each[0])):
        if place:
            message.warnings.append(
                f"also includes {shock.name}, with excess variance {excess:.3g}"
            )
        else:
            message.shock.CopyFrom(shock)
