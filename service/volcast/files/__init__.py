"""Reading users' files and DataFrames, and writing CSV."""

import importlib
from typing import TYPE_CHECKING, Any

from volcast.files.writing import write_csv

if TYPE_CHECKING:
    from volcast.files.options import UNNAMED, FileOptions
    from volcast.files.reading import Reading, Series, merge, read_file, read_frame

__all__ = [
    "UNNAMED",
    "FileOptions",
    "Reading",
    "Series",
    "merge",
    "read_file",
    "read_frame",
    "write_csv",
]


def __getattr__(name: str) -> Any:
    """Load the reader on first use: a command that only writes CSV must start at once."""
    if name not in __all__:
        raise AttributeError(name)
    module = "options" if name in ("UNNAMED", "FileOptions") else "reading"
    return getattr(importlib.import_module(f"volcast.files.{module}"), name)
