"""The same bars, written in many ways, give the same realized variance."""

import bz2
import gzip
import io
import lzma
import sys
import time
import zipfile

import numpy as np
import pandas as pd
import pytest

from tests.files.checks import is_quiet, stamped, variances_of
from volcast.files import UNNAMED, FileOptions, read_file, read_frame

# A header, a line a bar, and any options. t is the bar's start in New York, u in UTC, e in epoch
# seconds, and n the row's number.
LAYOUTS = {
    "plain": ("timestamp,open,high,low,close,volume", "{u:%Y-%m-%dT%H:%M:%SZ},{o},{h},{l},{c},{v}"),
    "no header": ("", "{t:%Y-%m-%d %H:%M:%S},{o},{h},{l},{c}"),
    "no header, close first": ("", "{t:%Y-%m-%d %H:%M},{c},{h},{l},{o},{v}"),
    "no header, open close high low": ("", "{e}000,{o},{c},{h},{l},{v}"),
    "no header, low high open close": ("", "{e},{l},{h},{o},{c},{v}"),
    "no header, row numbers": ("", "{n},{t:%Y%m%d %H%M%S},{o},{h},{l},{c},{v}"),
    "no header, volume like an epoch": ("", "{t:%Y.%m.%d},{t:%H:%M},{o},{h},{l},{c},170000{v}"),
    "no header, symbol and compact time": ("", "X,{t:%Y%m%d},{t:%H%M},{o},{h},{l},{c},{v}"),
    "no header, spaces": ("", "  {t:%Y-%m-%d   %H:%M:%S}  {o} {h}   {l} {c}"),
    "spaces": ("timestamp open high low close", "{t:%Y-%m-%d %H:%M:%S} {o} {h} {l} {c}"),
    "angle brackets": (
        "<TICKER>,<PER>,<DATE>,<TIME>,<OPEN>,<HIGH>,<LOW>,<CLOSE>,<VOL>,<OPENINT>",
        "X,5,{t:%Y%m%d},{t:%H%M%S},{o},{h},{l},{c},{v},0",
    ),
    "time without its zero": ("Date,Time,O,H,L,C", "{t:%m/%d/%Y},{t.hour}{t:%M},{o},{h},{l},{c}"),
    "time before date": ("Time;Date;Open;High;Low;Last", "{t:%H:%M};{t:%d/%m/%Y};{o};{h};{l};{c}"),
    "midnight date and a time": (
        "Date,Time,Open,High,Low,Close",
        "{t:%Y-%m-%d} 00:00:00,{t:%I:%M:%S %p},{o},{h},{l},{c}",
    ),
    "twelve hours": (
        "Date,Open,High,Low,Close",
        "{t.month}/{t.day}/{t:%Y %I:%M %p},{o},{h},{l},{c}",
    ),
    "month names": ("time|close|low|high|open", "{t:%d-%b-%Y %H:%M}|{c}|{l}|{h}|{o}"),
    "long dates": ("time,open,high,low,close", '"{t:%A, %B %d, %Y %H:%M}",{o},{h},{l},{c}'),
    "compact stamp": ("datetime,open,high,low,close", "{t:%Y%m%d%H%M},{o},{h},{l},{c}"),
    "zone by name": ("date,open,high,low,close", "{t:%Y%m%d %H:%M:%S} US/Eastern,{o},{h},{l},{c}"),
    "zone abbreviated": ("date,open,high,low,close", "{t:%Y-%m-%d %H:%M %Z},{o},{h},{l},{c}"),
    "zone in the header": (
        "Gmt time,Open,High,Low,Close",
        "{u:%d.%m.%Y %H:%M:%S}.000,{o},{h},{l},{c}",
    ),
    "offset after GMT": (
        "Local time,Open,High,Low,Close",
        "{t:%d.%m.%Y %H:%M:%S.000 GMT%z},{o},{h},{l},{c}",
    ),
    "offset and name": ("time,open,high,low,close", "{t:%Y-%m-%d %H:%M:%S %z %Z},{o},{h},{l},{c}"),
    "indicators": ("time,open,high,low,close,RV", "{e},{o},{h},{l},{c},0.5"),
    "one-letter names": ("v,vw,o,c,h,l,t,n", "{v},{c},{o},{c},{h},{l},{e}000,7"),
    "microseconds": (
        "open_time,open,high,low,close,close_time",
        "{e}000000,{o},{h},{l},{c},{e}999999",
    ),
    "nanoseconds": (
        "ticker,volume,open,close,high,low,window_start",
        "X,{v},{o},{c},{h},{l},{e}000000000",
    ),
    "fractional epoch": ("ts,open,high,low,close", "{e}.0,{o},{h},{l},{c}"),
    "serial dates": ("Date,Open,High,Low,Close", "{serial:.5f},{o},{h},{l},{c}"),
    "last millisecond": ("close_time,open,high,low,close", "{last}999,{o},{h},{l},{c}"),
    "epoch beside a date": ("date,unix,open,high,low,close", "{t:%Y-%m-%d},{e},{o},{h},{l},{c}"),
    "numbered names": (",1. open,2. high,3. low,4. close", "{t:%Y-%m-%d %H:%M},{o},{h},{l},{c}"),
    "row names": ("X.Open X.High X.Low X.Close", '"{t:%Y-%m-%d %H:%M}" {o} {h} {l} {c}'),
    "index without a name": ("open,high,low,close", "{t:%Y-%m-%d %H:%M},{o},{h},{l},{c}"),
    "bid and ask": (
        "DateTime,AskOpen,AskClose,BidOpen,BidHigh,BidLow,BidClose",
        "{t:%m/%d/%Y %H:%M:%S},{h},{h},{o},{h},{l},{c}",
    ),
    "terminal fields": (
        "Dates,PX_OPEN,PX_HIGH,PX_LOW,PX_LAST,Open Interest",
        "{t:%Y/%m/%d %H:%M},{o},{h},{l},{c},3",
    ),
    "currency": (
        "Time,Open Price (USD),High Price (USD),Low Price (USD),Close/Last,Volume",
        '{t:%Y-%m-%d %H:%M},"${o:,}","${h:,}","${l:,}","${c:,}",1.2M',
    ),
    "Chinese": ("时间,开盘,收盘,最高,最低", "{t:%Y}年{t:%m}月{t:%d}日 {t:%H:%M},{o},{c},{h},{l}"),
    "unknown language": ("Aika,Avaus,Ylin,Alin,Päätös", "{t:%d.%m.%Y %H.%M},{o},{h},{l},{c}"),
    "title and units": (
        "Prices of X, five minutes\nFrom,2024-03-08,To,2024-03-13\n\nDate,Open,High,Low,Close\n"
        ",USD,USD,USD,USD",
        "{t:%Y-%m-%d %H:%M},{o},{h},{l},{c}",
    ),
    "notes with line breaks": (
        "time,open,high,low,close,note",
        '{t:%Y-%m-%d %H:%M},{o},{h},{l},{c},"a, ""b""\nc"',
    ),
    "trailing separator": ("time,open,high,low,close", "{t:%Y-%m-%d %H:%M},{o},{h},{l},{c},"),
    "empty rows": ("\n\ntime,open,high,low,close", "{t:%Y-%m-%d %H:%M},{o},{h},{l},{c}\n,,,,\n"),
}


def written(frame, header, line):
    lines = [header] if header else []
    for n, (t, *values) in enumerate(frame.itertuples(index=False)):
        e = int(t.timestamp())
        serial = (t.tz_localize(None) - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1)
        cells = dict(zip("ohlcv", values, strict=True))
        lines.append(
            line.format(t=t, u=t.tz_convert("UTC"), e=e, last=e + 299, serial=serial, n=n, **cells)
        )
    return "\n".join(lines) + "\n"


def zipped(data):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("status.txt", "No gaps")
        archive.writestr("__MACOSX/._X.csv", "junk")
        archive.writestr("X.csv", data)
    return packed.getvalue()


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_layout_is_recognised_in_either_order(read, frame, variances, layout):
    for rows in (frame, frame[::-1]):
        reading = read(written(rows, *LAYOUTS[layout]))
        assert variances_of(reading) == variances
        assert is_quiet(reading)
        assert reading.series[0].symbol == "X"
        assert "\n" not in reading.understanding


@pytest.mark.parametrize("thousands", ["", ".", "\u00a0", "'"])
def test_decimal_commas_are_recognised(read, frame, variances, thousands):
    text = written(
        frame, "Datum;Eröffnung;Hoch;Tief;Schluss", "{t:%Y-%m-%d %H:%M};{o:,};{h:,};{l:,};{c:,}"
    )
    reading = read(text.translate({ord(","): thousands, ord("."): ","}).encode("cp1252"))
    assert variances_of(reading) == variances
    assert reading.series[0].bars["close"][0] == frame["close"][0]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_encodings_and_line_ends_change_nothing(read, frame, variances, encoding, line_end):
    text = frame.to_csv(index=False, sep="\t", lineterminator=line_end)
    assert variances_of(read(text.encode(encoding))) == variances


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress, zipped])
def test_packing_is_told_by_content_and_not_by_name(read, frame, variances, pack):
    assert variances_of(read(pack(frame.to_csv(index=False).encode()))) == variances


def test_standard_input_can_be_compressed(frame, variances, monkeypatch):
    data = gzip.compress(frame.to_csv().encode())
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(data)))
    reading = read_file("-")
    assert (variances_of(reading), reading.series[0].symbol) == (variances, UNNAMED)


def test_files_joined_end_to_end_are_read_once(read, frame, variances):
    reading = read(frame[:100].to_csv(index=False) + frame[90:].to_csv(index=False))
    assert variances_of(reading) == variances
    assert is_quiet(reading)


FRAMES = {
    "column": lambda f: f,
    "index": lambda f: f.set_index("timestamp").rename_axis(None).rename(columns=str.title),
    "no zone": lambda f: f.assign(timestamp=f["timestamp"].dt.tz_localize(None).dt.as_unit("ns")),
    "text": lambda f: stamped(f, "%m/%d/%Y %H:%M").astype(str),
    "epoch index": lambda f: f.set_index(f.pop("timestamp").map(lambda t: t.value).to_numpy()),
    "two levels": lambda f: f.assign(symbol=pd.Categorical(["X"] * len(f))).set_index(
        ["symbol", "timestamp"]
    ),
    "objects": lambda f: f.assign(date=f["timestamp"].dt.date, time=f.pop("timestamp").dt.time),
    "nullable and shuffled": lambda f: f.convert_dtypes().sample(frac=1, random_state=0),
    "fixed offset": lambda f: f.assign(timestamp=f["timestamp"].dt.tz_convert("+05:30")),
}


@pytest.mark.parametrize("shape", FRAMES)
def test_a_dataframe_and_its_parquet_follow_the_same_rules(read, frame, variances, shape):
    shaped = FRAMES[shape](frame)
    for reading in (read_frame(shaped), read(shaped.to_parquet())):
        assert variances_of(reading) == variances
        assert is_quiet(reading)


@pytest.mark.parametrize("names", [["Ticker", "Price"], [None, None]])
@pytest.mark.parametrize("symbols_first", [True, False])
def test_symbols_side_by_side_are_read_apart(read, frame, variances, names, symbols_first):
    one = frame.set_index("timestamp")
    wide = pd.concat({"A": one, "0700.HK": one[78:] * 2}, axis=1, names=names, sort=True)
    wide = wide if symbols_first else wide.swaplevel(axis=1)
    for reading in (read_frame(wide), read(wide.to_csv())):
        assert [each.symbol for each in reading.series] == ["A", "0700.HK"]
        assert variances_of(reading) == variances
        assert len(reading.series[1].bars) == 156
        assert is_quiet(reading)


def test_interleaved_symbols_are_read_apart_and_one_can_be_picked(read, frame, variances):
    names = ["^GSPC", "BRK.B", "EUR/USD", "a{b}", "<b>", "NA", "007"]
    long = pd.concat([frame.assign(Ticker=name) for name in names]).sort_index(kind="stable")
    reading = read(long)
    assert [each.symbol for each in reading.series] == names
    assert all(variances_of(reading, i) == variances for i in range(len(names)))
    assert [each.symbol for each in read(long, symbol="NA").series] == ["NA"]


@pytest.mark.parametrize(
    "layout", [("time,price", "{e},{c}"), ("", "{e},{c}"), ("", "{e},{c},{v}")]
)
def test_closes_alone_give_the_returns_between_them(read, frame, sessions, layout):
    expected = [(np.diff(np.log(bars["close"])) ** 2).sum() for bars in sessions]
    assert variances_of(read(written(frame, *layout))) == pytest.approx(expected, rel=1e-9)


def test_columns_can_be_named_in_order_or_by_header(read, frame, variances):
    text = written(frame, "a,b,c,d,e", "{e},{c},7,{o},x")
    assert variances_of(read(text, columns="timestamp,close,-,open")) == variances
    assert variances_of(read(text, columns="open=D,close=b")) == variances


@pytest.mark.parametrize("zone", ["Asia/Tokyo", "America/Los_Angeles"])
def test_the_hosts_zone_changes_nothing(read, frame, variances, monkeypatch, zone):
    with monkeypatch.context() as patch:
        patch.setenv("TZ", zone)
        time.tzset()
        reading = read(stamped(frame, "%Y-%m-%d %H:%M"))
    time.tzset()
    assert variances_of(reading) == variances
    assert "times taken as America/New_York" in reading.understanding
    assert "calendar XNYS" in reading.understanding


def test_a_frame_is_not_changed_by_reading(frame):
    before = frame.copy()
    read_frame(frame, FileOptions(stamp="end"))
    pd.testing.assert_frame_equal(frame, before)
