"""Reads each symbol with the calendar that it has on the server, or else is about to get."""

from pathlib import Path

from volcast.errors import InputError
from volcast.files import UNNAMED, FileOptions, Reading
from volcast.files.calendars import Calendars, read_definition
from volcast.files.intraday import MISFIT
from volcast.loader.calendar_messages import define_if_new, fetch_calendar
from volcast.market.calendars import DEFAULT_CALENDAR, Calendar
from volcast.market.definitions import is_file
from volcast_client import Client, NotFoundError


class OtherCalendarError(InputError):
    """The symbol is registered on another calendar than the one that was named."""


class ServerCalendars(Calendars):
    def __init__(self, client: Client, options: FileOptions) -> None:
        super().__init__(options)
        self._client = client
        self._for_new = self.get(options.calendar or DEFAULT_CALENDAR)
        self.registered = _registered(client, options.symbol)
        """The calendar of each symbol that the server had when the load began."""

    def stated_for(self, symbol: str) -> str | None:
        name = self.registered.get(symbol, self._for_new.name)
        if name == self._for_new.name:
            return self.options.calendar
        if self.options.calendar:
            raise OtherCalendarError(
                f"{symbol} is registered on the calendar {name}, not {self._for_new.name}; leave "
                "the calendar out, or delete the symbol first"
            )
        return name

    def is_settled(self, symbol: str) -> bool:
        return super().is_settled(symbol) or symbol in self.registered

    def _find(self, given: str) -> Calendar:
        if is_file(given):
            definition = read_definition(Path(given))
            define_if_new(self._client, definition)
            given = definition.name
        return fetch_calendar(self._client, given)

    def check(self, reading: Reading) -> None:
        symbols = {each.symbol for each in reading.series}
        if UNNAMED in symbols and not self.options.symbol:
            raise InputError("the rows do not name their symbol; give it as an option")
        if not self.options.calendar:
            self._warn_of_other_dates(reading)
            if symbols - self.registered.keys():
                _check_assumption(reading)

    def _warn_of_other_dates(self, reading: Reading) -> None:
        """With no calendar named, every daily row is kept, as in a backtest."""
        name = self._for_new.name
        for each in reading.series:
            if not each.calendar and (others := self._for_new.count_other_dates(each.days["date"])):
                reading.warnings.append(
                    f"{each.symbol} has rows on dates that are not sessions of {name} ({others:,} "
                    f"in all). They are kept, but its target dates follow {name}; if its market "
                    "is another, delete it and send it again with --calendar"
                )


def _registered(client: Client, symbol: str | None) -> dict[str, str]:
    try:
        known = [client.get_symbol(symbol)] if symbol else client.list_symbols()
    except NotFoundError:
        return {}
    return {each.name: each.calendar for each in known}


def _check_assumption(reading: Reading) -> None:
    """A symbol keeps its calendar for good, so a doubtful default is not enough to register it."""
    for warning in reading.warnings:
        if MISFIT in warning and DEFAULT_CALENDAR in warning:
            raise InputError(
                f"{warning}. Nothing was sent; name the calendar, even if it is {DEFAULT_CALENDAR}"
            )
