"""Whatever happens to a file, the reader gives sound rows or an InputError."""

import os

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from volcast.errors import InputError
from volcast.files import read_file

EXAMPLES = int(os.environ.get("VOLCAST_FUZZ_EXAMPLES", "80"))
PRICES = [f"{100 + i % 5}.25,{106 + i % 3}.5,99.75,{101 + i % 4}.5,{900 + i}" for i in range(12)]
BARS = ["time,open,high,low,close,volume"]
BARS += [f"2024-06-04 10:{5 * i:02},{row}" for i, row in enumerate(PRICES)]
SAMPLES = [
    BARS,
    [f"{1717511400 + 60 * i}000,{row}" for i, row in enumerate(PRICES)],
    [
        f"X;20240604;10{5 * i:02};{row.replace(',', ';').replace('.', ',')}"
        for i, row in enumerate(PRICES)
    ],
    ["symbol,date,rv,return", *(f'"A",{10 + i}/06/2024,{i + 1}e-5,-0.00{i}' for i in range(12))],
    [
        "Price,Close,Close",
        "Ticker,A,B",
        *(f"2024-06-{10 + i} 00:00-04:00,1.{i},2.{i}" for i in range(9)),
    ],
]
PIECES = [
    *(bytes([byte]) for byte in b',;\t "\n\r-.:0 9eTZ%\x00\xff'),
    *(
        word.encode()
        for word in ("nan", "inf", "1e400", "9" * 25, "close", "date", "١٢", "²", "+99")
    ),
    b"",
]
EDITS = st.tuples(
    st.integers(0, 600), st.sampled_from([0, 0, 1, 1, 3, 12, 600]), st.sampled_from(PIECES)
)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("fuzz") / "X.csv"


@pytest.mark.filterwarnings("error::RuntimeWarning")
@settings(max_examples=EXAMPLES)
@given(st.sampled_from(SAMPLES), st.lists(EDITS, min_size=1, max_size=6), st.booleans())
def test_a_mangled_file_gives_sound_rows_or_a_message(path, lines, edits, everywhere):
    data = "\n".join(lines).encode()
    for place, length, piece in edits:
        place %= len(data) + 1
        if everywhere and length == 1:
            data = data.replace(data[place : place + 1], piece)
        else:
            data = data[:place] + piece + data[place + length :]
    path.write_bytes(data)
    try:
        reading = read_file(path, now=2e9)
    except InputError:
        return
    assert all(1 <= line <= len(data.splitlines()) for line in reading.refused)
    for series in reading.series:
        assert (np.diff(series.bars["start"]) > 0).all()
        assert (np.isfinite(series.bars["close"]) & (series.bars["close"] > 0)).all()
        rows = series.measures()
        assert (np.diff(rows["date"]) > 0).all()
        assert not (np.isinf(rows["realized_variance"]) | (rows["realized_variance"] < 0)).any()


@settings(max_examples=EXAMPLES // 2)
@given(st.integers(1, 12), st.integers(0, 45), st.integers(0, 5), st.sampled_from(PIECES))
def test_damage_to_one_line_never_touches_the_others(path, row, place, length, piece):
    lines = [line.encode() for line in BARS]
    path.write_bytes(b"\n".join(lines))
    whole = read_file(path).series[0].bars
    lines[row] = lines[row][:place] + piece + lines[row][place + length :]
    path.write_bytes(b"\n".join(lines))
    reading = read_file(path)
    found = set(reading.series[0].bars.tolist())
    lost = set(np.delete(whole, row - 1).tolist()) - found
    assert not lost or "the later one stands" in " ".join(reading.warnings)
    assert (
        len(found) == 12
        or reading.refused
        or reading.warnings
        or "outside" in reading.understanding
    )
