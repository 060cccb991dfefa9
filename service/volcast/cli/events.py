"""volcast events."""

from typing import TYPE_CHECKING, Annotated

from volcast.cli.connection import SomeSymbols, flag, with_client
from volcast.cli.output import Json, note, show, show_json
from volcast.cli.sheets import parse_date, parse_pairs, read_sheet
from volcast.errors import InputError

if TYPE_CHECKING:
    from volcast_client import Client


@with_client
def events(
    client: "Client",
    symbols: SomeSymbols = None,
    kind: Annotated[str | None, flag("NAME", "The kind to replace, such as earnings.")] = None,
    load: Annotated[
        str | None, flag("CSV", "Its dates: a column `date`, and optionally `symbol`.")
    ] = None,
    where: Annotated[
        list[str] | None, flag("COLUMN=VALUE", "Load only such rows. May be repeated.")
    ] = None,
    remove: Annotated[bool, flag(None, "Drop all its dates.", "--remove")] = False,
    json: Json = False,
) -> None:
    """List scheduled events, or load a calendar of them. Each takes earlier ones as its donors."""
    if bool(load) + remove != bool(kind) or (where and not load):
        raise InputError("to change events, give --kind and one of --load and --remove")
    if remove and not symbols:
        raise InputError("name the symbols to remove the events from")
    names = [client.get_symbol(name).name for name in symbols or ()]
    names = names or [each.name for each in client.list_symbols()]
    if kind:
        dates = _read(load, where or [], names, bool(symbols)) if load else dict.fromkeys(names, ())
        for name, days in dates.items():
            client.set_events(name, kind, days)
        names = list(dates)
        client.flush(names)
    for name in names:
        schedules = client.get_events(name)
        if json:
            show_json({"symbol": name, "events": schedules})
            continue
        for each, listed in schedules.items():
            show(f"{name}: {len(listed):,} {each} dates, {min(listed)} to {max(listed)}")
        if symbols and not schedules:
            show(f"{name}: no events")


def _read(path: str, where: list[str], names: list[str], named: bool) -> dict[str, tuple[str, ...]]:
    """The file's dates for each of the symbols that it covers."""
    filters = parse_pairs(where, "--where")
    found: dict[str | None, set[str]] = {}
    for place, row in read_sheet(path, ["date", *filters]).items():
        if filters.items() <= row.items():
            found.setdefault(row.get("symbol"), set()).add(parse_date(row["date"], place))
    if not found:
        raise InputError(f"{path}: no rows" + (" match --where" if filters else ""))
    if None in found:
        if not named:
            raise InputError(
                f"{path} has no column `symbol`; name the symbols that its dates are for"
            )
        return dict.fromkeys(names, tuple(sorted(found[None])))
    if named and (absent := [name for name in names if name not in found]):
        raise InputError(f"{path} has no dates for {', '.join(absent)}")
    dates = {name: tuple(sorted(found[name])) for name in names if name in found}
    if not dates:
        raise InputError(f"none of the symbols in {path} is registered")
    if not named and len(found) > len(dates):
        note(f"{path}: left out {len(found) - len(dates):,} symbols that are not registered")
    return dates
