"""Many symbols' rows in one array, so that one call serves them all. One is a panel of one."""

import itertools
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence, Sized
from typing import NamedTuple, Self, TypeVar

import numpy as np

from volcast.market.records import MEASURES, joined
from volcast.numeric import Ints, Rows

Key = TypeVar("Key", bound=Hashable)
Item = TypeVar("Item")
Result = TypeVar("Result")


class Panel(NamedTuple):
    rows: Rows
    edges: list[int]
    """Symbol i has rows[edges[i]:edges[i + 1]]."""

    @classmethod
    def of(cls, parts: Sequence[Rows], dtype: np.dtype[np.void] = MEASURES) -> Self:
        return cls(joined(parts, dtype), edges_of(parts))

    def spans(self) -> list[slice]:
        return list(map(slice, self.edges, self.edges[1:]))

    def parts(self) -> list[Rows]:
        return [self.rows[span] for span in self.spans()]

    def owners(self) -> Ints:
        """For each row, its symbol's place."""
        return np.arange(len(self.edges) - 1).repeat(np.diff(self.edges))


def edges_of(parts: Iterable[Sized]) -> list[int]:
    return list(itertools.accumulate(map(len, parts), initial=0))


def in_groups(
    work: Callable[[Key, list[Item]], Iterable[Result]], keys: Iterable[Key], items: Sequence[Item]
) -> list[Result]:
    """Call `work` once for each key, with its items. The results are in the items' order."""
    groups = defaultdict[Key, list[int]](list)
    for place, key in enumerate(keys):
        groups[key].append(place)
    results: dict[int, Result] = {}
    for key, places in groups.items():
        results.update(zip(places, work(key, [items[place] for place in places]), strict=True))
    return [results[place] for place in range(len(items))]


def isolated(
    work: Callable[[Sequence[Item]], Iterable[Result]], items: Sequence[Item]
) -> list[Result | Exception]:
    """Work that fails is halved until the items at fault are alone, so they touch no other."""
    try:
        return list(work(items)) if items else []
    except Exception as error:
        if len(items) == 1:
            return [error]
    middle = len(items) // 2
    return [*isolated(work, items[:middle]), *isolated(work, items[middle:])]
