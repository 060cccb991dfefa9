"""What a run leaves behind, and the four things that must be true of it."""

import asyncio
from collections import Counter
from dataclasses import dataclass

import pandas as pd

from tests.shards import EVERY_SHARD
from volcast.market.calendars import get_calendar
from volcast.store.client import Store
from volcast.store.topology import RedisOptions
from volcast_client.v1.forecasts_pb2 import Forecast

from .feed import CALENDARS


@dataclass
class Evidence:
    acknowledged: pd.DataFrame
    stored: dict
    """Each bar's prices, by symbol and start."""
    events: list
    """Every forecast in the event streams."""
    final: list
    """Each symbol's history and latest forecast, as each replica serves them."""
    received: list


async def read_store(url, cold, acknowledged):
    """The stored bars and the events, straight from Redis and the cold tier."""
    store, bars, events = Store(RedisOptions(url), 1 << 20, cold), {}, []
    try:
        for (symbol, session), _ in acknowledged.groupby(["symbol", "session"]):
            date = int(get_calendar(CALENDARS[symbol]).table["date"][session])
            held = await store.record.bars(symbol, date)
            for start, *prices in held[["start", "open", "high", "low", "close"]].tolist():
                bars[symbol, 60 * start] = tuple(prices)
        for shard in EVERY_SHARD:
            position = (0, 0)
            while some := [
                e async for _, read in store.events.after({shard: position}) for e in read
            ]:
                events += [Forecast.FromString(event.forecast) for event in some]
                position = some[-1].id
    finally:
        await store.database.close()
    return bars, events


def gather(url, cold, acknowledged, final, received):
    return Evidence(
        acknowledged, *asyncio.run(read_store(url, cold, acknowledged)), final, received
    )


def check_run(run, undisturbed):
    """How often each promise was broken."""
    sent = run.acknowledged
    return {
        "acknowledged bars lost": sum(
            run.stored.get((bar.symbol, bar.start)) != (bar.open, bar.high, bar.low, bar.close)
            for bar in sent.itertuples()
        ),
        "revisions not published exactly once": sum(map(abs, surplus(run, undisturbed).values())),
        "forecasts unlike the undisturbed run's": len(
            {_figures(each) for each in [*run.final, *run.events]}
            - {_figures(each) for each in [*undisturbed.final, *undisturbed.events]}
        ),
        "symbols whose subscriber missed, repeated or reordered an event": sum(
            _of(symbol, run.received) != _of(symbol, run.events) for symbol in set(sent["symbol"])
        ),
    }


def surplus(run, undisturbed):
    """The revisions that were published too often, or, with a negative count, too seldom."""
    counts = Counter(map(_name, run.events))
    counts.subtract(map(_name, undisturbed.events))
    return {name: count for name, count in counts.items() if count}


def _name(forecast):
    return forecast.symbol, forecast.origin_date, forecast.revision


def _figures(message):
    """Its bytes, but for the time of publication."""
    copy = type(message).FromString(message.SerializeToString())
    if isinstance(copy, Forecast):
        copy.ClearField("publish_time")
    return copy.SerializeToString()


def _of(symbol, forecasts):
    """`stale` is not stored: it is set as a forecast is sent."""
    mine = [Forecast.FromString(f.SerializeToString()) for f in forecasts if f.symbol == symbol]
    for forecast in mine:
        forecast.stale = False
    return mine
