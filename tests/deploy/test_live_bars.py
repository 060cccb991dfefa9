"""The gauge that arms the silent-feed alert."""

from tests.feed import Feed, joined, simulated_sessions
from tests.harness import Clock, Service


def test_only_a_new_bar_of_a_session_in_progress_counts_as_live(tmp_path):
    sessions = simulated_sessions("2024-03-04", "2024-03-08")
    today = sessions.pop("2024-03-08")
    with Service(Clock(0), data_dir=tmp_path) as service:
        feed = Feed(service)
        feed.set_clock("2024-03-08", -3600)
        feed.send(joined(sessions), more_follows=True)
        assert service.metric("last_live_bar_timestamp_seconds") == 0

        feed.send(today[:10], more_follows=True)
        arrival = service.clock.now
        assert service.metric("last_live_bar_timestamp_seconds", calendar="XNYS") == arrival

        service.clock.now += 60
        feed.send(today[:10], more_follows=True)
        assert service.metric("last_live_bar_timestamp_seconds") == arrival
