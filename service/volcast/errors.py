"""The errors that users are meant to see. Each message names the cause and, if any, the fix."""

from collections.abc import Sequence

_MOST_LISTED = 5


class InputError(ValueError):
    """Bad input."""


class ServiceError(Exception):
    """A sound request that cannot be met."""


class NotFoundError(ServiceError):
    """There is no such symbol, session or forecast."""


class NotReadyError(ServiceError):
    """Something else must happen first."""


class ConflictError(ServiceError):
    """The symbol exists with other settings."""


class RewriteError(ServiceError):
    """A load would change stored history wholesale."""


class LimitError(ServiceError):
    """A stated limit was reached."""


class CursorTooOldError(ServiceError):
    """Events after a subscriber's cursor are no longer kept."""


class UnavailableError(ServiceError):
    """Worth retrying. A write may or may not have been stored."""


class NewerFormatError(ServiceError):
    """The data was written by a later release."""


class ColdTierError(ServiceError):
    """A part of the record that has left Redis cannot be had."""


class NoColdTierError(ColdTierError):
    """This replica has no cold tier, or not the store's own."""


class ColdUnavailableError(ColdTierError):
    """Its folder or bucket fails. Worth retrying."""


class ColdFileError(ColdTierError):
    """One of its files is missing or damaged."""


def unknown_symbol(symbol: str) -> NotFoundError:
    return NotFoundError(
        f"unknown symbol {symbol[:80]!r}; register it, or load its history with volcast ingest"
    )


def first_few(names: Sequence[str]) -> str:
    """A list for a message: A, B, C, D, E and 1,200 more."""
    others = len(names) - _MOST_LISTED
    return ", ".join(names[:_MOST_LISTED]) + (f" and {others:,} more" if others > 0 else "")
