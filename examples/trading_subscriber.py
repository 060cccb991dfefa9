"""A trading subscriber: size each position to a target volatility as forecasts arrive.

    python examples/trading_subscriber.py CURSOR_FILE SPY QQQ

It saves its cursor, so that after a restart it gets exactly the forecasts that it missed.
"""

import asyncio
import contextlib
import os
import sys
from pathlib import Path

from volcast_client import AsyncClient, CursorTooOldError, Forecast

TARGET_VOLATILITY, MAX_EXPOSURE = 0.10, 2.0


def resize(forecast: Forecast) -> None:
    if forecast.stale or forecast.data_age_sessions:
        print(
            f"{forecast.symbol} {forecast.target_date} hold: the forecast is not fresh", flush=True
        )
        return
    exposure = min(TARGET_VOLATILITY / forecast.annualized_volatility, MAX_EXPOSURE)
    print(f"{forecast.symbol} {forecast.target_date} exposure {exposure:.3f}", flush=True)


async def follow(client: AsyncClient, symbols: list[str], saved: Path) -> None:
    cursor = saved.read_text() if saved.exists() else None
    async with client.subscribe(symbols, cursor=cursor) as subscription:
        async for event in subscription.events():  # Heartbeats keep the saved cursor young.
            if event.HasField("forecast"):
                resize(event.forecast)
            saved.with_suffix(".new").write_text(subscription.cursor)
            saved.with_suffix(".new").replace(saved)


async def main(saved: Path, symbols: list[str]) -> None:
    server = os.environ.get("VOLCAST_SERVER", "127.0.0.1:50051")
    async with AsyncClient(server, token=os.environ.get("VOLCAST_TOKEN")) as client:
        while True:
            try:
                return await follow(client, symbols, saved)
            except CursorTooOldError:
                print("away too long; starting again from the current forecasts", file=sys.stderr)
                saved.unlink()


if __name__ == "__main__":
    with contextlib.suppress(KeyboardInterrupt):
        asyncio.run(main(Path(sys.argv[1]), sys.argv[2:]))
