"""Named parameters, and the flat array in which they are stored.

A model declares its parameters as a NamedTuple. A field is a float, an int, an array of floats,
another NamedTuple (which may be generic) or a list of one of these. Fields are stored in order,
an array after its shape and a list after its length, so sizes may depend on the fit.
"""

import functools
import math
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
    named, end = _read(kind, values, 0)
    if end != values.shape[-1]:
        raise ValueError(f"{kind.__name__} takes {end} values, and was given {values.shape[-1]}")
    return named


def _read(kind: Any, values: Floats, at: int) -> tuple[Any, int]:
    """The value that starts at `at`, and where the next one does."""
    if kind is float or kind is int:
        return kind(values[at]), at + 1
    if kind == Floats:
        sizes = values if values.ndim == 1 else values[0]
        start = at + 1 + int(sizes[at])
        shape = [int(size) for size in sizes[at + 1 : start].tolist()]
        end = start + math.prod(shape)
        return values[..., start:end].reshape([*values.shape[:-1], *shape]), end
    container, kinds = _contents(kind)
    if container is list:
        kinds, at = kinds * int(values[at]), at + 1
    items = []
    for each in kinds:
        item, at = _read(each, values, at)
        items.append(item)
    return (items if container is list else container(*items)), at


@functools.cache
def _contents(kind: Any) -> tuple[Any, tuple[Any, ...]]:
    """The class of a list or NamedTuple, and the types that it holds."""
    container = get_origin(kind) or kind
    if container is list:
        return list, get_args(kind)
    given = dict(zip(getattr(container, "__parameters__", ()), get_args(kind), strict=True))
    return container, tuple(given.get(hint, hint) for hint in get_type_hints(container).values())
