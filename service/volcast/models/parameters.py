"""Named parameters, and the flat array in which they are stored.

A model declares its parameters as a NamedTuple. A field is a float, an int, an array of floats,
another NamedTuple (which may be generic) or a list of one of these. Fields are stored in order,
an array after its shape and a list after its length, so sizes may depend on the fit.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar, get_args, get_origin, get_type_hints

import numpy as np

from volcast.numeric import Floats

Named = TypeVar("Named", bound=tuple[Any, ...])


class NoParameters(NamedTuple):
    pass


def pack(value: object) -> Floats:
    if isinstance(value, np.ndarray):
        return np.concatenate([[value.ndim, *value.shape], value.ravel()], dtype=np.float64)
    if isinstance(value, tuple | list):
        length = [len(value)] if isinstance(value, list) else []
        return np.concatenate([length, *map(pack, value)], dtype=np.float64)
    return np.array([value], np.float64)


def unpack(kind: type[Named], values: Floats) -> Named:
    """The inverse of `pack`. Arrays are views of `values`.

    Given a row for each of several fits whose arrays have one size, each array gains a first axis.
    """
    named, end = _reader(kind)(values, 0)
    if end != values.shape[-1]:
        raise ValueError(f"{kind.__name__} takes {end} values, and was given {values.shape[-1]}")
    return named


_Reader = Callable[[Floats, int], tuple[Any, int]]
"""Gives the value that starts at some place, and where the next one does."""


@functools.cache
def _reader(kind: Any) -> _Reader:
    if kind is float or kind is int:
        return lambda values, at: (kind(values[at]), at + 1)
    if kind == Floats:
        return _read_array
    container = get_origin(kind) or kind
    kinds = get_args(kind)
    if container is not list:
        given = dict(zip(getattr(container, "__parameters__", ()), kinds, strict=True))
        kinds = tuple(given.get(hint, hint) for hint in get_type_hints(container).values())
    readers = list(map(_reader, kinds))

    def read(values: Floats, at: int) -> tuple[Any, int]:
        times, at = (int(values[at]), at + 1) if container is list else (1, at)
        items = []
        for reader in readers * times:
            item, at = reader(values, at)
            items.append(item)
        return (items if container is list else container(*items)), at

    return read


def _read_array(values: Floats, at: int) -> tuple[Floats, int]:
    sizes = values if values.ndim == 1 else values[0]
    start = at + 1 + int(sizes[at])
    shape = list(map(int, sizes[at + 1 : start].tolist()))
    end = start + math.prod(shape)
    return values[..., start:end].reshape([*values.shape[:-1], *shape]), end
