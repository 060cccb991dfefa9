"""Symbols and their settings."""

import asyncio
import bisect
import dataclasses

from volcast import logs
from volcast.engine.settings import DEFAULT_MEMBERS, ModelSettings
from volcast.errors import ConflictError, InputError, LimitError, unknown_symbol
from volcast.market.calendars import DEFAULT_CALENDAR
from volcast.market.symbols import check_symbol
from volcast.server.auth import Role
from volcast.server.changes import change_of
from volcast.server.handlers.parts import Parts, page_size, symbol_message
from volcast.server.rpc import needs
from volcast.settings import Settings
from volcast.store.catalog import Registration
from volcast_client.v1 import symbols_pb2 as pb
from volcast_client.v1.revisions_pb2 import CAUSE_DELETE, CAUSE_RENAME, CAUSE_SETTING, Change


class SymbolHandlers:
    def __init__(self, parts: Parts) -> None:
        self._shards = parts.store.database.shards
        self._catalog, self._cache = parts.store.catalog, parts.cache
        self._parts, self._clock = parts, parts.clock
        self._calendars = parts.store.calendars
        self._defaults = default_models(parts.settings)
        self._max_symbols = parts.settings.max_symbols

    @needs(Role.WRITE)
    async def register_symbol(self, request: pb.RegisterSymbolRequest) -> pb.RegisterSymbolResponse:
        symbol, created = request.symbol, False
        check_symbol(symbol)
        wanted = request.calendar or DEFAULT_CALENDAR
        calendar, calendars = await self._calendars.find(wanted, self._shards.of(symbol))
        new = Registration(calendar, _changed(self._defaults, request.models))
        if not await self._catalog.statuses([symbol]):
            if (await self._catalog.counts()).total() >= self._max_symbols:
                raise LimitError(
                    f"there are {self._max_symbols:,} symbols, which is the limit; delete some or "
                    "raise VOLCAST_MAX_SYMBOLS"
                )
            await self._calendars.refresh(calendar, calendars)
            created = await self._catalog.swap(
                symbol, None, new, Change(), not request.models.measure
            )
        status = await self._catalog.status(symbol)
        held = status.registration
        if request.calendar and calendar != held.calendar:
            raise ConflictError(
                f"{symbol} is registered with the calendar {held.calendar}, not {calendar}; use "
                "that one, or delete the symbol first"
            )
        if _changed(held.settings, request.models) != held.settings:
            raise ConflictError(f"{symbol} is registered with other models; update it instead")
        await self._catalog.confirm(symbol)
        return pb.RegisterSymbolResponse(symbol=symbol_message(symbol, status), created=created)

    @needs(Role.ADMIN)
    async def update_symbol(self, request: pb.UpdateSymbolRequest) -> pb.UpdateSymbolResponse:
        # Naming a measure, even the one in use, takes the choice away from the server.
        choose = False if request.models.measure else None
        names = ", ".join(field.name for field, _ in request.models.ListFields())
        change = change_of(CAUSE_SETTING, request.reason, names)
        while True:
            status = await self._catalog.status(request.symbol)
            old = status.registration
            new = old._replace(settings=_changed(old.settings, request.models))
            if new == old and choose is None:
                await self._catalog.confirm(request.symbol)
                return pb.UpdateSymbolResponse(symbol=symbol_message(request.symbol, status))
            if await self._catalog.swap(request.symbol, old, new, change, choose):
                choose = None
                logs.info("symbol_updated", symbol=request.symbol, **vars(new.settings))

    @needs(Role.READ)
    async def get_symbol(self, request: pb.GetSymbolRequest) -> pb.GetSymbolResponse:
        status = await self._catalog.status(request.symbol)
        return pb.GetSymbolResponse(symbol=symbol_message(request.symbol, status))

    @needs(Role.READ)
    async def list_symbols(self, request: pb.ListSymbolsRequest) -> pb.ListSymbolsResponse:
        names = await self._catalog.names()
        first = bisect.bisect_right(names, request.page_token)
        page = names[first : first + page_size(request.page_size)]
        statuses = await self._catalog.statuses(page)
        return pb.ListSymbolsResponse(
            symbols=[symbol_message(name, statuses[name]) for name in page if name in statuses],
            next_page_token=page[-1] if first + len(page) < len(names) else "",
        )

    @needs(Role.ADMIN)
    async def rename_symbol(self, request: pb.RenameSymbolRequest) -> pb.RenameSymbolResponse:
        old, new = request.symbol, request.new_symbol
        check_symbol(new)
        if old == new:
            raise InputError(f"{old} has that name already")
        change = change_of(CAUSE_RENAME, request.reason, f"{old} to {new}")
        # A caller that gives up must not leave the symbol between its names.
        await asyncio.shield(self._parts.store.renames.rename(old, new, change, self._clock()))
        await asyncio.shield(self._parts.store.series.rename_source(old, new, change))
        logs.info("symbol_renamed", symbol=old, name=new, caller=change.caller)
        await self._parts.up_to_date([new])
        return pb.RenameSymbolResponse(symbol=symbol_message(new, await self._catalog.status(new)))

    @needs(Role.ADMIN)
    async def delete_symbol(self, request: pb.DeleteSymbolRequest) -> pb.DeleteSymbolResponse:
        symbol, change = request.symbol, change_of(CAUSE_DELETE, request.reason)
        # Once it is known to exist, finding nothing means that an unanswered try has deleted it.
        registered = await self._catalog.statuses([symbol])
        deleted = await self._catalog.delete(symbol, change, self._clock(), request.purge)
        if not (registered or deleted):
            raise unknown_symbol(symbol)
        await self._parts.store.moves.move_now(symbol)
        logs.info("symbol_deleted", symbol=symbol, purged=request.purge, caller=change.caller)
        await self._cache.sync()
        return pb.DeleteSymbolResponse()


def default_models(settings: Settings) -> ModelSettings:
    members = tuple(settings.default_members) or DEFAULT_MEMBERS
    return ModelSettings(members, settings.default_combination, settings.default_window)


def _changed(settings: ModelSettings, given: pb.ModelSettings) -> ModelSettings:
    changes = {field.name.removesuffix("_sessions"): value for field, value in given.ListFields()}
    if given.members:
        changes["members"] = tuple(given.members)
    return dataclasses.replace(settings, **changes)
