"""A book's positions: `symbol` and `value`, negative for a short."""

import os

from volcast.errors import InputError
from volcast.files.sheets import parse_number, read_sheet


def read_positions(source: str | os.PathLike[str] | bytes) -> dict[str, float]:
    """From a file, or pasted text. The rows of one symbol are summed."""
    values: dict[str, float] = {}
    currencies = set()
    for place, row in read_sheet(source, ["symbol", "value"]).items():
        if not (symbol := row["symbol"]):
            raise InputError(f"{place}: the symbol is missing")
        currencies.add(row.get("currency", "").upper())
        if len(currencies - {""}) > 1:
            raise InputError(f"{place}: a second currency; convert every value to one")
        values[symbol] = values.get(symbol, 0.0) + parse_number(row["value"], place)
    if not values:
        raise InputError(f"{'the text' if isinstance(source, bytes) else source}: no positions")
    return values
