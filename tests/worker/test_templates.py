import numpy as np

from volcast.worker.templates import serialize_rows
from volcast_client.v1.forecasts_pb2 import Forecast


def build(row):
    message = Forecast(symbol="naïve\n", variance=row[0], path=row[:3], revision=-1)
    message.horizons.add(sessions=1, variance=row[0])
    if np.isfinite(row[3]):
        message.close_to_close_variance = row[3]
    return message


def test_copies_of_a_template_parse_as_the_messages_built_one_by_one():
    rows = np.random.default_rng(0).normal(size=(5, 4))
    rows[1, 0] = 0.0  # which a message leaves out
    for table in (rows, np.where([0, 0, 0, 1], np.nan, rows)):
        parsed = list(map(Forecast.FromString, serialize_rows(build, table)))
        assert parsed == list(map(build, table))


def test_every_one_of_many_numbers_goes_to_its_own_place():
    rows = np.random.default_rng(1).normal(size=(2, 3000))
    serialized = serialize_rows(lambda row: Forecast(path=row), rows)
    assert [list(Forecast.FromString(each).path) for each in serialized] == rows.tolist()
