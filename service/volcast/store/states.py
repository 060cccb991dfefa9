"""The engine's state in Redis, in fields of which a close rewrites only the small ones.

head       the state after the last session, but for its fits and its window
previous   the same before that session, from which a correction to it starts
fits       those that served the last session
prepared   those for the next, if any has been made ahead of it
N          the window's Nth chunk of days
"""

import functools
import operator

import numpy as np

from volcast.engine.core import REVISION, Engine
from volcast.engine.schedule import Fit
from volcast.engine.state import RECENT, EarningsFit, EventFit, State
from volcast.engine.window import Window, chunk_days, day_bytes
from volcast.intraday.morning import MORNING
from volcast.numeric import Floats
from volcast.risk.shocks import EventEffects
from volcast.risk.shocks.earnings import EarningsRecord
from volcast.store.formats import FORMAT, Fields, check_format
from volcast.store.v1.records_pb2 import Fits, Head

_HEAD, _PREVIOUS, _FITS, _PREPARED = b"head", b"previous", b"fits", b"prepared"
_NO_EARNINGS = EarningsFit()


class StoredStates:
    """A state is None if there is none, or if another engine or other settings made it."""

    def __init__(self, engine: Engine, fields: Fields) -> None:
        self._engine, self._fields = engine, fields
        self.latest = self._decode(_HEAD, _PREPARED if _PREPARED in fields else _FITS)

    def before(self) -> State | None:
        return self._decode(_PREVIOUS, _FITS)

    def replaced(
        self, engine: Engine, start: int | None, before: State, state: State
    ) -> dict[bytes, bytes]:
        """The fields to write for the states around a last session, after a close that began with
        `start` usable days, or with no state. An empty value removes its field."""
        held, latest = self._fields, self.latest
        chunks = {
            number: chunk
            for _, first, some in (before.window, state.window)
            for number, chunk in enumerate(some, first)
        }
        names = _chunk_names(before.window.first_chunk, before.window.first_chunk + len(chunks))
        writes = {
            name: b""
            for name in held.keys() - names
            if name.isdigit() or name == _PREPARED or start is None
        }
        changed = (start or 0) // chunk_days(engine.window_columns)
        writes |= {b"%d" % number: chunk for number, chunk in chunks.items() if number >= changed}
        writes[_PREVIOUS] = held[_HEAD] if before is latest else _encode_head(engine, before)
        writes[_HEAD] = _encode_head(engine, state)
        if not (start and latest and all(map(operator.is_, latest.fits, state.fits))):
            writes[_FITS] = _encode_fits(state)
        elif _PREPARED in held:
            writes[_FITS] = held[_PREPARED]
        return writes

    def _decode(self, name: bytes, fits: bytes) -> State | None:
        engine, fields = self._engine, self._fields
        head = Head.FromString(fields.get(name, b""))
        check_format(head.format)
        if head.made_by != _maker(engine) or fits not in fields:
            return None
        if len(morning := head.morning) != MORNING.itemsize:
            return None
        days, columns = head.days, engine.window_columns
        size = chunk_days(columns)
        first, last = (days - head.held_days) // size, (days - 1) // size
        chunks = [fields.get(each, b"") for each in _chunk_names(first, last + 1)]
        if chunks:  # the state before a session shares its last chunk with the state after it
            chunks[-1] = chunks[-1][: (days - last * size) * day_bytes(columns)]
        if sum(map(len, chunks)) != head.held_days * day_bytes(columns):
            return None
        return State(
            days=days,
            window=Window(columns, first, tuple(chunks)),
            fits=_decode_fits(fields[fits]),
            phase=head.phase,
            intraday_profile=_floats(head.intraday_profile),
            recent=np.frombuffer(head.recent, RECENT),
            latest=_floats(head.latest),
            notes=tuple(head.notes[:]),
            age=head.age,
            schedule=head.schedule,
            morning=np.frombuffer(morning, MORNING),
            inputs=head.inputs,
            event_fits={kind: _event_fit(head.event_fits[kind]) for kind in head.event_fits},
            earnings=_earnings_fit(head.earnings) if head.HasField("earnings") else _NO_EARNINGS,
        )


def prepared(state: State) -> dict[bytes, bytes]:
    """The field to write for the latest state, once the fits that were due have been made."""
    return {_PREPARED: _encode_fits(state)}


def _encode_head(engine: Engine, state: State) -> bytes:
    head = Head(
        format=FORMAT,
        made_by=_maker(engine),
        days=state.days,
        held_days=state.days - state.window.start,
        phase=state.phase,
        intraday_profile=state.intraday_profile.tobytes(),
        latest=state.latest.tobytes(),
        notes=state.notes,
        recent=state.recent.tobytes(),
        age=state.age,
        schedule=state.schedule,
        morning=state.morning.tobytes(),
        inputs=state.inputs,
    )
    for kind, (through, effects, failure) in state.event_fits.items():
        stored = head.event_fits[kind]
        stored.through, stored.failure = through, failure
        for dates, each, excess, lift in effects or ():
            stored.dates[:] = dates
            stored.effects.add(effects=each.tobytes(), excess=excess.tobytes(), lift=lift.tobytes())
    if state.earnings != _NO_EARNINGS:
        through, record = state.earnings
        head.earnings.CopyFrom(Head.Earnings(through=through, **record._asdict()))
    return head.SerializeToString()


def _encode_fits(state: State) -> bytes:
    dues, anchors, parameters, failures = zip(*state.fits, strict=True)
    return Fits(
        dues=dues,
        anchors=anchors,
        sizes=[-1 if each is None else len(each) for each in parameters],
        parameters=b"".join(each.tobytes() for each in parameters if each is not None),
        failures=failures,
    ).SerializeToString()


def _decode_fits(stored: bytes) -> tuple[Fit, ...]:
    fits, at, parts = Fits.FromString(stored), 0, list[Floats | None]()
    values = _floats(fits.parameters)
    for size in fits.sizes[:]:
        parts.append(None if size < 0 else values[at : (at := at + size)])
    return tuple(map(Fit, fits.dues[:], fits.anchors[:], parts, fits.failures[:]))


def _earnings_fit(stored: Head.Earnings) -> EarningsFit:
    sizes = map(tuple, (stored.lifts, stored.jumps, stored.levels))
    record = EarningsRecord(stored.after_close, tuple(stored.dates), *sizes)
    return EarningsFit(stored.through, record)


def _event_fit(stored: Head.EventFit) -> EventFit:
    if stored.failure:
        return EventFit(stored.through, None, stored.failure)
    dates = list(stored.dates)
    before, between = (
        EventEffects(
            dates,
            _floats(each.effects).reshape(len(dates), -1),
            _floats(each.excess),
            _floats(each.lift),
        )
        for each in stored.effects
    )
    return EventFit(stored.through, (before, between))


def _floats(packed: bytes) -> Floats:
    # Writable, since a kernel would be compiled a second time for a read-only array.
    return np.frombuffer(bytearray(packed))


@functools.lru_cache(64)
def _maker(engine: Engine) -> str:
    return f"{REVISION} {engine.settings}{engine.input_members or ''}"


@functools.lru_cache(1024)
def _chunk_names(first: int, end: int) -> list[bytes]:
    return [b"%d" % number for number in range(first, end)]
