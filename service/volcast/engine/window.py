"""A symbol's latest usable days, packed as they are stored, so that a close copies only the last.

A day has the Days columns, each member's next-day forecast, then the combined next-day and ten-day
forecasts. The first two columns, the variance and the return, are float64, and the rest float32.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from volcast.numeric import Floats, kernel

Singles = NDArray[np.float32]

_EXACT = 2
_CHUNK_BYTES = 4080
"""Just under a size class of Redis's allocator."""


def day_bytes(columns: int) -> int:
    return 4 * (columns + _EXACT)


def chunk_days(columns: int) -> int:
    return _CHUNK_BYTES // day_bytes(columns)


class Window(NamedTuple):
    columns: int
    first_chunk: int = 0
    chunks: tuple[bytes, ...] = ()
    """Chunk N starts at the usable day N * `chunk_days`. All but the last are full."""

    @property
    def start(self) -> int:
        return self.first_chunk * chunk_days(self.columns)

    def unpack(self, table: Floats) -> None:
        """Into the first days of a (columns, days) table."""
        packed = bytearray().join(self.chunks)
        singles = np.frombuffer(packed, np.float32)
        _unpack(singles, table)
        days = singles.reshape(-1, self.columns + _EXACT)
        table[:_EXACT, : len(days)] = days[:, : 2 * _EXACT].view(np.float64).T

    def extended(self, table: Floats, oldest: int) -> "Window":
        """With the days of a (columns, days) table, and less the chunks before the day `oldest`."""
        days = np.empty((table.shape[1], self.columns + _EXACT), np.float32)
        days[:, : 2 * _EXACT].view(np.float64)[:] = table[:_EXACT].T
        days[:, 2 * _EXACT :] = table[_EXACT:].T
        size = chunk_days(self.columns)
        packed, step = b"".join([*self.chunks[-1:], days.tobytes()]), size * day_bytes(self.columns)
        chunks = self.chunks[:-1] + tuple(
            [packed[at : at + step] for at in range(0, len(packed), step)]
        )
        return Window(self.columns, oldest // size, chunks[oldest // size - self.first_chunk :])


@kernel
def _unpack(singles: Singles, table: Floats) -> None:
    """The float32 columns. Each of the others takes two places in a day."""
    width = len(table) + _EXACT
    for column in range(_EXACT, len(table)):
        for day in range(len(singles) // width):
            table[column, day] = singles[day * width + _EXACT + column]
