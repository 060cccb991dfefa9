"""What a user can say about a session, beyond its prices."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from volcast.numeric import Rows

SMALLEST_SPLIT = 0.15
"""In logs. A declared ratio nearer to one is a dividend."""


class Amendment(NamedTuple):
    """NaN where nothing was said."""

    official_close: float = math.nan
    split_ratio: float = math.nan
    """New shares for each old one at the open. 1 says that a move like a split's was real."""
    dividend: float = math.nan
    """Cash for each share held at the last close, on its ex-date."""
    roll_gap: float = math.nan
    """At the last close, the price of the contract that is rolled into less that of the old one."""

    @property
    def price_adjustment(self) -> float:
        """What the dividend and the roll add to the last close."""
        cash = [each for each in (self.roll_gap, -self.dividend) if not math.isnan(each)]
        return sum(cash) if cash else math.nan

    def given(self) -> dict[str, float]:
        return {name: value for name, value in self._asdict().items() if not math.isnan(value)}

    def updated(self, other: "Amendment") -> "Amendment":
        return self._replace(**other.given())


def amend(rows: Rows, amendments: Mapping[int, Amendment]) -> None:
    """Write each date's amendment into its MEASURES row, in place of any earlier one."""
    dates = rows["date"]
    rows["official_close"] = rows["declared_ratio"] = rows["price_adjustment"] = math.nan
    for date, said in amendments.items():
        if (at := dates.searchsorted(date)) < len(rows) and dates[at] == date:
            row = rows[at]
            row["official_close"], row["declared_ratio"] = said.official_close, said.split_ratio
            row["price_adjustment"] = said.price_adjustment
