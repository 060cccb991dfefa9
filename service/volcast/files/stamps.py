"""From a column of dates and times, or one of each, to seconds since 1970."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from volcast.files import dates
from volcast.files.notes import Notes
from volcast.files.numbers import plain_numbers
from volcast.files.tables import Cells, distinct, is_text
from volcast.files.zones import find_zone, get_zone
from volcast.numeric import Floats, Ints

DAY = 86_400
_EARLIEST, _LATEST = -170 * 365 * DAY, 230 * 365 * DAY
_EPOCH_UNITS = {"seconds": 1, "milliseconds": 1e3, "microseconds": 1e6, "nanoseconds": 1e9}
_SPREADSHEET_1970 = 25_569


class Stamps(NamedTuple):
    """NaN `clock` is unreadable. NaN `offset` is a stamp that does not give its zone."""

    clock: Floats
    """The time as written, counted as if it were UTC."""
    offset: Floats


class _Zones(NamedTuple):
    """The zones that stamps name, and each row's place among them."""

    names: list[str]
    codes: Ints


_NO_ZONES = _Zones([], np.zeros(0, int))


def read_stamps(cells: Cells, times: Cells | None, order: str | None, notes: Notes) -> Stamps:
    """`times` is a separate column with the time of day."""
    zones = _NO_ZONES
    if pa.types.is_timestamp(cells.type):
        clock, offset = _typed(cells)
    elif holds_numbers(cells):
        clock, offset = _numeric(plain_numbers(cells), notes)
    else:
        clock, zones = _written(cells, order, notes)
        offset = np.full(len(clock), np.nan)
    if times is not None:
        seconds, zones_of_times = _times_of_day(_as_clock_text(times))
        clock = np.floor(clock / DAY) * DAY + seconds
        zones = zones_of_times if any(zones_of_times.names) else zones
    clock = np.where((clock > _EARLIEST) & (clock < _LATEST), clock, np.nan)
    for code, name in enumerate(zones.names):
        if name and (zone := find_zone(name)):
            rows = zones.codes == code
            offset[rows] = clock[rows] - zone.to_utc(clock[rows])
    return Stamps(clock, offset)


def holds_numbers(cells: Cells) -> bool:
    """Whether most of a column is plain numbers."""
    if not is_text(cells):
        return not pa.types.is_timestamp(cells.type)
    sample = cells.take(np.arange(0, len(cells), 1 + len(cells) // 100))
    return bool(np.isfinite(plain_numbers(sample)).mean() > 0.5)


def _typed(cells: Cells) -> Stamps:
    per_second = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}[cells.type.unit]
    seconds = np.round(plain_numbers(cells.cast(pa.int64())) / per_second, 3)
    if cells.type.tz is None:
        return Stamps(seconds, np.full(len(seconds), np.nan))
    seconds = np.where((seconds > _EARLIEST) & (seconds < _LATEST), seconds, np.nan)
    clock = (find_zone(cells.type.tz) or get_zone("UTC")).to_clock(seconds)
    return Stamps(clock, clock - seconds)


def _numeric(values: Floats, notes: Notes) -> Stamps:
    """The forms differ in size, so each row speaks for itself: vendors change units mid-file."""
    clock, offset = np.full((2, len(values)), np.nan)
    for name, unit in _EPOCH_UNITS.items():
        rows = (values >= 3e8 * unit) & (values < 5e9 * unit)
        if rows.any():
            notes.say(f"epoch {name}")
            clock[rows], offset[rows] = np.round(values[rows] / unit, 3), 0
    for scale in (1, 1e4, 1e6):  # YYYYMMDD, then HHMM or HHMMSS
        rows = (values >= 19e6 * scale) & (values < 21e6 * scale) & (values == np.floor(values))
        if rows.any():
            days, time = np.divmod(values[rows], scale)
            days, places = np.unique(days.astype(np.int64), return_inverse=True)
            days = dates.read_dates(list(map(str, days)), None, notes)[places]
            hour, minute, second = _sexagesimal(time * (1e6 / scale))
            valid = (hour <= 24) & (minute < 60) & (second < 60)
            clock[rows] = np.where(valid, days * DAY + hour * 3600 + minute * 60 + second, np.nan)
    rows = (values > 10_000) & (values < 80_000)
    if rows.mean() > 0.5:
        notes.say("spreadsheet serial dates")
        seconds = (values[rows] - _SPREADSHEET_1970) * DAY
        # Five decimals of a day, as spreadsheets often show, are only good to a second.
        minutes = np.round(seconds / 60) * 60
        clock[rows] = np.where(abs(seconds - minutes) < 0.9, minutes, np.round(seconds))
    return Stamps(clock, offset)


def _sexagesimal(hhmmss: Floats) -> tuple[Floats, Floats, Floats]:
    return hhmmss // 10_000, hhmmss // 100 % 100, hhmmss % 100


def _written(cells: Cells, order: str | None, notes: Notes) -> tuple[Floats, _Zones]:
    if pc.all(pc.match_substring_regex(cells, r"^\d{4}-\d\d-\d\d")).as_py():
        # Several times faster than the general pattern.
        day, rest = pc.utf8_slice_codeunits(cells, 0, 10), pc.utf8_slice_codeunits(cells, 10)
    else:
        parts = pc.extract_regex(cells, dates.DATE_AND_REST)
        day, rest = (part.fill_null("") for part in parts.flatten())
    texts, places = distinct(day)
    seconds, zones = _times_of_day(rest)
    return dates.read_dates(texts, order, notes)[places] * DAY + seconds, zones


def _times_of_day(cells: Cells) -> tuple[Floats, _Zones]:
    """Each row's seconds since midnight."""
    texts, places = distinct(cells)
    seconds, named = zip(*map(dates.read_time, texts), strict=True)
    names, codes = np.unique(named, return_inverse=True)
    return np.array(seconds)[places], _Zones(names.tolist(), codes[places])


def _as_clock_text(times: Cells) -> Cells:
    """A number such as 930 or 93000 has lost its leading zeros. A blank is no time at all."""
    if not holds_numbers(times):
        texts = pc.replace_substring_regex(times.cast(pa.large_string()), "^0 days ", "")
        return pc.if_else(pc.equal(texts, ""), "?", texts)
    values, places = np.unique(np.nan_to_num(plain_numbers(times), nan=-1), return_inverse=True)
    digits = 4 if np.quantile(values[places], 0.95) <= 2400 else 6
    texts = [
        f"{value:0{digits}.0f}" if value >= 0 and value % 1 == 0 else "?"
        for value in values.tolist()
    ]
    return pa.array(texts, pa.large_string()).take(places)
