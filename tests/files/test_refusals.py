"""Bad rows, bad files and limits."""

import gzip

import numpy as np
import pytest

from tests.files.checks import stamped
from volcast.errors import InputError
from volcast.files import FileOptions, limits, read_file, read_frame

BAD_LINES = {
    "2024-03-08 10:00,1,1,1,0,5": "zero, negative",
    "2024-03-08 10:00,1,1,1,NaN,5": "missing",
    "2024-03-08 10:00,1,inf,1,1,5": "infinite",
    "2024-03-08 10:00,1,1,2,1,5": "high is below the low",
    "2024-03-08 10:00,#REF!,1,1,1,5": "'#REF!'",
    '2024-03-08 10:00,"1,5",2,1,1,5': "'1,5'",
    "2024-03-08 10:02,1,1,1,1,5": "off the grid",
    "2024-03-08 10:00:00.5,1,1,1,1,5": "off the grid",
    "2024-02-30 10:00,1,1,1,1,5": "date or time cannot be read",
    "2024-03-08 25:00,1,1,1,1,5": "date or time cannot be read",
    "2031-03-07 10:00,1,1,1,1,5": "not ended",
    "2024-03-08 10:00,,,,,": "missing",
    "2024-03-08 10:00,1,1,1,1": "5 cells",
    "2024-03-08 10:00,1,1,1,1,5,9": "7 cells",
    '2024-03-08 10:00,"1,1,1,1,5': "2 cells",
}


@pytest.mark.parametrize("bad", BAD_LINES)
def test_a_bad_row_is_refused_by_its_line_and_the_rest_are_kept(read, frame, bad):
    header, *rows = stamped(frame[78:], "%Y-%m-%d %H:%M").to_csv(index=False).splitlines()
    for place in (0, 50, len(rows)):
        reading = read("\n".join(["", "A title", header, "", *rows[:place], bad, *rows[place:]]))
        [(line, reason)] = reading.refused.items()
        assert line == 5 + place
        assert BAD_LINES[bad] in reason
        assert len(reading.series[0].bars) == 156


def test_a_dataframes_rows_are_counted_from_one(frame):
    frame.loc[4, "low"] = -1
    assert list(read_frame(frame).refused) == [5]


def test_a_corrected_row_stands_with_a_warning(read, frame):
    frame.loc[len(frame)] = frame.loc[3]
    frame.loc[len(frame) - 1, "close"] = frame.loc[3, "high"]
    reading = read(frame)
    assert reading.series[0].bars["close"][3] == frame.loc[3, "high"]
    assert "lines 5 and 236" in reading.warnings[0]


def test_symbols_in_a_column_of_unknown_name_are_not_mixed(read, frame):
    text = frame.assign(what="A").to_csv(index=False)
    text += frame.assign(close=frame["high"], what="B").to_csv(index=False, header=False)
    with pytest.raises(InputError, match="--columns symbol=NAME"):
        read(text)
    assert len(read(text, columns="symbol=what").series) == 2


def test_swapped_columns_are_refused_whole(read, frame):
    with pytest.raises(InputError, match="order of the columns"):
        read(frame.rename(columns={"high": "low", "low": "high"}))


def test_a_symbol_that_is_a_formula_is_refused_and_its_neighbour_kept(read):
    reading = read("symbol,date,rv\n=1+1,2024-03-08,1e-4\nA,2024-03-08,1e-4\n,2024-03-08,1e-4\n")
    assert [each.symbol for each in reading.series] == ["A"]
    assert list(reading.refused) == [2, 4]


@pytest.mark.parametrize(
    ("content", "flag", "settled", "symbol", "close"),
    [
        ("date;close\n2024-03-08;1,234\n", "--decimal", {"decimal": "comma"}, "X", 1.234),
        ("date;close\n2024-03-08;1,234\n", "--decimal", {"decimal": "point"}, "X", 1234),
        ("date,level\n2024-03-08,1.5\n", "--columns", {"columns": "close=level"}, "X", 1.5),
        ("date,close,close\n2024-03-08,1,2\n", "--columns", {"columns": "date,-,close"}, "X", 2),
        (
            "symbol,date,close\n上证指数,2024-03-08,2\n".encode("gbk"),
            "--encoding",
            {"encoding": "gbk"},
            "上证指数",
            2,
        ),
    ],
)
def test_an_ambiguity_names_the_flag_that_settles_it(read, content, flag, settled, symbol, close):
    with pytest.raises(InputError, match=flag):
        read(content)
    [series] = read(content, **settled).series
    assert (series.symbol, series.days["close"][0]) == (symbol, close)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"date,close\n", "no rows of data"),
        (b'{"chart": []}', "JSON"),
        (b"<!DOCTYPE html>", "web page"),
        (bytes(range(256)), "not text"),
        (b"PAR1 and no more", "Parquet data is damaged"),
        (gzip.compress(b"date,close\n2024-03-08,1\n", mtime=0)[:-9], "gzip data is damaged"),
        (b"time,open,high,low,close\n2024-03-08 10:00,1,5,1,5,1,5,1,5\n", "needs quotes"),
        (b"date,close\n2024-03-08,-1\n", "line 2: close is zero, negative"),
        (b"date,open,close\n2024-03-08,1,\n", "is empty"),
    ],
)
def test_an_unusable_file_is_named_with_its_cause(read, content, cause):
    with pytest.raises(InputError, match=rf"X\.csv: .*{cause}"):
        read(content)


def test_a_missing_file_and_a_folder_are_named(tmp_path):
    for path in (tmp_path / "none.csv", tmp_path):
        with pytest.raises(InputError, match="cannot be read"):
            read_file(path)


@pytest.mark.parametrize(
    "option", ["timezone", "stamp", "calendar", "columns", "encoding", "date_order", "units"]
)
def test_a_wrong_option_is_named(read, frame, option):
    with pytest.raises(InputError, match=rf"{option.replace('_', '-')}.*'nonsense'"):
        read(frame, **{option: "nonsense"})


@pytest.mark.parametrize("limit", ["BYTES", "ROWS", "COLUMNS", "CELLS", "SYMBOLS"])
def test_each_limit_holds_for_text_and_parquet_after_unpacking(read, frame, monkeypatch, limit):
    frame["symbol"] = np.arange(len(frame)) // 39
    packed = gzip.compress(frame.to_csv(index=False).encode())
    monkeypatch.setattr(limits, f"MAX_{limit}", len(packed) + 1 if limit == "BYTES" else 5)
    for content in (packed, frame.to_parquet()):
        with pytest.raises(InputError, match=f"limit of .* {limit.lower()}"):
            read(content)


def test_what_is_no_dataframe_is_refused():
    with pytest.raises(InputError, match="DataFrame"):
        read_frame([1, 2], FileOptions())
