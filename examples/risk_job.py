"""A risk job: tomorrow's 99% value at risk of each long position, in money.

    python examples/risk_job.py SPY=1000000 QQQ=250000

It fails rather than report on part of the portfolio, or from a stale forecast.
"""

import math
import os
import sys

from volcast_client import Client, Forecast, VolcastError


def value_at_risk(forecast: Forecast, position: float) -> float:
    if forecast.stale:
        sys.exit(f"{forecast.symbol}: the forecast for {forecast.target_date} is stale")
    for risk in forecast.tail_risks:
        if risk.sessions == 1 and risk.confidence == 0.99:
            return position * -math.expm1(-risk.value_at_risk)  # It is a log return.
    sys.exit(f"{forecast.symbol}: its history has no returns, so it has no value at risk")


def main() -> None:
    pairs = (argument.rpartition("=") for argument in sys.argv[1:])
    positions = {symbol: float(amount) for symbol, _, amount in pairs}
    if any(amount < 0 for amount in positions.values()):
        sys.exit("the service's figures are for long positions")
    server = os.environ.get("VOLCAST_SERVER", "127.0.0.1:50051")
    try:
        with Client(server, token=os.environ.get("VOLCAST_TOKEN")) as client:
            forecasts = client.get_forecasts(positions)
    except VolcastError as error:
        sys.exit(str(error))
    losses = {name: value_at_risk(forecasts[name], amount) for name, amount in positions.items()}
    for symbol, loss in losses.items():
        print(f"{symbol} {forecasts[symbol].target_date} {loss:.2f}")
    print(f"sum, with no diversification {sum(losses.values()):.2f}")


if __name__ == "__main__":
    main()
