import csv
import json
import math
import re

import pytest
from playwright.sync_api import expect

from tests.client.support import ADMIN, READER, Relay, advance, bars, seed
from tests.harness import Clock, Service
from tests.market.builders import day
from volcast.market.calendars import get_calendar
from volcast_client import Client

LAST, TODAY = "2024-05-01", "2024-05-02"
AWKWARD = ["<b>", "1+1&a#", "EUR/USD"]
SETTINGS = {"http_listen": "127.0.0.1:0"}


def close_of(date):
    return 60 * get_calendar("XNYS").session(day(date)).close


@pytest.fixture(scope="module")
def service(browser, tmp_path_factory):
    """At the close of LAST. FULL has the default members, and OLD's feed stopped long before."""
    folder = tmp_path_factory.mktemp("page")
    with Service(Clock(close_of(LAST)), data_dir=folder, **SETTINGS) as service:
        with Client(service.address) as client:
            client.register_symbol("FULL", "XNYS")
            client.set_events("FULL", "earnings", ["2024-02-06", "2024-05-07"])
            client.ingest_bars("FULL", **bars("2023-11-01", LAST))
            for place, symbol in enumerate(AWKWARD):
                seed(client, symbol, f"2024-03-{10 + place}", LAST)
            seed(client, "OLD")
            client.register_symbol("NEW", "XNYS")
            client.flush("FULL")
        yield service


@pytest.fixture
def client(service):
    with Client(service.address) as client:
        yield client


@pytest.fixture
def site(service):
    return f"http://{service.replica.http_address}/#/"


def symbols(page):
    return page.locator(".rows .symbol")


def cell(page, symbol, column):
    name = page.get_by_role("link", name=symbol, exact=True)
    return page.locator(".rows .row", has=name).locator(f".{column}")


def tile(page, label):
    return page.locator(".tile", has_text=label).locator(".value")


def panel(page, title):
    return page.get_by_role("region", name=title, exact=True)


def test_the_market_shows_the_served_forecasts_sorted_searched_and_filtered(page, site, client):
    page.goto(site)
    forecasts = client.get_forecasts(["FULL", "OLD", *AWKWARD])
    expect(symbols(page)).to_have_text(
        sorted(forecasts, key=lambda name: (-forecasts[name].annualized_volatility, name))
    )
    for name, forecast in forecasts.items():
        expect(cell(page, name, "volatility")).to_have_text(f"{forecast.annualized_volatility:.1%}")
    expect(cell(page, "OLD", "quality")).to_contain_text("stale")
    expect(cell(page, "OLD", "session")).to_have_text("4 Mar 2024")

    page.get_by_role("button", name="Symbol", exact=True).click()
    expect(symbols(page)).to_have_text(sorted(forecasts))
    with page.expect_download() as download:
        page.get_by_role("button", name="Download CSV").click()
    assert len(list(csv.DictReader(download.value.path().read_text().splitlines()))) == 5
    page.get_by_role("searchbox").fill("eur/, old")
    expect(symbols(page)).to_have_text(["EUR/USD", "OLD"])
    page.get_by_role("button", name="Stale").click()
    expect(symbols(page)).to_have_text(["OLD"])
    cell(page, "OLD", "pace").click(force=True)
    expect(page.locator(".notices")).to_contain_text("Stale: the session of 4 Mar 2024 is over")


def test_the_keyboard_reaches_any_symbol_and_its_name_stays_text(page, site):
    page.goto(site)
    expect(symbols(page)).to_have_count(5)
    for symbol in AWKWARD:
        page.keyboard.press("/")
        page.keyboard.type(symbol)
        page.keyboard.press("ArrowDown")
        page.keyboard.press("Enter")
        expect(page.get_by_role("heading", level=1)).to_have_text(symbol)
        expect(tile(page, "99% VaR, 1 day")).to_have_text(re.compile(r"\d%"))
        assert page.title() == f"{symbol} · volcast"
    page.keyboard.press("Escape")
    expect(symbols(page)).to_have_text([AWKWARD[-1]])

    page.get_by_role("searchbox").fill("NEW")
    page.keyboard.press("Enter")
    expect(page.locator(".notices")).to_contain_text("has no forecast")


def test_a_symbol_shows_its_forecast_and_the_evidence(page, site, client):
    page.goto(f"{site}symbol?name=FULL")
    forecast = client.get_forecast("FULL")
    risk = next(r for r in forecast.tail_risks if (r.sessions, r.confidence) == (10, 0.99))
    expect(tile(page, "99% VaR, 10 days")).to_have_text(f"{risk.value_at_risk:.2%}")
    expect(panel(page, "Term structure")).to_contain_text(
        f"Mean to then{forecast.horizons[-1].annualized_volatility:.1%}"
    )
    for member in forecast.members:
        expect(panel(page, "Members' weights")).to_contain_text(f"{member.name}{member.weight:.0%}")

    def annual(session):
        ratio = session.realized_variance / forecast.variance
        return f"{forecast.annualized_volatility * math.sqrt(ratio):.1%}"

    outcomes = panel(page, "Forecast against outcome")
    expect(outcomes).to_contain_text(f"2 May 2024Forecast{forecast.annualized_volatility:.1%}")
    outcomes.locator(".chart").press("ArrowLeft")
    expect(outcomes).to_contain_text(f"Outcome{annual(client.get_session('FULL', LAST))}")
    outcomes.get_by_role("button", name="3M").click()
    expect(outcomes).to_have_attribute("aria-busy", "false")
    outcomes.locator(".chart").press("Home")
    expect(outcomes.locator(".when")).to_have_text("2 Feb 2024")  # 63 sessions with TODAY
    nearest, after, *_ = client.list_history("FULL", forecast.nearest_dates[0])
    expect(panel(page, "Most similar past days").locator("tbody tr").first).to_contain_text(
        annual(nearest.session) + annual(after.session)
    )
    expect(panel(page, "Events")).to_contain_text("7 May 2024earningsadds")
    expect(panel(page, "Revisions")).to_contain_text("1 May 2024, 20:00 UTC")
    expect(page.locator("main").locator(".loading, .notice.bad")).to_have_text([])


def test_pasted_and_stored_positions_give_the_served_risk(page, site, client):
    positions = {"FULL": 1e6, "<b>": -4e5, "NOPE": 5e4}
    risk = client.set_portfolio("<i>", positions)
    page.goto(f"{site}portfolio")
    box = page.get_by_label("Positions")
    box.fill("FULL\t1000000\n<b>\t-400000\nNOPE\t50000")
    box.press("Control+Enter")
    expect(tile(page, "99% VaR, Thu")).to_have_text(f"{risk.var_99:,.0f}")
    expect(page.locator(".notices")).to_contain_text("Positions worth 50,000 are left out")
    for each in risk.positions:
        part = "left out" if each.symbol == "NOPE" else f"{abs(each.contribution):,.0f}"
        expect(panel(page, "Contributions").locator("tr", has_text=each.symbol)).to_contain_text(
            part
        )

    box.fill("symbol,value\nFULL,1\nOLD,much")
    page.get_by_role("button", name="Compute risk").click()
    expect(page.locator(".notices")).to_contain_text("much")
    expect(page.locator(".tile")).to_have_count(0)

    page.get_by_role("link", name="<i>").click()
    expect(tile(page, "99% VaR, Thu")).to_have_text(f"{risk.var_99:,.0f}")
    expect(box).to_have_value("symbol,value\n<b>,-400000\nFULL,1000000\nNOPE,50000")


def test_a_phone_needs_no_sideways_scrolling_and_the_theme_switches(page, site):
    page.set_viewport_size({"width": 360, "height": 640})
    page.emulate_media(color_scheme="dark")
    page.goto(site)
    expect(cell(page, "OLD", "quality").get_by_text("stale")).to_be_in_viewport()
    for fragment, part in (
        ("", ".rows .row"),
        ("symbol?name=FULL", "canvas"),
        ("portfolio", "textarea"),
    ):
        page.goto(site + fragment)
        expect(page.locator(part).first).to_be_visible()
        expect(page.locator(".loading")).to_have_count(0)
        assert page.evaluate("document.documentElement.scrollWidth") == 360
    expect(page.locator(".top")).to_have_css("background-color", "rgb(21, 27, 36)")
    page.get_by_role("button", name="light and dark").click()
    page.reload()
    expect(page.locator(".top")).to_have_css("background-color", "rgb(255, 255, 255)")


def test_of_8000_rows_only_those_in_sight_are_drawn(page, site):
    """The stream is made up. A server would refuse these names, so they are tried here."""
    row = {"target_date": TODAY, "quality": "good", "stale": False, "alarms": []}
    rows = [row | {"symbol": f"={n}+1", "annualized_volatility": n / 1e4} for n in range(8000)]
    stream = f"event: rows\ndata: {json.dumps({'rows': rows})}\n\n"
    stream += f'event: heartbeat\ndata: {{"now": "{TODAY}T12:00:00Z"}}\n\n'

    page.route("**/v1/stream/market*", lambda route: route.abort())  # after the first time
    page.route("**/v1/stream/market*", lambda route: route.fulfill(body=stream), times=1)
    page.goto(site)
    expect(symbols(page).first).to_have_text("=7999+1")
    page.get_by_role("grid").press("End")
    expect(page.get_by_role("row", selected=True)).to_contain_text("=0+10.0%")
    expect(page.get_by_role("row", selected=True)).to_be_in_viewport(ratio=0.9)
    assert symbols(page).count() < 40
    page.keyboard.press("Enter")
    expect(page.get_by_role("heading", level=1)).to_have_text("=0+1")
    page.go_back()
    expect(page.get_by_role("row", selected=True)).to_be_in_viewport(ratio=0.9)


def test_a_hidden_tab_lets_go_and_a_silent_server_counts_as_lost(page, site):
    page.goto(site)
    hide = """value => {
        Object.defineProperty(document, "hidden", {value, configurable: true});
        document.dispatchEvent(new Event("visibilitychange"));
    }"""
    expect(page.locator("#connection")).to_have_text("Live")
    for hidden, state in ((True, "Connecting"), (False, "Live")):
        page.evaluate(hide, hidden)
        expect(page.locator("#connection")).to_have_text(state)
    page.clock.pause_at(page.evaluate("Date.now() / 1000") + 3600)
    expect(page.get_by_role("alert")).to_contain_text("the server has fallen silent")


def test_a_server_from_its_token_through_a_session_to_an_outage(page, tmp_path):
    tokens = {"read_tokens": [READER], "admin_tokens": [ADMIN]}
    with (
        Service(Clock(close_of(LAST)), data_dir=tmp_path, **SETTINGS, **tokens) as service,
        Client(service.address, token=ADMIN) as client,
        Relay(service.replica.http_address) as network,
    ):
        page.goto(f"http://{network.address}/")
        page.get_by_label("Token", exact=True).fill("wrong")
        page.keyboard.press("Enter")
        expect(page.get_by_text("That token was refused")).to_be_visible()
        page.get_by_label("Token", exact=True).fill(READER)
        page.keyboard.press("Enter")
        expect(page.get_by_text("No symbol has a forecast yet")).to_be_visible()

        seed(client, "A", "2024-01-02", LAST)
        expect(symbols(page)).to_have_text(["A"])
        morning = {name: column[:12] for name, column in bars(TODAY, TODAY).items()}
        for name in ("open", "high", "low", "close"):
            morning[name] *= 0.85
        service.clock.now = int(morning["start_unix_seconds"][-1]) + 300
        client.ingest_bars("A", **morning)
        expect(cell(page, "A", "alarms")).to_contain_text("gap")
        pace = f"{math.sqrt(client.get_nowcast('A').ratio):.2f}\N{MULTIPLICATION SIGN}"
        expect(cell(page, "A", "pace")).to_have_text(pace)
        symbols(page).click(force=True)
        expect(panel(page, "Today")).to_contain_text("after 12 bars")

        network.cut()
        expect(page.get_by_role("alert")).to_contain_text("are as of 2 May 2024, 14:30 UTC")
        service.clock.now = close_of(TODAY)
        advance(client, "A", TODAY)
        network.mend()
        expect(page.locator("#connection")).to_have_text("Live")
        volatility = f"{client.get_forecast('A').annualized_volatility:.1%}"
        expect(tile(page, "90% interval")).to_contain_text(volatility)
        expect(panel(page, "Live record against HAR")).to_contain_text("1 session to 2 May 2024")

        client.rename_symbol("A", "B")
        expect(panel(page, "Revisions")).to_contain_text("now B")
        expect(page.locator(".tile")).to_have_count(0)
