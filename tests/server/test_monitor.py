from tests.feed import Feed, joined
from tests.harness import until


def test_the_count_of_stale_symbols_follows_the_clock_and_the_forecasts(service, sessions):
    feed = Feed(service, members=["har"])
    feed.send(joined(sessions))
    stale_at = feed.forecast().stale_time.seconds
    until(lambda: service.metric("stale_symbols") == 1, 30)
    for now, count in ((stale_at - 1, 0), (stale_at, 1)):
        service.clock.now = now
        until(lambda count=count: service.metric("stale_symbols") == count, 30)
