"""Simulated symbols. Each has one of a few histories, and one of a few ways in which it goes on.

One symbol a shard is loaded through the API, and the others are copies of its stored keys.
"""

import itertools
from collections import defaultdict
from collections.abc import Iterator
from importlib import resources
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.scale.deployment import Deployment, event_retention
from tests.feed import Feed, joined, simulated_sessions
from tests.market.builders import day, history_of, session_bars
from volcast.engine.core import Engine
from volcast.engine.offline import replay
from volcast.engine.settings import ModelSettings
from volcast.market.calendars import get_calendar, iso_date
from volcast.numeric import Rows
from volcast.store.keys import shard_key
from volcast_client.v1.forecasts_pb2 import Forecast

HISTORIES, CONTINUATIONS = 16, 3
LAST_LOADED = "2024-11-11"
DATES = ("2024-11-12", "2024-11-13", "2024-11-14")
"""The sessions that are sent live."""

_PRELUDE = (resources.files("volcast.store") / "lua/prelude.lua").read_text()
_COPY = _PRELUDE + Path(__file__).with_name("copy.lua").read_text()
_COPIES_A_CALL = 100


class Kind(NamedTuple):
    history: int
    continuation: int


class Market:
    def __init__(self, deployment: Deployment, sessions: int) -> None:
        """Starts with a symbol of each continuation in each shard."""
        self._deployment, self._shards = deployment, deployment.shards
        dates = get_calendar("XNYS").between(0, day(LAST_LOADED))
        # Histories of different lengths have their refits on different days.
        self._histories = [
            joined(simulated_sessions(iso_date(dates[-sessions - seed]), LAST_LOADED, seed=seed))
            for seed in range(HISTORIES)
        ]
        self._names = (f"S{number:07}" for number in itertools.count())
        self._sources = defaultdict[int, list[str]](list)
        self.kinds: dict[str, Kind] = {}
        self.bars = {
            Kind(*kind): list(self._continue(Kind(*kind)))
            for kind in np.ndindex(HISTORIES, CONTINUATIONS)
        }
        """By kind, then by live session."""
        while len(self.kinds) < len(self._shards) * CONTINUATIONS:
            name = next(self._names)
            if len(sources := self._sources[shard := self._shards.of(name)]) < CONTINUATIONS:
                self.kinds[name] = Kind(shard % HISTORIES, len(sources))
                sources.append(name)
        self.bytes_of_a_copy = self._load()

    def grow_to(self, size: int) -> None:
        copies = defaultdict[str, list[str]](list)
        for number, name in enumerate(itertools.islice(self._names, size - len(self.kinds))):
            source = self._sources[self._shards.of(name)][number % CONTINUATIONS]
            self.kinds[name] = self.kinds[source]
            copies[source].append(name)
        for source, names in copies.items():
            self._copy(source, names)

    def offline_forecasts(self) -> dict[Kind, list[tuple[list[float], list[float]]]]:
        """After each live session, the path and the values at risk that the engine gives alone."""
        calendar, engine, found = get_calendar("XNYS"), Engine(ModelSettings()), {}
        for kind, live in self.bars.items():
            rows = history_of(calendar, np.concatenate([self._histories[kind.history], *live]))
            last = replay(engine, rows, calendar).forecasts[-len(DATES) :]
            found[kind] = list(zip(last.paths.tolist(), last.value_at_risk().tolist(), strict=True))
        return found

    def _continue(self, kind: Kind) -> Iterator[Rows]:
        price = self._histories[kind.history]["close"][-1]
        for number, date in enumerate(DATES):
            yield (bars := session_bars(date, seed=[*kind, number], price=price, step=0.001))
            price = bars["close"][-1]

    def _load(self) -> float:
        """Returns what a copy takes in Redis."""
        replicas, feeds = itertools.cycle(self._deployment.replicas), []
        for name, *_ in self._sources.values():
            feeds.append(Feed(next(replicas), symbol=name))
            feeds[-1].send(self._histories[self.kinds[name].history])
        for feed in feeds:
            feed.flush()
        self._deployment.wait_until_idle()
        before = sum(self._deployment.redis_bytes())
        for name, *others in self._sources.values():
            self._copy(name, others)
        return (sum(self._deployment.redis_bytes()) - before) / (len(self.kinds) - len(feeds))

    def _copy(self, source: str, names: list[str]) -> None:
        shard = self._shards.of(source)
        primary = self._deployment.primaries[shard]
        keep = event_retention(len(self.kinds)) // len(self._shards)
        latest = primary.hget(shard_key(shard, "latest"), source)
        for at in range(0, len(names), _COPIES_A_CALL):
            some = names[at : at + _COPIES_A_CALL]
            pairs = [(name, latest + Forecast(symbol=name).SerializeToString()) for name in some]
            primary.eval(_COPY, 1, shard_key(shard), source, keep, *itertools.chain(*pairs))
