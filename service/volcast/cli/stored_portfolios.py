"""volcast portfolios."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from volcast.cli.connection import Yes, confirm, flag, with_client
from volcast.cli.output import Json, number, plain, show, show_json, table
from volcast.cli.portfolios import money, show_risk
from volcast.errors import InputError, first_few

if TYPE_CHECKING:
    from volcast_client import Client, PortfolioRisk


@with_client
def portfolios(
    client: "Client",
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", show_default=False)] = None,
    json: Json = False,
    watch: Annotated[bool, flag(None, "Show each revision as it comes.", "--watch")] = False,
    revisions: Annotated[bool, flag(None, "List what was published.", "--revisions")] = False,
    record: Annotated[bool, flag(None, "Show its live record of breaches.", "--record")] = False,
    delete: Annotated[bool, flag(None, "Remove it, with its record.", "--delete")] = False,
    yes: Yes = False,
) -> None:
    """List the stored portfolios, or show one. `portfolio --save` stores them."""
    if (actions := watch + revisions + record + delete) > 1 or (actions and name is None):
        raise InputError("give a name, and one of --watch, --revisions, --record and --delete")
    if name is None:
        for each in client.list_portfolios():
            _show_line(client.get_portfolio(each), json)
    elif watch:
        with client.subscribe_portfolio(name) as subscription:
            for risk in subscription:
                _show_line(risk, json)
    elif revisions:
        for risk in client.list_portfolio_revisions(name):
            _show_line(risk, json)
    elif record:
        _show_record(plain(client.get_portfolio_record(name)), json)
    elif delete:
        confirm(f"Delete the portfolio {name} and its record?", yes)
        client.delete_portfolio(name)
        show(f"deleted {name}")
    else:
        show_risk(client.get_portfolio(name), json)


def _show_line(risk: "PortfolioRisk", json: bool) -> None:
    shown = plain(risk)
    if json:
        return show_json(shown)
    named = first_few([f"{each['symbol']} {each['kind']}" for each in shown["problems"]])
    return show(
        f"{risk.name} revision {risk.revision} ({shown['cause']}) for {risk.target_date or '-'}: "
        f"99% VaR {money(shown['var_99'])} on {money(risk.gross_value)}, {shown['quality']}"
        + f" ({named})"
        * bool(named)
    )


def _show_record(record: dict[str, Any], json: bool) -> None:
    if json:
        return show_json(record)
    if not record["days"]:
        return show("nothing to score yet; a session counts if its VaR came before its open")
    breaches = [
        (each["date"], f"lost {money(each['loss'])}", f"VaR {money(each['var_99'])}")
        for each in record["days"]
        if each["breached"]
    ]
    return show(
        f"99% VaR breached on {len(breaches)} of {len(record['days'])} sessions: "
        f"{record['traffic_light']} zone, Kupiec p {number(record['kupiec_p_value'], '.3f')}",
        *table(breaches, "  "),
    )
