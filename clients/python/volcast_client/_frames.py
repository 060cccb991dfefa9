"""DataFrames are read and sent by a loader, which the service's package offers by entry point."""

import dataclasses
from collections.abc import Callable

from volcast_client.v1.symbols_pb2 import Symbol


@dataclasses.dataclass(frozen=True)
class FrameReport:
    """What became of a DataFrame."""

    symbols: list[Symbol]
    """As they now stand. Check each one's `problem` and `open_date`."""
    understanding: str
    """How the frame was read."""
    warnings: list[str]
    refused: dict[int, str]
    """Why each unusable row was left out, by its position from 0."""


def frame_loader() -> Callable[..., FrameReport]:
    """A function of a Client, a frame and the options of `ingest_frame`."""
    from importlib.metadata import entry_points  # slow to load

    try:
        return entry_points(group="volcast_client.loaders")["frame"].load()
    except (KeyError, ImportError) as error:
        raise ImportError(
            "ingest_frame needs the service's package, volcast, whose reader it uses; install "
            "that, or pass the columns to ingest_bars or import_days"
        ) from error
