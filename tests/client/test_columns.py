import datetime

import numpy as np
import pandas as pd
import pytest

from volcast_client import InvalidArgumentError
from volcast_client._columns import doubles, fill, unix_seconds
from volcast_client.v1.ingest_pb2 import Bars, ImportDaysRequest

VALUES = [float(each) for each in range(1, 41)]


@pytest.mark.parametrize(
    "column",
    [
        VALUES,
        tuple(VALUES),
        range(1, 41),
        np.array(VALUES),
        np.array(VALUES, np.float32),
        np.array(VALUES, np.int32),
        np.array(VALUES, ">f8"),
        np.array(VALUES, object),
        np.repeat(VALUES, 2)[::2],
        np.array([(0, each) for each in VALUES], "i4,f8")["f1"],
        pd.Series(VALUES, index=range(40, 0, -1)),
        pd.Series(VALUES, dtype="Float64"),
    ],
)
def test_wire_bytes_give_the_message_that_protobuf_would_build(column):
    bars, days = Bars(), ImportDaysRequest()
    columns = {"start_unix_seconds": unix_seconds("start", column), "close": doubles("c", column)}
    fill(bars, columns, slice(3, 37))
    fill(days, {"last_hour_variance": columns["close"]}, slice(0, 99))  # a two-byte field number
    assert bars == Bars(start_unix_seconds=range(4, 38), close=VALUES[3:37])
    assert days == ImportDaysRequest(last_hour_variance=VALUES)


def test_datetimes_with_a_zone_are_instants():
    stamps = pd.DatetimeIndex(["2024-03-01 09:30"], tz="America/New_York")
    assert unix_seconds("start", stamps).cast("q").tolist() == [1709303400]


@pytest.mark.parametrize(
    "column",
    [[datetime.datetime(2024, 3, 1)], np.array(["2024-03-01"], "M8[ns]"), [1.5], ["1"], [None], 5],
)
def test_times_that_could_be_misread_are_refused(column):
    with pytest.raises(InvalidArgumentError, match="start must hold whole seconds"):
        unix_seconds("start", column)


@pytest.mark.parametrize("column", [["1.5"], np.ones((2, 2)), 1.5, np.array(["a"])])
def test_what_is_not_a_column_of_numbers_is_refused(column):
    with pytest.raises(InvalidArgumentError, match="close must be a column of numbers"):
        doubles("close", column)


@pytest.mark.filterwarnings("ignore:.*masked element")
def test_a_masked_or_absent_value_is_unknown():
    for column in (np.ma.array([1.0, 2.0], mask=[0, 1]), [1, None]):
        np.testing.assert_equal(doubles("close", column).cast("d").tolist(), [1, np.nan])
