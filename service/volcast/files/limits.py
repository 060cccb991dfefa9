"""The most that one file may hold."""

from volcast.errors import InputError

MAX_BYTES = 2**30
"""After decompression."""
MAX_ROWS = 20_000_000
MAX_COLUMNS = 10_000
MAX_CELLS = 200_000_000
MAX_SYMBOLS = 50_000


def check(count: int, limit: int, what: str) -> None:
    """Refuse a file that has too much of something."""
    if count > limit:
        raise InputError(f"it has more than the limit of {limit:,} {what}; split it into parts")
