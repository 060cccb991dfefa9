"""The ways in which a session closes, and what late or damaged data does afterwards."""

import time

import numpy as np
import pytest

from tests.feed import Feed, figures, joined, next_forecast, offline, simulated_sessions
from tests.harness import Clock, Service, until
from tests.market.builders import day, plain_variance, scaled, session_bars
from volcast.market.calendars import get_calendar, iso_date
from volcast_client.v1 import forecasts_pb2, ingest_pb2, symbols_pb2
from volcast_client.v1.ingest_pb2 import Refusal

pytestmark = pytest.mark.every_topology

TODAY, TOMORROW = "2024-11-21", "2024-11-22"


def flags(message):
    return {forecasts_pb2.DataFlag.Name(flag)[10:].lower() for flag in message.flags}


def through(sessions, last):
    return {date: bars for date, bars in sessions.items() if date <= last}


def test_each_bar_updates_the_running_variance(live, sessions):
    bars = sessions[TODAY]
    for count in (1, 2, 3):
        live.server.clock.now = 60 * int(bars["start"][count - 1] + 5)
        live.send(bars[count - 1 : count])
        session = live.session()
        assert (session.date, session.closed, session.bars) == (TODAY, False, count)
        assert session.realized_variance == pytest.approx(plain_variance(bars[:count]))
    assert live.flush().open_date == TODAY


def test_the_last_bar_closes_the_session_even_thirty_seconds_late(live, sessions):
    stream = live.subscribe()
    assert next_forecast(stream).origin_date == "2024-11-20"
    live.set_clock(TODAY, -300)
    live.send(sessions[TODAY][:-1])
    live.set_clock(TODAY, 30)
    assert live.forecast().origin_date == "2024-11-20"
    live.send(sessions[TODAY][-1:])
    forecast = next_forecast(stream)
    assert (forecast.origin_date, forecast.revision, forecast.stale) == (TODAY, 1, False)
    assert live.session(TODAY).bars == 78


def test_a_later_sessions_bar_closes_an_incomplete_one(feed, sessions):
    feed.send(joined(through(sessions, TODAY))[:-1])
    assert feed.forecast().origin_date == "2024-11-20"
    feed.send(sessions[TOMORROW][:1])
    assert feed.forecast().origin_date == TODAY


def test_the_clock_closes_a_session_once_its_bars_have_been_quiet(live, sessions):
    live.set_clock(TODAY, -600)
    live.send(sessions[TODAY][:-3])
    live.set_clock(TODAY, 100)
    live.send(sessions[TODAY][-3:-2])
    live.set_clock(TODAY, 219)
    assert live.forecast().origin_date == "2024-11-20"
    stream = live.subscribe()
    next_forecast(stream)
    live.set_clock(TODAY, 220)
    assert next_forecast(stream).origin_date == TODAY
    assert live.session(TODAY).bars == 76


def test_a_session_is_closed_by_hand(live, sessions, refused):
    live.set_clock(TODAY, -3600)
    live.send(sessions[TODAY][:60])
    assert live.call(ingest_pb2.CloseSessionRequest).symbol.last_closed_date == TODAY
    assert flags(live.forecast()) == {"missing_end"}
    close = ingest_pb2.CloseSessionRequest
    assert "not opened" in refused("FAILED_PRECONDITION", live.call, close, date=TOMORROW)
    assert "not a session" in refused("INVALID_ARGUMENT", live.call, close, date="2024-11-23")

    live.set_clock(TODAY, -3000)
    live.send(sessions[TODAY][60:61])
    assert (live.forecast().revision, live.session(TODAY).bars) == (2, 61)


def test_a_backfill_is_computed_once_even_without_a_flush(feed, sessions):
    stream = feed.subscribe()
    for batch in np.array_split(joined(sessions), 5):
        feed.send(batch, more_follows=True)
    feed.server.clock.now += 120
    forecast = next_forecast(stream)
    assert (forecast.origin_date, forecast.revision) == ("2024-12-06", 1)


def test_a_half_day_closes_after_42_bars_and_is_forecast_as_one(feed, sessions):
    feed.send(joined(through(sessions, "2024-11-27")))
    forecast = feed.forecast()
    assert forecast.target_date == "2024-11-29"
    assert forecast.path[0] < 0.75 * forecast.path[1]
    feed.send(sessions["2024-11-29"])
    session = feed.session()
    assert (session.closed, session.bars, session.coverage) == (True, 42, 1)
    assert feed.forecast().target_date == "2024-12-02"


@pytest.mark.parametrize(("date", "bars"), [("2024-11-01", 60), ("2024-11-05", 66)])
def test_tokyo_closes_on_its_last_bar_with_lunch_not_missing(service, date, bars):
    feed = Feed(service, "XTKS")
    feed.send(session_bars(date, "XTKS"))
    session = feed.session()
    assert (session.closed, session.bars, session.coverage, flags(session)) == (
        True,
        bars,
        1,
        set(),
    )


@pytest.mark.parametrize("corrected", ["2024-11-20", "2024-11-19", "2024-09-10"])
def test_a_correction_publishes_a_revision_and_keeps_the_old_one(live, sessions, corrected):
    first = live.forecast()
    fixed = through(sessions, "2024-11-20") | {corrected: sessions[corrected].copy()}
    fixed[corrected][30:31] = scaled(fixed[corrected][30:31], 1.004)
    live.server.clock.now += 900
    assert live.send(fixed[corrected][30:31]).corrected_count == 1
    second = live.forecast()
    assert (second.origin_date, second.revision) == ("2024-11-20", 2)
    assert second.variance == offline(joined(fixed)).paths[0, 0] != first.variance
    assert live.session(corrected).realized_variance == pytest.approx(
        plain_variance(fixed[corrected])
    )
    assert live.forecast(as_of_date="2024-11-20", revision=1) == first


def test_a_correction_the_next_day_leaves_the_open_session_open(live, sessions):
    live.set_clock(TODAY, -7200)
    live.send(sessions[TODAY][:20])
    live.send(scaled(sessions["2024-11-20"][10:11], 1.003))
    forecast = live.forecast()
    assert (forecast.origin_date, forecast.revision) == ("2024-11-20", 2)
    assert not live.session(TODAY).closed


def test_a_correction_that_changes_no_measure_publishes_nothing(live, sessions):
    bar = sessions["2024-11-20"][10:11].copy()
    bar["volume"] += 1
    assert live.send(bar).corrected_count == 1
    assert live.forecast().revision == 1


def test_a_lone_correction_for_an_expired_day_is_refused(tmp_path, sessions):
    with Service(data_dir=tmp_path, bar_retention_days=10) as service:
        feed = Feed(service)
        feed.send(joined(sessions))
        before = feed.session("2024-10-01"), feed.forecast()
        both = np.concatenate([sessions["2024-10-01"][5:6], sessions["2024-12-05"][5:6]])
        receipt = feed.send(np.concatenate([scaled(both[:1], 1.01), both[1:]]))
        assert [(r.reason, list(r.indexes)) for r in receipt.refusals] == [
            (Refusal.REASON_EXPIRED, [0])
        ]
        assert receipt.duplicate_count == 1
        assert (feed.session("2024-10-01"), feed.forecast()) == before


def test_a_new_session_does_not_make_the_next_in_its_batch_pass_for_new(tmp_path, sessions):
    first, expired, *_, missing, held = dates = list(sessions)
    with Service(data_dir=tmp_path, bar_retention_days=10) as service:
        feed = Feed(service)
        feed.send(joined({d: sessions[d] for d in dates if d not in (first, missing)}))
        feed.flush()
        receipt = feed.send(joined({d: sessions[d][:3] for d in (first, expired, missing, held)}))
        assert (receipt.new_count, receipt.duplicate_count) == (6, 3)
        assert [list(refusal.indexes) for refusal in receipt.refusals] == [[3, 4, 5]]
        feed.flush()
        assert [feed.session(date).bars for date in (missing, held)] == [3, 78]


def test_a_batch_may_hold_more_sessions_than_one_redis_command_takes(feed):
    sessions = simulated_sessions("2015-01-02", "2023-12-29")
    last_bars = joined({date: bars[-1:] for date, bars in sessions.items()})
    assert feed.send(last_bars).new_count == len(sessions) > 2000
    feed.flush()
    pages = [feed.history(first_date=date) for date in list(sessions)[::1000]]
    assert [day.session.bars for page in pages for day in page] == [1] * len(sessions)


def test_bars_stamped_at_or_after_the_close_are_left_out(live, sessions):
    late = scaled(sessions["2024-11-20"][-2:], 1.08)
    late["start"] += 10
    live.server.clock.now += 900
    receipt = live.send(late)
    assert (receipt.outside_session_count, list(receipt.refusals)) == (2, [])
    assert live.forecast().revision == 1


def test_a_day_with_two_bars_is_skipped_and_the_forecast_says_so(live, sessions):
    before = live.forecast()
    live.set_clock(TODAY, 5)
    live.send(sessions[TODAY][[0, -1]])
    forecast = live.forecast()
    assert {"thin", "skipped"} <= flags(forecast)
    assert (forecast.target_date, forecast.data_age_sessions) == (TOMORROW, 1)
    assert forecast.variance == before.path[1]


def test_a_silent_live_feed_rests_on_older_data_and_then_goes_stale(live, sessions):
    live.set_clock(TODAY, 120)
    forecast = live.forecast()
    assert (forecast.origin_date, forecast.data_age_sessions, forecast.stale) == (TODAY, 1, False)
    assert flags(forecast) == {"absent", "skipped"}
    assert not live.session(TODAY).HasField("realized_variance")
    live.set_clock("2024-12-06", 600)
    forecast = live.forecast()
    assert (forecast.origin_date, forecast.data_age_sessions, forecast.stale) == (
        "2024-11-27",
        5,
        True,
    )

    live.send(joined(sessions))
    assert list(live.forecast().path) == offline(joined(sessions)).paths[0].tolist()


def test_old_history_is_served_as_stale_with_no_invented_sessions(feed, sessions):
    feed.send(joined(sessions))
    forecast = feed.forecast()
    assert (forecast.origin_date, forecast.stale) == ("2024-12-06", True)


def test_a_bad_tick_is_reported_but_kept_from_the_models(live, sessions):
    bars = sessions[TODAY].copy()
    bars[40:41] = scaled(bars[40:41], 0.1)
    live.set_clock(TODAY, 5)
    live.send(bars)
    forecast = live.forecast()
    assert "bad_tick" in flags(forecast)
    assert live.session(TODAY).realized_variance > 10
    clean = offline(joined(through(sessions, TODAY))).paths[0, 0]
    assert forecast.variance == pytest.approx(clean, rel=0.1)


@pytest.mark.parametrize(("ratio", "declared"), [(4, False), (4, True), (1.25, True)])
def test_a_split_changes_neither_the_variance_nor_the_value_at_risk(
    live, sessions, ratio, declared
):
    if declared:
        live.call(ingest_pb2.AmendSessionRequest, date=TODAY, split_ratio=ratio)
    live.set_clock(TODAY, 5)
    live.send(scaled(sessions[TODAY], 1 / ratio))
    forecast, unsplit = live.forecast(), offline(joined(through(sessions, TODAY)))
    assert flags(forecast) == {"split"}
    assert forecast.variance == pytest.approx(unsplit.paths[0, 0], rel=1e-5)
    assert forecast.tail_risks[2].value_at_risk == pytest.approx(
        unsplit.value_at_risk()[0, 2], rel=1e-5
    )


def test_an_official_close_changes_the_returns_on_both_sides_but_not_the_variance(live):
    before = [live.session(date) for date in ("2024-11-19", "2024-11-20")]
    last_price = 100 * np.exp(sum(d.session.close_return for d in live.history()[1:-1]))
    live.call(ingest_pb2.AmendSessionRequest, date="2024-11-19", official_close=last_price)
    after = [live.session(date) for date in ("2024-11-19", "2024-11-20")]
    moves = [new.close_return - old.close_return for new, old in zip(after, before, strict=True)]
    assert moves[0] == pytest.approx(-moves[1]) and moves[0] != 0
    assert after[0].realized_variance == before[0].realized_variance
    assert live.forecast().revision == 2


def override(service, calendar, date, **change):
    request = symbols_pb2.OverrideSessionRequest(
        calendar=calendar, override={"date": date, **change}
    )
    service.stub.OverrideSession(request)


def hours(opens, closes):
    return {"open_time": {"seconds": 60 * opens}, "close_time": {"seconds": 60 * closes}}


def test_an_operator_cancels_moves_and_restores_a_session(service):
    feed, sessions = Feed(service, "XLON"), simulated_sessions("2024-09-02", "2024-10-16", "XLON")
    feed.send(joined(through(sessions, "2024-10-15")))
    assert feed.forecast().target_date == "2024-10-16"

    override(service, "XLON", "2024-10-16", cancelled={})
    assert (feed.forecast().target_date, feed.forecast().revision) == ("2024-10-17", 2)
    assert feed.send(sessions["2024-10-16"]).outside_session_count == 102

    usual = get_calendar("XLON").session(day("2024-10-16"))
    override(service, "XLON", "2024-10-16", hours=hours(usual.open, usual.open + 300))
    assert feed.send(sessions["2024-10-16"]).new_count == 60
    assert (feed.session().closed, feed.session().coverage) == (True, 1)
    calendar = service.stub.GetCalendar(symbols_pb2.GetCalendarRequest(calendar="LSE"))
    assert [each.date for each in calendar.overrides] == ["2024-10-16"]

    override(service, "XLON", "2024-10-16")
    assert feed.send(sessions["2024-10-16"]).new_count == 42
    assert feed.forecast().variance == offline(joined(sessions), "XLON").paths[0, 0]


def test_cancelling_a_closed_session_takes_it_out_of_the_history(service):
    feed, sessions = Feed(service, "XETR"), simulated_sessions("2024-09-02", "2024-10-16", "XETR")
    feed.send(joined(sessions))
    before = feed.forecast()
    override(service, "XETR", "2024-10-16", cancelled={})
    assert (feed.forecast().origin_date, feed.forecast().target_date) == (
        "2024-10-15",
        "2024-10-17",
    )
    override(service, "XETR", "2024-10-16")
    assert (figures(feed.forecast()), feed.forecast().revision) == (figures(before), 2)


def test_a_calendar_that_runs_out_affects_only_its_own_symbols(service, feed, sessions):
    calendar = get_calendar("XSHG")
    last, shanghai = calendar.session(calendar.last_date), Feed(service, "XSHG")
    history = simulated_sessions(iso_date(last.date - 60), iso_date(last.date), "XSHG")
    shanghai.set_clock(iso_date(last.date), 60)
    shanghai.send(joined(history))
    assert "run out" in shanghai.forecast().warnings[0]
    until(lambda: service.metric("calendar_remaining_seconds", calendar="XSHG") == -60)

    beyond = history[iso_date(last.date)].copy()
    beyond["start"] += 7 * 1440
    service.clock.now += 8 * 86_400
    assert shanghai.send(beyond).refusals[0].reason == Refusal.REASON_BEYOND_CALENDAR
    assert feed.send(sessions[TODAY]).new_count == 78
    added = hours(last.open + 7 * 1440, last.close + 7 * 1440)
    override(service, "XSHG", iso_date(last.date + 7), hours=added)
    assert shanghai.send(beyond).new_count == 48


def test_a_process_that_has_run_400_days_takes_bars_from_then_and_from_25_years_ago(tmp_path):
    clock = Clock(time.time())
    with Service(clock, data_dir=tmp_path) as service:
        feed, today = Feed(service), int(clock.now // 86_400)
        clock.now += 410 * 86_400
        for offset in (400, -25 * 366):
            date = get_calendar("XNYS").between(today + offset, today + offset + 7)[0]
            bars = session_bars(iso_date(date))
            assert feed.send(bars, more_follows=True).new_count == len(bars)
        assert feed.flush().usable_sessions == 2
