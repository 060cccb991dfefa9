import base64

import pytest

from volcast.errors import InputError
from volcast.server.serialized import Cursor, MovingCursor, in_batches
from volcast_client.v1.forecasts_pb2 import SubscribeResponse


@pytest.mark.parametrize(("shards", "symbol"), [(16, None), (16, ""), (256, "Ünï")])
def test_a_cursor_reads_back_whole_and_a_cut_one_is_refused(shards, symbol):
    place = MovingCursor([(0, 0)] * shards)
    place.move(shards - 1, (1_800_000_000_000, 7))
    text = SubscribeResponse.FromString(place.field(symbol)).cursor
    assert Cursor.parse(text) == ([(0, 0)] * (shards - 1) + [(1_800_000_000_000, 7)], symbol)
    for size in (0, 2, 14, 100):
        with pytest.raises(InputError, match="send it unchanged"):
            Cursor.parse(base64.urlsafe_b64encode(base64.urlsafe_b64decode(text)[:size]).decode())


@pytest.mark.parametrize("size", [10, 5_000, 400_000])
def test_batches_keep_the_order_and_stay_small(size):
    sent = [SubscribeResponse(cursor=str(number) * size) for number in range(10)] * 12
    batches = list(in_batches([each.SerializeToString() for each in sent]))
    parsed = map(SubscribeResponse.FromString, batches)
    assert [each for batch in parsed for each in batch.batch.responses or [batch]] == sent
    assert max(map(len, batches)) < 500_000
    assert (len(batches) == 1) == (size == 10)
