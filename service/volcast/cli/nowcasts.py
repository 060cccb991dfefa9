"""volcast nowcast, and volcast watch for nowcasts and alarms."""

import itertools
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated

import typer

from volcast.cli.connection import SomeSymbols, flag, with_client
from volcast.cli.output import Json, note, number, plain, show, show_json, table
from volcast.cli.portfolios import money, report_problems
from volcast.errors import InputError

if TYPE_CHECKING:
    from volcast_client import Alarm, Client, Nowcast


@with_client
def nowcast(
    client: "Client",
    symbols: SomeSymbols = None,
    json: Json = False,
    portfolio: Annotated[str | None, flag("NAME", "Show a stored portfolio's instead.")] = None,
) -> None:
    """Show what the rest of today's session looks like after its latest bar, and any alarms."""
    from volcast_client import MissingNowcastsError

    if portfolio and not symbols:
        _show_portfolio(client, portfolio, json)
        return
    if portfolio or not symbols:
        raise InputError("name some symbols, or else a stored portfolio with --portfolio")
    missing = {}
    try:
        found = client.get_nowcasts(symbols)
    except MissingNowcastsError as error:
        found, missing = error.nowcasts, error.missing
    for place, each in enumerate(found.values()):
        if json:
            show_json(plain(each))
        else:
            show(*[""][:place], *_describe(each))
    for symbol, problem in missing.items():
        note(f"error: {problem}" if symbol in str(problem) else f"error: {symbol}: {problem}")
    if missing:
        raise typer.Exit(1)


def watch_nowcasts(
    client: "Client", symbols: list[str] | None, alarms: bool, json: bool, count: int | None
) -> None:
    with client.subscribe_nowcasts(symbols or None) as subscription:
        note(f"watching for {'alarms' if alarms else 'nowcasts'} (Ctrl-C stops)")
        if alarms:
            for alarm in itertools.islice(subscription.alarms(), count):
                show_json(plain(alarm)) if json else show(f"{alarm.symbol}: {_told(alarm)}")
            return
        shown = 0
        for event in subscription.events():
            for symbol in event.withdrawn:
                (note if json else show)(f"{symbol}: it has no nowcast now")
            for each in event.nowcasts:
                show_json(plain(each)) if json else show(_summary(each))
                if (shown := shown + 1) == count:
                    return


def watch_portfolio(client: "Client", name: str, json: bool, count: int | None) -> None:
    with client.subscribe_portfolio_nowcast(name) as subscription:
        note(f"watching {name} (Ctrl-C stops)")
        for shown in map(plain, itertools.islice(subscription, count)):
            ratio = number(shown["ratio"], ".2f")
            parts = [
                f"{name} at {shown['time']}: {ratio}x the morning's forecast",
                f"99% VaR to the close {money(shown['var_99'])}",
                *(f"{each['symbol']} {each['kind'].upper()} ALARM" for each in shown["alarms"]),
            ]
            parts += [shown["quality"].upper()] * bool(shown["problems"])
            show_json(shown) if json else show(", ".join(parts))


def _show_portfolio(client: "Client", name: str, json: bool) -> None:
    answer = client.get_portfolio_nowcast(name)
    shown = plain(answer)
    if json:
        show_json(shown)
    else:
        rows = [
            ("volatility", money(shown["volatility"])),
            ("99% VaR", money(shown["var_99"])),
            ("99% expected shortfall", money(shown["expected_shortfall_99"])),
            ("session over forecast", number(shown["ratio"], ".2f")),
            ("quality", shown["quality"]),
        ]
        alarms = (f"  {alarm.symbol}: {_told(alarm)}" for alarm in answer.alarms)
        show(f"{name}: from {shown['time'] or 'now'} to the close", *alarms, *table(rows, "  "))
    report_problems(answer)


def _summary(nowcast: "Nowcast") -> str:
    shown = plain(nowcast)
    parts = [
        f"{nowcast.symbol} at {shown['time']}: {nowcast.ratio:.2f}x the morning's forecast",
        f"variance to come {nowcast.remaining_variance:.4e}",
        f"99% VaR to the close {nowcast.value_at_risk:.2%}",
        *(f"{alarm['kind'].upper()} ALARM" for alarm in shown["alarms"]),
    ]
    parts += [shown["quality"].upper()] * bool(nowcast.quality_reasons)
    return ", ".join(parts + ["STALE"] * nowcast.stale)


def _told(alarm: "Alarm") -> str:
    shown, change = plain(alarm), math.expm1(alarm.move)
    what = {
        "variance": f"the variance so far was {alarm.ratio:.1f} times the expected",
        "jump": f"one bar moved {change:+.2%}, {alarm.ratio**0.5:.0f} times the expected",
        "gap": f"it opened at {change:+.2%}, {alarm.ratio**0.5:.1f} deviations of a whole day",
        "silence": "its bars have stopped coming",
    }
    return f"ALARM at {shown['time']}: {what.get(shown['kind'], shown['kind'])}"


def _describe(nowcast: "Nowcast") -> Iterator[str]:
    shown = plain(nowcast)
    yield f"{nowcast.symbol}: {nowcast.date} after {nowcast.bars_seen} bars, at {shown['time']}"
    yield from (f"  {_told(alarm)}" for alarm in nowcast.alarms)
    yield from (f"  {shown['quality'].upper()}: {reason}" for reason in nowcast.quality_reasons)
    if nowcast.stale:
        yield "  STALE: that session is over"
    yield ""
    spans = {
        "so far": nowcast.realized_variance,
        "next 30 minutes": nowcast.next_30_minutes_variance,
        "next 60 minutes": nowcast.next_60_minutes_variance,
        "to the close": nowcast.remaining_variance,
        "whole session": nowcast.expected_variance,
        "morning's forecast": nowcast.morning_variance,
        "next session, provisional": nowcast.tomorrow_variance,
    }
    rows = [(name, f"{value:.4e}", f"{value**0.5:.2%}") for name, value in spans.items()]
    yield from table([("span", "variance", "deviation"), *rows], "  ")
    yield ""
    yield from table(
        [
            ("session over forecast", f"{nowcast.ratio:.2f}"),
            ("99% VaR to the close", f"{nowcast.value_at_risk:.2%}"),
            ("99% expected shortfall", f"{nowcast.expected_shortfall:.2%}"),
            ("quality", shown["quality"]),
        ],
        "  ",
    )
