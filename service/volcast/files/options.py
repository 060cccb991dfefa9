"""What a user can say about a file, and the limits on what is read."""

from dataclasses import dataclass

from volcast.errors import InputError

MAX_BYTES = 2**30
"""After decompression."""
MAX_ROWS = 20_000_000
MAX_COLUMNS = 10_000
MAX_CELLS = 200_000_000
MAX_SYMBOLS = 50_000

UNNAMED = "UNNAMED"
"""The symbol of rows that neither the options, nor a column, nor a file name gives a name."""

_CHOICES = {
    "stamp": ("start", "end"),
    "bar_minutes": (1, 5),
    "date_order": ("dmy", "mdy", "ymd"),
    "decimal": ("point", "comma"),
    "units": ("decimal", "percent"),
}


@dataclass(frozen=True)
class FileOptions:
    """Each field is the flag of the same name. None leaves it to the reader."""

    symbol: str | None = None
    calendar: str | None = None
    timezone: str | None = None
    stamp: str | None = None
    bar_minutes: int | None = None
    columns: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    units: str | None = None

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if (value := getattr(self, name)) not in (None, *choices):
                allowed = " or ".join(map(str, choices))
                raise InputError(f"--{name.replace('_', '-')} must be {allowed}, not {value!r}")


def check_limit(count: int, limit: int, what: str) -> None:
    """Refuse a file that has too much of something."""
    if count > limit:
        raise InputError(f"it has more than the limit of {limit:,} {what}; split it into parts")
