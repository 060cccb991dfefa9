"""volcast portfolio, covariance and stress."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from volcast.cli.connection import SymbolNames, flag, with_client
from volcast.cli.output import Json, note, number, plain, show, show_json, table
from volcast.errors import first_few
from volcast.views import square_table

if TYPE_CHECKING:
    from volcast_client import Client, PortfolioRisk

PositionsFile = Annotated[
    str, typer.Argument(metavar="POSITIONS", help="symbol,value; negative for a short.")
]

_MOST_SHOWN = 30
_LEFT_OUT = ("unknown", "no_forecast")


@with_client
def portfolio(
    client: "Client",
    positions: PositionsFile,
    json: Json = False,
    save: Annotated[str | None, flag("NAME", "Also store it, to be republished.")] = None,
) -> None:
    """Show a book's volatility, VaR and expected shortfall, and who contributes them."""
    from volcast.files.positions import read_positions

    values = read_positions(positions)
    risk = client.get_portfolio_risk(values) if save is None else client.set_portfolio(save, values)
    show_risk(risk, json)


@with_client
def covariance(
    client: "Client",
    symbols: SymbolNames,
    output: Annotated[Path | None, flag("CSV", "Write here; else to standard output.")] = None,
    correlation: Annotated[bool, flag(None, "Write correlations.", "--correlation")] = False,
) -> None:
    """Write the next day's close-to-close covariances as a square table."""
    from volcast.files.writing import write_csv

    answer = client.get_covariance(symbols)
    names, cells = answer.symbols[:], (answer.correlations if correlation else answer.covariances)
    if names:
        write_csv(square_table(names, cells), output)
    report_problems(answer)


@with_client
def stress(
    client: "Client",
    positions: PositionsFile,
    date: Annotated[list[str] | None, flag("DATE", "A past date; may be repeated.")] = None,
    worst: Annotated[
        int, typer.Option(metavar="N", min=0, max=100, help="How many of the worst days.")
    ] = 10,
    json: Json = False,
) -> None:
    """Show what a book would lose if past days came again, at today's volatilities."""
    from volcast.files.positions import read_positions

    answer = client.stress_portfolio(read_positions(positions), date or (), worst_count=worst)
    shown = plain(answer)
    if json:
        show_json(shown)
    else:
        rows = [
            (
                kind,
                each["date"],
                money(each["loss"]),
                number(each["relative_loss"], ".2%"),
                each["worst_symbol"],
                first_few(each["missing_symbols"]),
            )
            for kind in ("named", "worst")
            for each in shown[kind]
        ]
        show(*table([("day", "date", "loss", "of gross", "most from", "no return for"), *rows]))
    report_problems(answer)


def show_risk(risk: "PortfolioRisk", json: bool) -> None:
    if json:
        show_json(plain(risk))
    elif risk.tail_risks:
        show(*_describe(plain(risk)))
    report_problems(risk)


def _describe(risk: dict[str, Any]) -> list[str]:
    measures = ("volatility", "value_at_risk", "expected_shortfall")
    tails = [
        (
            each["sessions"],
            f"{each['confidence']:.1%}",
            *(f"{money(each[name])} ({each[f'relative_{name}']:.2%})" for name in measures),
        )
        for each in risk["tail_risks"]
    ]
    largest = sorted(risk["positions"], key=lambda each: -abs(each["contribution"] or 0))
    positions = [
        (
            each["symbol"],
            money(each["value"]),
            money(each["contribution"]),
            number(each["share"], ".1%"),
            number(each["marginal"], ".4f"),
            money(each["standalone_var_99"]),
        )
        for each in largest[:_MOST_SHOWN]
    ]
    more = len(largest) - _MOST_SHOWN
    return [
        f"For {risk['target_date']}: gross {money(risk['gross_value'])}, net "
        f"{money(risk['net_value'])}, quality {risk['quality']}" + ", STALE" * risk["stale"],
        *table(
            [("sessions", "confidence", *(m.replace("_", " ") for m in measures)), *tails], "  "
        ),
        "",
        *table([("symbol", "value", "in 99% VaR", "share", "marginal", "alone"), *positions], "  "),
        *[f"  and {more:,} smaller ones, which --json gives"] * (more > 0),
    ]


def report_problems(answer: Any) -> None:
    """A line for each cause. The command fails if a symbol is left out."""
    causes: dict[tuple[str, str], list[str]] = {}
    for each in map(plain, answer.problems):
        causes.setdefault((each["kind"], each["reason"]), []).append(each["symbol"])
    for (kind, reason), symbols in causes.items():
        what = "error: left out" if kind in _LEFT_OUT else f"warning: {kind}:"
        note(f"{what} {', '.join(symbols)}: {reason}")
    if any(kind in _LEFT_OUT for kind, _ in causes):
        raise typer.Exit(1)


def money(amount: float | None) -> str:
    """Weights can stand in for money, and need their decimals."""
    return number(amount, ",.0f" if abs(amount or 0) >= 1000 else ".4g")
