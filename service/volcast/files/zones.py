"""Time zones as users and files name them."""

import datetime
import functools
import re
import zoneinfo
from typing import NamedTuple

import numpy as np
import pandas as pd

from volcast.errors import InputError
from volcast.files.notes import quoted
from volcast.numeric import Floats

# Only abbreviations with one meaning: CST, IST and BST each have several.
_ABBREVIATIONS = {
    "": "UTC",
    "z": "UTC",
    "gmt": "UTC",
    "et": "America/New_York",
    "ct": "America/Chicago",
    "pt": "America/Los_Angeles",
    "est": "-5",
    "edt": "-4",
    "cdt": "-5",
    "pst": "-8",
    "pdt": "-7",
    "cest": "+2",
    "eest": "+3",
    "msk": "+3",
    "hkt": "+8",
    "sgt": "+8",
    "jst": "+9",
    "kst": "+9",
}
_NAME_AND_OFFSET = re.compile(r"(.*?)(?:([-+])([01]?\d)(?::?([0-5]\d))?)?", re.S | re.A)


class Zone(NamedTuple):
    """Clocks that run `ahead` seconds ahead of those of `base`."""

    base: datetime.tzinfo
    ahead: int = 0

    def to_utc(self, clock: Floats, second_pass: bool = False) -> Floats:
        """NaN for a reading that the clocks skip. One that they repeat has two passes."""
        moved = clock - self.ahead
        if self.base is datetime.UTC:
            return moved
        times = _whole_seconds(moved)
        summer = np.full(len(times), not second_pass)
        placed = times.tz_localize(self.base, ambiguous=summer, nonexistent="NaT")
        return moved + (placed.tz_convert(None) - times).total_seconds().to_numpy()

    def to_clock(self, utc: Floats) -> Floats:
        times = _whole_seconds(utc)
        shown = times.tz_localize("UTC").tz_convert(self.base).tz_localize(None)
        return utc + (shown - times).total_seconds().to_numpy() + self.ahead


def find_zone(name: str) -> Zone | None:
    """An IANA zone, an offset such as UTC+2, or both: America/New_York+7 is most FX brokers'."""
    wanted = name.strip().lower()
    wanted = _ABBREVIATIONS.get(wanted, wanted).lower()
    found = _NAME_AND_OFFSET.fullmatch(wanted)
    assert found
    base, sign, hours, minutes = found.groups()
    ahead = int(f"{sign}1") * (3600 * int(hours) + 60 * int(minutes or 0)) if sign else 0
    if base in ("", "utc", "gmt"):
        return Zone(datetime.UTC, ahead)
    if wanted in _known_zones():
        return Zone(zoneinfo.ZoneInfo(_known_zones()[wanted]))
    return Zone(zoneinfo.ZoneInfo(_known_zones()[base]), ahead) if base in _known_zones() else None


def get_zone(name: str) -> Zone:
    if zone := find_zone(name):
        return zone
    raise InputError(
        f"unknown --timezone {quoted(name)}; give a name such as America/New_York or UTC, or an "
        "offset such as UTC+2"
    )


@functools.cache
def _known_zones() -> dict[str, str]:
    # "localtime" is the host's zone, on which no result may depend.
    return {name.lower(): name for name in zoneinfo.available_timezones() - {"localtime"}}


def _whole_seconds(seconds: Floats) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(np.floor(np.nan_to_num(seconds)).astype(np.int64).view("M8[s]"))
