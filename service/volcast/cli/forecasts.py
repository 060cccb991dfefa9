"""volcast forecast and volcast watch."""

import datetime
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Any

import typer

from volcast.cli import listing
from volcast.cli.connection import SomeSymbols, flag, with_client
from volcast.cli.nowcasts import watch_nowcasts, watch_portfolio
from volcast.cli.output import Json, note, number, plain, show, show_json, table
from volcast.errors import InputError, first_few
from volcast.views import FORECAST_COLUMNS, forecast_json, quality_of, value_at_risk

if TYPE_CHECKING:
    from volcast_client import Client, Forecast, Revision


@with_client
def forecast(
    client: "Client",
    symbols: listing.Patterns = None,
    json: Json = False,
    as_of: Annotated[
        str | None,
        flag("DATE|TIME", "The forecast of the last close by a date, or the one served at a time."),
    ] = None,
    revision: Annotated[
        int | None,
        typer.Option(metavar="N", min=1, max=2**31 - 1, help="With --as-of, a revision."),
    ] = None,
    sort: listing.Sort = None,
    limit: listing.Limit = None,
    only_doubtful: listing.OnlyDoubtful = False,
    csv: listing.Csv = False,
    output: listing.Output = None,
) -> None:
    """Show named symbols' forecasts in full, or a table of all or of those that match."""
    listing.check_flags(FORECAST_COLUMNS, sort, json, csv or bool(output))
    given = symbols or ["*"]
    by_pattern = any(map(listing.is_pattern, given))
    names = listing.matching(
        given, [each.name for each in client.list_symbols()] if by_pattern else []
    )
    if revision and (not as_of or _is_time(as_of)):
        raise InputError("--revision needs --as-of, the date of the close")
    found, missing = (
        _past_forecasts(client, names, as_of, revision)
        if as_of
        else listing.latest_forecasts(client, names)
    )
    chosen = [each for each in found.values() if not only_doubtful or listing.is_doubtful(each)]
    chosen = listing.arranged(chosen, FORECAST_COLUMNS, sort, limit)
    if csv or output:
        listing.write_rows(chosen, FORECAST_COLUMNS, output)
    elif json:
        for each in chosen:
            show_json(forecast_json(each))
    elif chosen and (set(names) != set(given) or sort or only_doubtful):
        show(*_listing(chosen))
    else:
        for place, each in enumerate(chosen):
            show(*[""][:place], *describe(each))
    if only_doubtful and not chosen and found:
        note(f"all {len(found):,} forecasts are good")
    _tell_missing(missing, given, bool(found))


def _past_forecasts(
    client: "Client", names: list[str], as_of: str, revision: int | None
) -> tuple[dict[str, "Forecast"], dict[str, Any]]:
    from volcast_client import FailedPreconditionError, NotFoundError

    time = _parse_time(as_of) if _is_time(as_of) else None
    found, missing = {}, {}
    for name in names:
        try:
            found[name] = client.get_forecast(
                name, as_of_date=None if time else as_of, revision=revision, as_of_time=time
            )
        except (FailedPreconditionError, NotFoundError) as error:
            missing[name] = error
    return found, missing


def _tell_missing(missing: dict[str, Any], given: list[str], any_found: bool) -> None:
    """A symbol that was named must have a forecast. One that only matched need not."""
    for symbol in (named := [name for name in given if name in missing]):
        problem = missing[symbol]
        note(f"error: {problem}" if symbol in str(problem) else f"error: {symbol}: {problem}")
    if others := [name for name in missing if name not in given]:
        note(f"no forecast for {first_few(others)}; `volcast symbols --only-doubtful` says why")
    if named:
        raise typer.Exit(1)
    if not any_found:
        raise InputError("there is no forecast to show")


def _listing(forecasts: list["Forecast"]) -> list[str]:
    rows = [
        (
            each.symbol,
            each.target_date + " STALE" * each.stale,
            f"{each.annualized_volatility:7.2%}",
            number(value_at_risk(each), "6.2%"),
            quality_of(each),
            "; ".join(each.quality_reasons),
        )
        for each in forecasts
    ]
    return table([("symbol", "for", "volatility", "99% VaR", "quality", "reasons"), *rows])


def _is_time(as_of: str) -> bool:
    return len(as_of) > len("2024-11-05")


@with_client
def watch(
    client: "Client",
    symbols: SomeSymbols = None,
    json: Json = False,
    cursor: Annotated[
        str | None, flag("TEXT", "Go on after the line of --json that had this cursor.")
    ] = None,
    count: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Stop after showing this many.")
    ] = None,
    withdrawals: Annotated[
        bool, flag(None, "With --json, write withdrawals as objects too.", "--withdrawals")
    ] = False,
    nowcasts: Annotated[bool, flag(None, "Show nowcasts instead.", "--nowcasts")] = False,
    alarms: Annotated[bool, flag(None, "Show alarms instead, each once.", "--alarms")] = False,
    portfolio: Annotated[
        str | None, flag("NAME", "With --nowcasts, show a stored portfolio's.")
    ] = None,
) -> None:
    """Show the current forecasts, then each new one as it is published."""
    if portfolio and (symbols or not nowcasts):
        raise InputError("--portfolio needs --nowcasts, and no symbols")
    if nowcasts or alarms:
        if cursor or withdrawals or (nowcasts and alarms):
            raise InputError("give --nowcasts or --alarms, without --cursor or --withdrawals")
        if portfolio:
            watch_portfolio(client, portfolio, json, count)
        else:
            watch_nowcasts(client, symbols, alarms, json, count)
        return
    shown, waiting = 0, False
    with client.subscribe(symbols or None, cursor=cursor) as subscription:
        for event in subscription.events():
            if event.HasField("heartbeat") and not waiting:
                waiting = True
                note("up to date; waiting for new forecasts (Ctrl-C stops)")
            if event.HasField("withdrawal"):
                if json and withdrawals:
                    show_json(plain(event.withdrawal) | {"cursor": subscription.cursor})
                else:
                    (note if json else show)(_withdrawn(event.withdrawal))
            if not event.HasField("forecast"):
                continue
            if json:
                show_json(forecast_json(event.forecast) | {"cursor": subscription.cursor})
            else:
                show(summary(event.forecast))
            if (shown := shown + 1) == count:
                return


def _parse_time(text: str) -> datetime.datetime:
    try:
        time = datetime.datetime.fromisoformat(text)
    except ValueError:
        raise InputError(
            f"--as-of {text[:40]!r} is not a date, or a time such as 2024-11-05T16:30-05:00"
        ) from None
    if time.tzinfo is None:
        note(f"{text} has no time zone, and is read as UTC")
    return time.replace(tzinfo=time.tzinfo or datetime.UTC)


def _withdrawn(withdrawal: "Revision") -> str:
    cause = f"renamed to {withdrawal.renamed_to}" if withdrawal.renamed_to else ""
    cause = cause or (plain(withdrawal)["cause"] if withdrawal.cause else "")
    parts = [f"{withdrawal.symbol}: WITHDRAWN, it has no forecast now", cause, withdrawal.reason]
    return ", ".join(filter(None, parts))


def summary(forecast: "Forecast") -> str:
    """One line."""
    shown = plain(forecast)
    parts = [
        f"{forecast.symbol} for {forecast.target_date}: volatility "
        f"{forecast.annualized_volatility:.2%}",
        f"variance {forecast.variance:.4e}",
    ]
    if (loss := value_at_risk(forecast)) is not None:
        parts.append(f"99% VaR {loss:.2%}")
    parts += [f"revision {forecast.revision}", *shown["flags"]]
    parts += ["on older data"] * (forecast.data_age_sessions > 0)
    parts += [f"shock {forecast.shock.name}".strip()] * forecast.HasField("shock")
    parts += [shown["quality"].upper()] * bool(forecast.quality_reasons)
    return ", ".join(parts + list(forecast.warnings) + ["STALE"] * forecast.stale)


def describe(forecast: "Forecast") -> Iterator[str]:
    shown = plain(forecast)
    revision = f"revision {forecast.revision}" if forecast.revision else "backfilled"
    yield (
        f"{forecast.symbol}: forecast for {forecast.target_date}, made at the close of "
        f"{forecast.origin_date} ({revision})"
    )
    yield from (f"  {line}" for line in _cautions(forecast, shown))
    for rows in (_figures(forecast, shown), _horizons(forecast), _risks(forecast), _members(shown)):
        if len(rows) > 1:
            yield ""
            yield from table(rows, "  ")


def _cautions(forecast: "Forecast", shown: dict[str, Any]) -> Iterator[str]:
    yield from (f"{shown['quality'].upper()}: {reason}" for reason in forecast.quality_reasons)
    if forecast.stale:
        yield f"STALE: the session of {forecast.target_date} is over"
    if forecast.data_age_sessions:
        yield f"OLDER DATA: the models did not see the last {forecast.data_age_sessions} session(s)"
    if forecast.flags:
        yield f"flags of {forecast.origin_date}: {', '.join(shown['flags'])}"
    if forecast.HasField("shock"):
        shock = forecast.shock
        yield (
            f"SHOCK {shock.name}: {'scheduled' if shock.scheduled else 'applied'}, adds "
            f"{shock.excess_variance:.4e} to close-to-close variance for "
            f"{shock.length_sessions} session(s)"
        )
    for event in forecast.events:
        if event.sessions_ahead > 1 and event.HasField("excess_variance"):
            yield f"{event.kind} on {event.date} is included, {event.sessions_ahead} sessions ahead"
    yield from (f"warning: {each}" for each in forecast.warnings)


def _figures(forecast: "Forecast", shown: dict[str, Any]) -> list[tuple[str, ...]]:
    quantiles = {each.probability: each.variance for each in forecast.quantiles}
    rows: list[tuple[str, ...]] = [
        ("annualized volatility", f"{forecast.annualized_volatility:.2%}"),
        ("variance", f"{forecast.variance:.4e} {forecast.measure}"),
    ]
    if {0.05, 0.95} <= quantiles.keys():
        rows.append(("90% interval", f"{quantiles[0.05]:.4e} to {quantiles[0.95]:.4e}"))
    if forecast.HasField("close_to_close_variance"):
        rows.append(("close-to-close variance", f"{forecast.close_to_close_variance:.4e}"))
    if forecast.quality:
        rows.append(("quality", shown["quality"]))
    if forecast.signal:
        rows.append(("signal", shown["signal"]))
    if forecast.nearest_dates:
        rows.append(("most similar days", " ".join(forecast.nearest_dates[:5])))
    return [*rows, ("combination", forecast.combination)] if forecast.combination else rows


def _horizons(forecast: "Forecast") -> list[tuple[object, ...]]:
    return [("sessions", "mean variance", "volatility")] + [
        (each.sessions, number(each.variance), number(each.annualized_volatility, "7.2%"))
        for each in forecast.horizons
    ]


def _risks(forecast: "Forecast") -> list[tuple[object, ...]]:
    short = ("if short: VaR", "shortfall")
    return [("sessions", "confidence", "value at risk", "expected shortfall", *short)] + [
        (
            each.sessions,
            number(each.confidence, ".1%"),
            number(each.value_at_risk, "6.2%"),
            number(each.expected_shortfall, "6.2%"),
            number(each.short_value_at_risk or None, "6.2%"),
            number(each.short_expected_shortfall or None, "6.2%"),
        )
        for each in forecast.tail_risks
    ]


def _members(shown: dict[str, Any]) -> list[tuple[object, ...]]:
    return [("member", "variance", "scale", "weight", "status")] + [
        (
            each["name"],
            number(each["variance"]),
            number(each["scale"], ".3f"),
            number(each["weight"], "6.1%"),
            ": ".join(filter(None, (each["status"], each["reason"]))),
        )
        for each in shown["members"]
    ]
