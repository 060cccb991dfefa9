"""The files' columns. What is read back from them is what Redis held, byte for byte."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from volcast.engine.summaries import SUMMARY, History
from volcast.evaluate.scoring import FORECAST_AT_OPEN
from volcast.market.records import BAR, blank_measures
from volcast.market.schedules import day_number
from volcast.numeric import Rows
from volcast.store.formats import CHUNK_DAYS, Chunk, decode_history, encode_history
from volcast.store.revisions import Entry, Logged, decode_revision
from volcast_client.v1.forecasts_pb2 import Forecast, Quality
from volcast_client.v1.revisions_pb2 import Cause

_TIME = pa.timestamp("ms", "UTC")
_DATES, _MINUTE_MS = ("date", "target_date"), 60_000
_SUMMARY = "forecast_"
_BARS_ENCODING: dict[str, Any] = {  # the quickest, since most of a move's time goes here
    "compression": "snappy",
    "use_dictionary": ["symbol", "minutes", "open", "high", "low", "close"],
    "column_encoding": dict.fromkeys(("date", "start"), "DELTA_BINARY_PACKED"),
}
_REVISIONS = pa.schema(
    {
        "number": pa.int32(),
        "publish_time": _TIME,
        "origin_date": pa.date32(),
        "target_date": pa.date32(),
        "revision": pa.int32(),
        "withdrawn": pa.bool_(),
        **dict.fromkeys(("cause", "caller", "reason", "quality"), pa.string()),
        **dict.fromkeys(("variance", "annualized_volatility", "var_99", "es_99"), pa.float64()),
        "copy": pa.int32(),
        "revision_message": pa.binary(),
        "forecast_message": pa.binary(),
    }
)


def encode_bars(symbol: str, sessions: Mapping[int, bytes | memoryview]) -> bytes:
    dates = sorted(sessions)
    bars = np.frombuffer(b"".join(sessions[date] for date in dates), BAR)
    of_bar = np.repeat(dates, [len(sessions[date]) // BAR.itemsize for date in dates])
    start = pa.array(bars["start"].astype(np.int64) * _MINUTE_MS, _TIME)
    columns = {"date": pa.array(of_bar.astype(np.int32), pa.date32())} | _columns(bars)
    return _encode(symbol, pa.table(columns | {"start": start}), **_BARS_ENCODING)


def decode_bars(content: bytes) -> dict[int, memoryview]:
    table = _decode(content)
    bars = np.empty(len(table), BAR)
    _fill(bars, table.drop_columns("start"))
    bars["start"] = table["start"].cast(pa.int64()).to_numpy() // _MINUTE_MS
    dates = table["date"].cast(pa.int32()).to_numpy()
    firsts = np.flatnonzero(np.diff(dates, prepend=-1))
    cuts, packed = (np.append(firsts, len(bars)) * BAR.itemsize).tolist(), bars.view(np.uint8).data
    return {date: packed[cuts[i] : cuts[i + 1]] for i, date in enumerate(dates[firsts].tolist())}


def encode_days(symbol: str, chunks: Sequence[Chunk]) -> tuple[bytes, Rows]:
    """Also gives the rows."""
    (rows, summaries), outdated = decode_history(chunks)
    columns = _columns(rows) | _columns(summaries, _SUMMARY)
    columns["measured_by_older_release"] = pa.array(np.isin(rows["date"], outdated))
    return _encode(symbol, pa.table(columns)), rows


def decode_days(content: bytes, numbers: Collection[int] | None = None) -> dict[int, Chunk]:
    """The chunks of these numbers that it has, or all."""
    table = _decode(content)
    history = History(blank_measures(len(table)), np.zeros(len(table), SUMMARY))
    is_complete = _fill(history.rows, table)
    _fill(history.summaries, table, _SUMMARY)
    of_row = history.rows["date"] // CHUNK_DAYS
    outdated = set(of_row[table["measured_by_older_release"].to_numpy()].tolist())
    wanted = [n for n in np.unique(of_row).tolist() if numbers is None or n in numbers]
    return {
        number: chunk if is_complete and number not in outdated else chunk._replace(details=None)
        for number, chunk in zip(wanted, encode_history(history, wanted).values(), strict=True)
    }


def decode_some_days(content: bytes, *dtypes: np.dtype[np.void]) -> list[Rows]:
    """Only the columns that these name, which is quick."""
    table = _decode(content, list({name for dtype in dtypes for name in dtype.names or ()}))
    found = [np.empty(len(table), dtype) for dtype in dtypes]
    for rows in found:
        _fill(rows, table)
    return found


def encode_track_record(symbol: str, rows: Rows) -> bytes:
    return _encode(symbol, pa.table(_columns(rows)))


def decode_track_record(content: bytes) -> Rows:
    table = _decode(content)
    rows = np.zeros(len(table), FORECAST_AT_OPEN)
    _fill(rows, table)
    return rows


def append_revisions(symbol: str, content: bytes | None, added: Mapping[int, Logged]) -> bytes:
    """`added` is by each one's place in the symbol's log."""
    rows = [_revision_row(number, *logged) for number, logged in added.items()]
    held = [_decode(content, _REVISIONS.names)] if content else []
    table = pa.concat_tables([*held, pa.Table.from_pylist(rows, _REVISIONS)])
    return _encode(symbol, table.combine_chunks())


def decode_revisions(content: bytes, with_forecasts: bool) -> dict[int, Logged]:
    names = ["number", "publish_time", "origin_date", "revision", "copy", "revision_message"]
    table = _decode(content, names + ["forecast_message"] * with_forecasts)
    columns = (
        table["publish_time"].cast(pa.int64()),
        table["origin_date"].cast(pa.int32()).fill_null(0),
        *(table[name] for name in names[3:]),
    )
    entries = map(Entry, *(column.to_pylist() for column in columns))
    forecasts = table["forecast_message"].to_pylist() if with_forecasts else [None] * len(table)
    rows = zip(table["number"].to_pylist(), entries, forecasts, strict=True)
    return {number: (entry, forecast or b"") for number, entry, forecast in rows}


def _revision_row(number: int, entry: Entry, stored: bytes) -> dict[str, Any]:
    revision, forecast = decode_revision(entry.message), Forecast.FromString(stored)
    row = {
        "number": number,
        "publish_time": int(entry.milliseconds),
        "revision": entry.revision,
        "withdrawn": revision.withdrawn,
        "cause": _name(Cause, revision.cause),
        "caller": revision.caller,
        "reason": revision.reason,
        "copy": entry.copy,
        "revision_message": entry.message,
    }
    if not stored:
        return row
    tail = next((t for t in forecast.tail_risks if (t.sessions, t.confidence) == (1, 0.99)), None)
    return row | {
        "origin_date": entry.origin,
        "target_date": day_number(forecast.target_date) if forecast.target_date else None,
        "quality": _name(Quality, forecast.quality),
        "variance": forecast.variance,
        "annualized_volatility": forecast.annualized_volatility,
        "var_99": tail.value_at_risk if tail else None,
        "es_99": tail.expected_shortfall if tail else None,
        "forecast_message": stored,
    }


def _name(enum: Any, value: int) -> str | None:
    return enum.Name(value).partition("_")[2].lower() if value in enum.values()[1:] else None


def _columns(rows: Rows, prefix: str = "") -> dict[str, pa.Array]:
    columns = {}
    for name in rows.dtype.names or ():
        values, missing = np.ascontiguousarray(rows[name]).ravel(), None
        if values.dtype.kind == "f":
            # Only the usual NaN becomes a null, so that any other keeps its bits.
            bits = f"u{values.itemsize}"
            missing = values.view(bits) == np.array(np.nan, values.dtype).view(bits)
            values = values.astype(np.float32) if values.itemsize == 2 else values
        array = pa.array(values, pa.date32() if name in _DATES else None, missing)
        if shape := rows.dtype[name].shape:
            ends = np.arange(len(rows) + 1, dtype=np.int32) * shape[0]
            array = pa.ListArray.from_arrays(pa.array(ends), array)
        columns[prefix + name] = array
    return columns


def _fill(rows: Rows, table: pa.Table, prefix: str = "") -> bool:
    """Returns whether every field had a column."""
    names = [name for name in rows.dtype.names or () if prefix + name in table.column_names]
    for name in names:
        array = table[prefix + name].combine_chunks()
        array = array.flatten() if rows.dtype[name].shape else array
        array = array.cast(pa.int32()) if name in _DATES else array
        rows[name] = array.to_numpy(zero_copy_only=False).reshape(rows[name].shape)
    return len(names) == len(rows.dtype.names or ())


def _encode(symbol: str, table: pa.Table, **encoding: Any) -> bytes:
    sink = pa.BufferOutputStream()
    pq.write_table(
        table.add_column(0, "symbol", pa.repeat(symbol, len(table))),
        sink,
        **encoding or {"compression": "zstd", "use_dictionary": ["symbol"]},
        write_statistics=["symbol", "date", "start", "origin_date", "publish_time"],
        store_schema=False,
    )
    return sink.getvalue().to_pybytes()


def _decode(content: bytes, names: Sequence[str] | None = None) -> pa.Table:
    file = pq.ParquetFile(pa.BufferReader(content))
    names = names or [name for name in file.schema_arrow.names if name != "symbol"]
    return file.read(names, use_threads=False)
