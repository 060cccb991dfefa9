"""From rows of numbers to BAR rows: zone, bar length, stamp, and the checks of a live feed."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from volcast.errors import InputError
from volcast.files import alignment, hours, markets, spacing
from volcast.files.layout import Layout
from volcast.files.notes import Notes, counted
from volcast.files.options import FileOptions
from volcast.files.rows import Records, last_of_each
from volcast.files.stamps import DAY
from volcast.files.tables import share
from volcast.files.zones import Zone, get_zone
from volcast.market.bars import LENGTHS, REASONS, Verdict, screen_bars
from volcast.market.calendars import Calendar
from volcast.market.records import BAR, take
from volcast.numeric import Floats, Ints, Rows

MISFIT = "the time zone or the calendar looks wrong"
"""Starts the warning at which `ingest` declines to register a symbol on the default calendar."""

_LENGTH_NAMES = {1: "one-minute bars, resampled", 5: "five-minute bars"}
_TELLING_ROWS = 20
_LARGEST_COUNTED_MOVE = 0.02


class _Placed(NamedTuple):
    """One symbol's rows in order of time, each with its stamp in UTC and its length."""

    records: Records
    seconds: Floats
    minutes: Ints


def read_bars(
    found: list[Records],
    layout: Layout,
    calendar: Calendar,
    options: FileOptions,
    from_ticks: bool,
    now: float,
    notes: Notes,
) -> dict[str, Rows]:
    """Each symbol's bars within the calendar's sessions."""
    zone_name = options.timezone or layout.zone or calendar.timezone
    zoneless = any(np.isnan(each.offset).any() for each in found)
    zone_assumed = zoneless and not (options.timezone or layout.zone)
    if not zoneless:
        notes.say(
            "times carry their zone" + (", so --timezone is unused" if options.timezone else "")
        )
    elif zone_assumed:
        notes.say(f"times taken as {zone_name}, the calendar's zone (--timezone sets it)")
    else:
        notes.say(f"times in {zone_name}")
    notes.say(f"calendar {calendar.name}" + ("" if options.calendar else " (--calendar sets it)"))

    inclusive = spacing.marks_last_instants(np.concatenate([each.clock for each in found]))
    zone = get_zone(zone_name)
    placed = [_place(e, zone, inclusive, options.bar_minutes, notes) for e in found if len(e.lines)]
    placed = [each for each in placed if len(each.seconds)]
    if not placed:
        return {}
    seconds, activity = _pooled(placed)
    length = 60 * int(np.bincount(np.concatenate([each.minutes for each in placed])).argmax())
    sessions = alignment.stretches(calendar, seconds)
    thin = alignment.is_thin(sessions, seconds, length)
    declared = options.stamp or ("end" if inclusive or layout.stamps_end else None)
    evidence = alignment.Evidence(None)
    if not from_ticks:
        evidence = alignment.stamp_evidence(calendar, sessions, seconds, activity, length)
    ends = _stamp(evidence, declared, thin, notes)
    starts = alignment.bar_starts(sessions, seconds, length, ends)
    misfit = alignment.zone_misfit(calendar, sessions, starts, activity, length)
    if not thin:
        notes.shown["misfit"] = misfit or False
    if (thin or misfit) and (usual := notes.precedent("misfit")) is not None:
        # In the wrong zone, a few of a thin file's bars would still land in a session.
        misfit = usual if usual and usual.certain else misfit if usual or not thin else None
    if misfit:
        _report_misfit(misfit, calendar, zoneless, zone_assumed, notes)

    screened = {
        each.records.symbol: _screen(each, calendar, sessions, ends, now, notes) for each in placed
    }
    for each in placed:
        _refuse_other_hours(each, screened[each.records.symbol][1], calendar, sessions, ends)
    verdicts = np.sum([counts for _, counts in screened.values()], axis=0)
    _report_verdicts(verdicts, calendar, options, zone_assumed, notes)
    minutes = (starts / 60).astype(np.int64)
    if not misfit and (
        sign := markets.other_market(calendar, minutes, verdicts[Verdict.OUTSIDE_SESSION] > 0)
    ):
        notes.warn(sign)
    # Hours move by an hour or so. More than that is another zone, or another market.
    elif not (thin or (misfit and abs(misfit.shift) > 3600)) and (
        changed := hours.unexpected_hours(calendar, minutes, length // 60, str(options.calendar))
    ):
        notes.warn(changed)
    return {symbol: bars for symbol, (bars, _) in screened.items() if len(bars)}


def _place(
    records: Records, zone: Zone, inclusive: bool, given: int | None, notes: Notes
) -> _Placed:
    clock = np.ceil(records.clock / 60) * 60 if inclusive else np.rint(records.clock * 1e3) / 1e3
    newest_first = share(clock[1:] < clock[:-1]) > 0.9
    if newest_first:
        notes.say("newest first")
    seconds = clock - records.offset
    if (zoneless := np.isnan(seconds)).any():
        rows = slice(None) if zoneless.all() else zoneless
        seconds[rows] = _choose_pass(*zone.passes(clock[rows]), newest_first)
    if (skipped := np.isnan(seconds)).any():
        notes.refuse(records.lines[skipped], "the clocks skip this time; check --timezone")
        records, seconds = records.take(~skipped), seconds[~skipped]
    if not len(seconds):
        return _Placed(records, seconds, np.zeros(0, int))
    order = last_of_each(records, seconds, notes)
    records, seconds = records.take(order), seconds[order]
    minutes = spacing.bar_minutes(seconds, given, notes)
    if (other := minutes == spacing.OTHER_LENGTH).any():
        notes.refuse(records.lines[other], f"this day's bars are not {LENGTHS} long")
        return _Placed(records.take(~other), seconds[~other], minutes[~other])
    return _Placed(records, seconds, minutes)


def _choose_pass(first: Floats, second: Floats, newest_first: bool) -> Floats:
    """In the hour that the clocks repeat, the order of the rows tells the two passes apart."""
    repeated = np.flatnonzero(second > first)[:: -1 if newest_first else 1]
    if len(repeated):
        times = pd.Series(first[repeated])
        day = (times.diff().abs() > DAY).cumsum()
        again = (times.groupby(day).diff() < 0).groupby(day).cummax().to_numpy()
        first[repeated[again]] = second[repeated[again]]
    return first


def _pooled(placed: list[_Placed]) -> tuple[Floats, Callable[[], Floats]]:
    """The stamps of all symbols, and how busy each was: by volume, or else by how prices moved."""
    seconds, places = placed[0].seconds, np.arange(len(placed[0].seconds))
    if len(placed) > 1:
        seconds, places = np.unique(
            np.concatenate([p.seconds for p in placed]), return_inverse=True
        )

    def total(parts: list[Floats], most: float) -> Floats:
        weights = np.concatenate(parts)
        return np.bincount(places, np.where(weights < np.inf, weights, 0).clip(0, most)).astype(
            float
        )

    @functools.cache
    def activity() -> Floats:
        volumes = [p.records.values.get("volume", np.zeros(len(p.seconds))) for p in placed]
        if share((volume := total(volumes, 1e30)) > 0) > 0.25:
            return volume
        return total(list(map(_moves, placed)), _LARGEST_COUNTED_MOVE)

    return seconds, activity


def _moves(placed: _Placed) -> Floats:
    values = placed.records.values
    with np.errstate(all="ignore"):
        if {"high", "low"} <= values.keys():
            return np.log(values["high"] / values["low"])
        moves = abs(np.diff(np.log(values["close"]), prepend=np.nan))
    return np.where(np.diff(placed.seconds, prepend=0) <= 1800, moves, np.nan)


def _stamp(evidence: alignment.Evidence, declared: str | None, thin: bool, notes: Notes) -> bool:
    """Whether stamps mark the ends of bars."""
    if not thin and (evidence.certain or evidence.stamp == "start"):
        notes.shown["stamp"] = evidence.stamp
    elif (thin or evidence.stamp) and (usual := notes.precedent("stamp")):
        evidence = alignment.Evidence(usual, usual == "end") if thin or usual == "end" else evidence
    elif thin and evidence.stamp == "end" and not evidence.at_close:
        evidence = alignment.Evidence(None)  # a thin stock often has no trade at the open
    stamp = declared or ("end" if evidence.certain else "start")
    notes.say(f"stamped at the {stamp}")
    if evidence.stamp not in (None, stamp):
        notes.warn(
            f"the stamps look like the {evidence.stamp} of each bar, judging by the open and "
            f"the close, but were read as its {stamp}; if so, give --stamp {evidence.stamp}"
        )
    elif stamp == "end" and not declared:
        notes.warn(
            "the stamps were read as the end of each bar, as sessions have a bar at the close and "
            "none at the open; --stamp settles it"
        )
    return stamp == "end"


def _report_misfit(
    misfit: alignment.Misfit, calendar: Calendar, zoneless: bool, zone_assumed: bool, notes: Notes
) -> None:
    fix = "give the zone of its stamps with --timezone, or give the right --calendar"
    if not zoneless:
        fix = "its stamps carry their zone, so the market is probably another; give its --calendar"
    message = (
        f"{MISFIT}: trading runs {_how_far(misfit.shift)} "
        f"than the sessions of {calendar.name}; {fix}"
    )
    if misfit.certain and zone_assumed:
        raise InputError(message)
    notes.warn(message)


def _refuse_other_hours(
    placed: _Placed, counts: Ints, calendar: Calendar, sessions: alignment.Stretches, ends: bool
) -> None:
    """Even if the calendar and zone were named: the few bars that fit would pass for sessions."""
    accepted, outside = counts[Verdict.ACCEPTED], counts[Verdict.OUTSIDE_SESSION]
    if not 0 < accepted < outside:
        return
    lengths = 60 * placed.minutes
    starts = alignment.bar_starts(sessions, placed.seconds, lengths, ends)
    if shift := alignment.filling_shift(sessions, starts, lengths):
        raise InputError(
            f"{MISFIT}: {calendar.name}'s sessions hold only {accepted:,} of the "
            f"{accepted + outside:,} bars of {placed.records.symbol}, which trades "
            f"{_how_far(shift)}; give its market's --calendar (or a column `calendar`), and "
            "check --timezone"
        )


def _how_far(shift: int) -> str:
    return f"about {abs(shift) / 3600:g} h {'earlier' if shift > 0 else 'later'}"


def _screen(
    placed: _Placed,
    calendar: Calendar,
    sessions: alignment.Stretches,
    ends: bool,
    now: float,
    notes: Notes,
) -> tuple[Rows, Ints]:
    records, seconds, minutes = placed
    values = dict(records.values)
    if not {"high", "low"} <= values.keys():
        values.pop("high", None), values.pop("low", None)
    if "volume" in values:  # -1 is how some feeds say that there is none
        values["volume"] = np.where(values["volume"] == -1, np.nan, values["volume"])
    exact = alignment.bar_starts(sessions, seconds, 60 * minutes, ends)
    starts = exact.astype(np.int64)
    if (fractional := starts != exact).any():  # which must stay off the grid
        starts[fractional] = starts[fractional] // 60 * 60 + 1
    bars, verdicts = np.empty(len(starts), BAR), np.empty(len(starts), np.uint8)
    lengths = np.flatnonzero(np.bincount(minutes)).tolist()
    for length in lengths:
        notes.say(_LENGTH_NAMES.get(length, f"{length}-minute bars, which set the sampling of RV"))
        rows = slice(None) if len(lengths) == 1 else minutes == length
        opens, highs, lows, volumes = (
            values[name][rows] if name in values else None
            for name in ("open", "high", "low", "volume")
        )
        screened = screen_bars(
            calendar, starts[rows], length, opens, highs, lows, values["close"][rows], volumes, now
        )
        if isinstance(rows, slice):
            bars, verdicts = screened.bars, screened.verdicts
        else:
            bars[rows], verdicts[rows] = screened.bars, screened.verdicts
    counts = np.bincount(verdicts, minlength=len(Verdict))
    for verdict in np.flatnonzero(counts).tolist():
        if verdict > Verdict.OUTSIDE_SESSION:
            notes.refuse(records.lines[verdicts == verdict], REASONS[Verdict(verdict)])
    if counts[Verdict.ACCEPTED] < len(bars):
        bars = take(bars, np.flatnonzero(verdicts == Verdict.ACCEPTED))
    if (np.diff(bars["start"]) <= 0).any():  # where the length of end-stamped bars changes
        bars = bars[np.unique(bars["start"], return_index=True)[1]]
    return bars, counts


def _report_verdicts(
    counts: Ints, calendar: Calendar, options: FileOptions, zone_assumed: bool, notes: Notes
) -> None:
    accepted, outside = counts[Verdict.ACCEPTED], counts[Verdict.OUTSIDE_SESSION]
    if counts[Verdict.INCONSISTENT_PRICES] > max(_TELLING_ROWS, counts.sum() / 2):
        raise InputError(f"in most rows {REASONS[Verdict.INCONSISTENT_PRICES]} (--columns)")
    if outside:
        notes.say(f"{counted(outside, 'bar')} outside the session left out")
    if outside and not accepted:
        message = f"no bar is in a session of {calendar.name}; check --calendar and --timezone"
        if zone_assumed or not options.calendar:
            raise InputError(message)
        notes.warn(message)
    elif not options.calendar and outside > 2 * accepted:
        notes.warn(
            f"most bars lie outside the sessions of {calendar.name}; if the market is another, "
            "give --calendar, such as FX, 24/7 or XLON"
        )
