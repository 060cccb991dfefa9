"""Gives closes their inputs. A worker turns each version of a series into features once."""

import functools
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Literal

from volcast.market.calendars import Calendar
from volcast.market.inputs import GROUP_PREFIX, Inputs, Source
from volcast.market.observations import observations
from volcast.market.settlement import Settlement
from volcast.models.inputs.features import implied_source, market_source
from volcast.numeric import Rows
from volcast.store.closes import Snapshot
from volcast.store.inputs import decode_input_settings
from volcast.store.series import InputSeries, StoredSeries, market_of, sources_of
from volcast_client.v1.inputs_pb2 import InputSettings

_MOST_HELD = 64


class InputSources:
    def __init__(self, store: InputSeries) -> None:
        self._store = store
        self._held: dict[str, tuple[bytes, bytes]] = {}
        """Digests and values, the least recently used first."""

    def symbols(self) -> list[str]:
        """Those that recent closes have read."""
        return [source for source in self._held if not source.startswith(GROUP_PREFIX)]

    async def read_for(self, snapshots: Sequence[Snapshot | None]) -> None:
        """Fill in their `series`. It follows the snapshots, so a later change undoes the commit."""
        readers = defaultdict[str, list[Snapshot]](list)
        for snapshot in filter(None, snapshots):
            if settings := decode_input_settings(snapshot.operator_inputs):
                for source in sources_of(settings):
                    readers[source].append(snapshot)
        if not readers:
            return
        held = {source: self._held[source] for source in readers if source in self._held}
        found = await self._store.follow(
            {source: [each.symbol for each in some] for source, some in readers.items()},
            {source: digest for source, (digest, _) in held.items()},
        )
        for source, (digest, sent) in found.items():
            if digest:
                value = sent or held[source][1]
                self._held.pop(source, None)
                self._held[source] = digest, value
                for snapshot in readers[source]:
                    snapshot.series[source] = value
        for source in list(self._held)[:-_MOST_HELD]:
            del self._held[source]


def inputs_of(snapshot: Snapshot, calendar: Calendar) -> Inputs | Literal["unbuilt"] | None:
    return inputs_from(decode_input_settings(snapshot.operator_inputs), snapshot.series, calendar)


def inputs_from(
    settings: InputSettings | None, series: Mapping[str, bytes], calendar: Calendar
) -> Inputs | Literal["unbuilt"] | None:
    if not settings:
        return None
    market, implied = market_of(settings), settings.implied
    if (market and market not in series) or (implied and implied not in series):
        return "unbuilt"
    return Inputs(
        calendar,
        _source(market, series[market], True) if market else None,
        _source(implied, series[implied], False) if implied else None,
        settings.revise_before_open,
    )


def first_change_for_group(old: Rows, settlement: Settlement, calendar: Calendar) -> int | None:
    """From which date a member's close changes its group's cross-section, if it does.

    That is a session which it has gained, or one of its last two. An older session's cross-section
    keeps its value through a correction, which would otherwise rebuild every member.
    """
    same, rows = settlement.unchanged, settlement.rows
    if same == len(rows):
        return None
    changed = (observations(each[same:], calendar) for each in (old, rows))
    had, has = (set(seen["date"][seen["variance"] > 0].tolist()) for seen in changed)
    return min((has - had) | {int(rows["date"][max(same, len(rows) - 2)])})


@functools.lru_cache(_MOST_HELD)
def _source(name: str, value: bytes, is_market: bool) -> Source:
    return (market_source if is_market else implied_source)(name, *StoredSeries.decode(value))
