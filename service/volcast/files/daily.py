"""From rows of numbers to the MEASURES rows of imported daily history."""

import numpy as np

from volcast.errors import InputError
from volcast.files.notes import Notes
from volcast.files.options import FileOptions
from volcast.files.rows import Records, last_of_each
from volcast.files.stamps import DAY
from volcast.files.tables import share
from volcast.files.zones import get_zone
from volcast.market.amendments import SMALLEST_SPLIT
from volcast.market.calendars import Calendar
from volcast.market.measures import DAILY_COLUMNS, RETURN_COLUMNS, VARIANCE_COLUMNS, daily_measures
from volcast.numeric import Floats, Rows

# As decimals, these medians would be moves of 14% on an ordinary day.
_LARGEST_USUAL_VARIANCE, _LARGEST_USUAL_RETURN = 0.02, 0.14
_LARGEST_VOLUME = 1e30
_LONGEST_USUAL_GAP = 4
_TELLING_ROWS = 20
_FRIDAY, _SUNDAY = 1, 3  # 1970-01-01 was a Thursday


def read_days(
    found: list[Records], calendar: Calendar | None, options: FileOptions, now: float, notes: Notes
) -> dict[str, Rows]:
    """Each symbol's days, sorted by unique date and not yet linked."""
    notes.say("daily rows")
    notes.say(f"calendar {calendar.name}" if calendar else "no calendar")
    days = {each.symbol: _read(each, calendar, options, now, notes) for each in found}
    return {symbol: rows for symbol, rows in days.items() if len(rows)}


def _read(
    records: Records, calendar: Calendar | None, options: FileOptions, now: float, notes: Notes
) -> Rows:
    dates = _dates(records, options.timezone or (calendar.timezone if calendar else None))
    order = last_of_each(records, dates, notes)
    records, dates = records.take(order), dates[order]
    gaps = np.diff(dates)
    if len(dates) > 3 and share(gaps <= _LONGEST_USUAL_GAP) < 0.3:
        gap = np.quantile(gaps, 0.25)
        if gap > _LONGEST_USUAL_GAP and not notes.precedent("daily"):
            raise InputError(f"its rows are {gap:.0f} or more days apart; give daily rows or bars")
    elif len(dates) >= _TELLING_ROWS:
        notes.shown["daily"] = True
    usable = dates <= now / DAY + 1
    notes.refuse(records.lines[~usable], "the date is in the future")
    if calendar:
        known = np.isin(dates, calendar.table["date"])
        notes.refuse(records.lines[~known], f"the date is not a session of {calendar.name}")
        usable &= known
    if not usable.all():
        records, dates = records.take(usable), dates[usable]
    values = _in_decimals(_with_splits(records.values), options.units, records.symbol, notes)
    if "volume" in values:  # 0 and -1 are how vendors say that they have none
        known = (values["volume"] > 0) & (values["volume"] < _LARGEST_VOLUME)
        values = values | {"volume": np.where(known, values["volume"], np.nan)}
    columns = {name: values[name] for name in DAILY_COLUMNS if name in values}
    rows, problems = daily_measures(dates, **columns)
    for place, reason in problems.items():
        notes.refuse(records.lines[place : place + 1], reason)
    return rows


def _dates(records: Records, zone: str | None) -> Floats:
    """Midnight names its own date. Any other instant has the date of the market's clocks."""
    instants = ~np.isnan(records.offset) & (records.clock % DAY != 0)
    if not instants.any():
        return records.clock // DAY
    clock = records.clock.copy()
    if zone:
        clock[instants] = get_zone(zone).to_clock((clock - records.offset)[instants])
    weekdays = clock // DAY % 7
    if (weekdays == _SUNDAY).sum() > 1 + 4 * (weekdays == _FRIDAY).sum() and not zone:
        raise InputError(
            "its days run from Sunday to Thursday, as when an eastern midnight is written in UTC; "
            "give the market's --calendar or --timezone"
        )
    return clock // DAY


def _with_splits(values: dict[str, Floats]) -> dict[str, Floats]:
    if "split_ratio" in values:  # 0 is how some vendors say that there was none
        return values | {
            "split_ratio": np.where(values["split_ratio"] == 0, 1, values["split_ratio"])
        }
    if "adjusted_close" not in values:
        return values
    with np.errstate(all="ignore"):
        step = np.diff(np.log(values["adjusted_close"] / values["close"]), prepend=np.nan)
        ratio = np.where(abs(step) > SMALLEST_SPLIT, np.exp(step), 1.0)
    # Where the two closes never part, the adjusted one is no witness that a fall was real.
    witness = np.isfinite(step) & (abs(step) > 1e-9).any()
    return values | {"split_ratio": np.where(witness, ratio, np.nan)}


def _in_decimals(
    values: dict[str, Floats], units: str | None, symbol: str, notes: Notes
) -> dict[str, Floats]:
    if units == "percent":
        notes.say("in percent")
        powers = dict.fromkeys(RETURN_COLUMNS, 1) | dict.fromkeys(VARIANCE_COLUMNS, 2)
        powers["quarticity"] = 4
        values = {name: each / 100.0 ** powers.get(name, 0) for name, each in values.items()}
    variance, move = (_typical(values.get(name)) for name in ("realized_variance", "close_return"))
    for name, size, largest in (
        ("realized variance", variance, _LARGEST_USUAL_VARIANCE),
        ("return", move, _LARGEST_USUAL_RETURN),
    ):
        if size > largest and not units:
            raise InputError(
                f"the typical {name} of {symbol} is {size:.3g}, too large for one day in decimals; "
                "give --units percent if returns are in percent and variances in percent squared, "
                "or --units decimal if it is true; an annualized figure must be made daily first"
            )
    if len(values.get("close_return", ())) >= _TELLING_ROWS and variance > 0:
        ratio = move / np.sqrt(variance)
        if ratio > 10 or 0 < ratio < 0.15:
            notes.warn(
                f"{symbol}: returns are {ratio:.2g} times the size that the realized variance "
                "implies; check that both have the same units, and that it is not a volatility"
            )
    return values


def _typical(values: Floats | None) -> float:
    """The median size of the values that are known; NaN if none is."""
    known = values[np.isfinite(values)] if values is not None else np.zeros(0)
    return float(np.median(abs(known))) if len(known) else np.nan
