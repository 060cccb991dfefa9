"""What happens in the demo: a simulated market's feed and clock, and the lines that tell of it."""

import itertools
import time
from collections.abc import Sequence
from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from volcast.cli.output import plain, show
from volcast.cli.portfolios import money
from volcast.market.calendars import get_calendar
from volcast.market.records import BAR_MINUTES
from volcast.market.schedules import day_number, iso_date
from volcast.market.simulation import CALENDAR, STOCKS, News, SessionBars, earnings_dates, simulate
from volcast_client import Client, Forecast

_FIRST_DATE, _ZONE = "2024-01-08", ZoneInfo("America/New_York")
_BACKFILLED, _REPLAYED = 259, 15
"""Sessions before the first that is shown. The replayed close one by one, for the live record."""
_OPENING_NEWS = (
    News("SIM-OIL", 12, -0.035),
    News("SIM-CHIPS", -1, 0.085),  # its earnings
    News("SIM-INDEX", 30, -0.005),
)
_PORTFOLIO = "demo"
_POSITIONS = {
    "SIM-BANK": 900_000,
    "SIM-CHIPS": 750_000,
    "SIM-OIL": 600_000,
    "SIM-FOOD": 500_000,
    "SIM-PHARMA": 450_000,
    "SIM-AIRLINE": 300_000,
    "SIM-GOLD": 400_000,
    "SIM-INDEX": -1_200_000,
}
_SYMBOLS = [stock.symbol for stock in STOCKS]
_BAR_SECONDS = 60 * BAR_MINUTES
_EARNINGS_SESSIONS = 5_000
_NIGHT_OVER_SESSION = 0.1
"""The pause between sessions."""


class DemoMarket:
    def __init__(self) -> None:
        table = get_calendar(CALENDAR).table
        self._sessions = table[table["date"] >= day_number(_FIRST_DATE)]
        dates = self._sessions["date"][_BACKFILLED + _REPLAYED :].tolist()
        self._days = simulate(self._sessions, news=_news(dates))
        self._now = 60.0 * int(self._sessions["close"][_BACKFILLED - 1])

    def clock(self) -> float:
        return self._now

    def load_history(self, client: Client) -> None:
        for stock in STOCKS:
            client.register_symbol(stock.symbol, CALENDAR)
            if len(dates := earnings_dates(stock, self._sessions[:_EARNINGS_SESSIONS])):
                before_open = dict.fromkeys(map(iso_date, dates), False)
                client.set_events(stock.symbol, "earnings", before_open, after_close=before_open)
        self._send(client, list(itertools.islice(self._days, _BACKFILLED)))
        client.flush(_SYMBOLS)
        client.set_portfolio(_PORTFOLIO, _POSITIONS)
        for day in itertools.islice(self._days, _REPLAYED):
            self._send(client, [day])
            client.flush(_SYMBOLS)
            client.get_portfolio(_PORTFOLIO)  # published before the clock moves on

    def trade(self, client: Client, count: int | None, session_seconds: float) -> None:
        """`count` sessions, or all that the calendar has."""
        forecasts = client.get_forecasts(_SYMBOLS)
        risk = client.get_portfolio(_PORTFOLIO).var_99
        for day in itertools.islice(self._days, count):
            self._now = float(day.start_unix_seconds[0])
            show("", iso_date(day.date))
            for each in forecasts.values():
                if any(event.sessions_ahead == 1 for event in each.events):
                    self._tell(f"{each.symbol} reports earnings, which its forecast includes")
            self._run_session(client, day, session_seconds)

            client.flush(_SYMBOLS)
            before, forecasts = forecasts, client.get_forecasts(_SYMBOLS)
            self._tell("The close. The forecasts that moved most:")
            show(*_largest_changes(before, forecasts))
            last, risk = risk, client.get_portfolio(_PORTFOLIO).var_99
            self._tell(f"The portfolio's 99% VaR goes from {money(last)} to {money(risk)}")
            time.sleep(session_seconds * _NIGHT_OVER_SESSION)

    def _run_session(self, client: Client, day: SessionBars, seconds: float) -> None:
        """All its bars, one at a time if anyone could watch."""
        bars, step = len(day.start_unix_seconds), 1 if seconds else 6
        told = set()
        for first in range(0, bars, step):
            time.sleep(seconds / bars)
            self._send(client, [day], slice(first, first + step))
            for nowcast in client.get_nowcasts(_SYMBOLS).values():
                for alarm in nowcast.alarms:
                    if (key := (alarm.symbol, alarm.kind)) not in told:
                        told.add(key)
                        size = f"{alarm.move:+.1%}" if alarm.move else f"{alarm.ratio:.1f}x"
                        text = f"ALARM {alarm.symbol}: {plain(alarm)['kind']}, {size}"
                        self._tell(text, alarm.time.seconds)

    def _send(self, client: Client, days: Sequence[SessionBars], bars: slice = slice(None)) -> None:
        """Move the clock to the end of these bars, and send them."""
        starts = np.concatenate([day.start_unix_seconds[bars] for day in days])
        columns: dict[str, Any] = {
            name: np.hstack([day.columns[name][:, bars] for day in days]).ravel()
            for name in days[0].columns
        }
        self._now = float(starts[-1] + _BAR_SECONDS)
        symbols = np.repeat(_SYMBOLS, len(starts)).tolist()
        client.ingest_bars(symbols, np.tile(starts, len(_SYMBOLS)), **columns)

    def _tell(self, text: str, at: float | None = None) -> None:
        show(f"  {datetime.fromtimestamp(at or self._now, _ZONE):%H:%M}  {text}")


def _news(dates: list[int]) -> dict[int, News]:
    """The opening sessions' news, and then a stock's jump every third session."""
    random = np.random.default_rng(0)
    news = dict(zip(dates, _OPENING_NEWS, strict=False))
    for date in dates[len(news) + 1 :: 3]:
        stock = STOCKS[random.integers(1, len(STOCKS))]
        move = stock.own_volatility * random.choice([-3, -2, 2])
        news[date] = News(stock.symbol, int(random.integers(5, 70)), move)
    return news


def _largest_changes(before: dict[str, Forecast], after: dict[str, Forecast]) -> list[str]:
    changes = {
        symbol: each.annualized_volatility / before[symbol].annualized_volatility - 1
        for symbol, each in after.items()
    }
    return [
        f"         <- {symbol} for {after[symbol].target_date}: volatility "
        f"{after[symbol].annualized_volatility:.1%} ({changes[symbol]:+.0%})"
        + " STALE"
        * after[symbol].stale
        for symbol in sorted(changes, key=lambda symbol: -abs(changes[symbol]))[:3]
    ]
