"""The nowcast and its alarms, on simulated sessions whose answers are known."""

import functools

import numpy as np
import pytest

from tests.feed import joined, simulated_sessions
from tests.market.builders import day, plain_variance, scaled, session_bars
from volcast.engine.core import Engine
from volcast.engine.offline import replay
from volcast.engine.settings import ModelSettings
from volcast.errors import InputError
from volcast.intraday.alarms import LEAST_RATE, MOST_RATE, thresholds
from volcast.intraday.morning import amended
from volcast.intraday.nowcast import FIGURES, nowcast
from volcast.intraday.quality import Doubt
from volcast.market.amendments import Amendment
from volcast.market.calendars import get_calendar
from volcast.market.settlement import Arrivals
from volcast.settings import Settings

TODAY, HALF_DAY = "2024-11-21", "2024-11-29"
ALARMS = ("variance_alarm", "jump_alarm", "gap_alarm")


@functools.cache
def mornings(name="XNYS"):
    calendar = get_calendar(name)
    bars = joined(simulated_sessions("2024-08-01", "2024-12-06", name))
    engine = Engine(ModelSettings(("har", "third")), companions=False)
    return replay(engine, Arrivals().with_bars(calendar, bars), calendar).mornings


def morning_of(date=TODAY, calendar="XNYS"):
    return mornings(calendar)[mornings(calendar)["date"] == day(date)]


def session(date=TODAY, calendar="XNYS", times=1.0, seed=1, **options):
    """Bars that open at the last close, with this multiple of the forecast variance."""
    [morning] = morning_of(date, calendar)
    bars = morning["expected_bars"] * 5 / options.get("minutes", 5)
    step = np.sqrt(times * morning["variance"] / bars)
    return session_bars(
        date, calendar, seed=seed, price=morning["last_price"], step=step, **options
    )


def after_each(bars, date=TODAY, calendar="XNYS", **amendment):
    """Row n is the nowcast after n bars."""
    ends = np.arange(len(bars) + 1)
    morning = amended(morning_of(date, calendar), {day(date): Amendment(**amendment)})
    return nowcast(morning, bars, 0 * ends, 0 * ends, ends, thresholds())


def shifted(bars, span, factor, volume=1):
    bars = bars.copy()
    bars[span] = scaled(bars[span], factor)
    bars["volume"][span.start] *= volume
    return bars


def raised(rows):
    return {kind: len(set(rows[kind]) - {0}) for kind in ALARMS if rows[kind].any()}


@pytest.mark.parametrize(
    ("date", "calendar", "count"),
    [(TODAY, "XNYS", 78), (HALF_DAY, "XNYS", 42), (TODAY, "XSHG", 48), (TODAY, "24/7", 288)],
)
def test_it_runs_from_the_mornings_forecast_to_the_realized_variance(date, calendar, count):
    bars = session(date, calendar)
    rows, [morning] = after_each(bars, date, calendar), morning_of(date, calendar)
    assert rows["bars_seen"].tolist() == list(range(count + 1))
    assert rows["time"].tolist() == [morning["open"], *(bars["start"] + 5)]
    assert rows["remaining_variance"][0] == pytest.approx(morning["variance"])
    assert (rows["remaining_variance"][:-1] > 0).all()
    assert rows["remaining_variance"][-1] == rows["value_at_risk"][-1] == 0
    halves = np.split(bars, 2) if calendar == "XSHG" else [bars]
    assert rows["expected_variance"][-1] == pytest.approx(sum(map(plain_variance, halves)))
    total = rows["realized_variance"] + rows["remaining_variance"]
    assert rows["expected_variance"] == pytest.approx(total)
    assert (rows["next_30_minutes_variance"] <= rows["next_60_minutes_variance"]).all()
    assert (rows["next_60_minutes_variance"] <= rows["remaining_variance"]).all()
    assert not (rows["doubts"].any() or raised(rows))


def test_a_wild_morning_raises_all_that_is_to_come_and_one_alarm():
    calm, usual, wild = (after_each(session(times=times)) for times in (0.2, 1, 23))
    for name in set(FIGURES) - {"morning_variance"}:
        assert calm[name][24] < usual[name][24] < wild[name][24], name
    assert 4 < wild["remaining_variance"][24] / wild["usual"][24].sum() < 23
    assert raised(wild) == {"variance_alarm": 1}
    assert 0 < wild["variance_alarm"][12] == wild["variance_alarm"][-1]


def test_many_sessions_at_once_give_what_each_gives_alone():
    dates = [TODAY, HALF_DAY, TODAY]
    parts = [session(date, seed=seed)[: 9 * seed] for seed, date in enumerate(dates, 1)]
    edges = np.cumsum([0, *map(len, parts)])
    every = np.concatenate([morning_of(date) for date in dates])
    rows = nowcast(every, np.concatenate(parts), np.arange(3), edges[:-1], edges[1:], thresholds())
    alone = [after_each(bars, date)[-1:] for bars, date in zip(parts, dates, strict=True)]
    assert rows.tobytes() == np.concatenate(alone).tobytes()


def test_later_bars_change_no_earlier_nowcast():
    bars = session()
    other = shifted(bars, slice(40, None), 1.3)
    assert after_each(bars)[:41].tobytes() == after_each(other)[:41].tobytes()


def test_missing_bars_count_as_time_that_has_passed():
    bars = session()
    whole = after_each(bars)[60]
    for kept in (bars[:60][2::3], bars[20:60]):
        row = after_each(kept)[-1]
        assert (row["bars_seen"], row["time"]) == (len(kept), whole["time"])
        assert 0.5 < row["remaining_variance"] / whole["remaining_variance"] < 2
        assert 0.5 < row["ratio"] / whole["ratio"] < 2
    assert after_each(bars[50:60])["doubts"][-1] == Doubt.INCOMPLETE


@pytest.mark.parametrize("minutes", [1, 30])
def test_other_bar_lengths_give_a_like_nowcast(minutes):
    bars = session(minutes=minutes)
    rows = after_each(bars)
    assert rows["time"][1:].tolist() == (bars["start"] + minutes).tolist()
    assert 0.4 < rows["ratio"].min() <= rows["ratio"].max() < 2.5
    assert not raised(rows)


@pytest.mark.parametrize(
    ("span", "factor"),
    [
        (slice(30, 31), 1.02),
        (slice(30, 31), 1.05),
        (slice(30, 31), 0.5),
        (slice(30, 33), 1.15),
        (slice(30, 36), 100),
        (slice(30, None), 0.01),
        (slice(0, 1), 1.06),
        (slice(0, 1), 100),
        (slice(0, None), 0.5),
        (slice(0, None), 100),
    ],
    ids=str,
)
def test_bad_prices_give_no_alarm_and_no_wild_nowcast_and_are_doubted(span, factor):
    bars = session()
    clean, dirty = after_each(bars), after_each(shifted(bars, span, factor))
    assert not raised(dirty)
    assert dirty["doubts"][span.start + 2]
    for name in ("remaining_variance", "expected_variance", "tomorrow_variance"):
        assert abs(np.log(dirty[name][:-1] / clean[name][:-1])).max() < np.log(2.5), name


def test_a_bad_high_moves_the_nowcast_little():
    bars = session()
    dirty = bars.copy()
    dirty["high"][30] *= 1.1
    before, after = (after_each(each)["remaining_variance"][:-1] for each in (bars, dirty))
    assert (after < 2 * before).all()


def test_a_jump_alarms_at_once_on_volume_and_otherwise_when_it_has_stood():
    bars = session()
    for volume, first in ((10, 31), (1, 32)):
        rows = after_each(shifted(bars, slice(30, None), 0.96, volume))
        assert np.flatnonzero(rows["jump_alarm"])[0] == first
        assert raised(rows) == {"jump_alarm": 1}
        assert rows["jump_alarm"][-1] == bars["start"][30] + 5
        assert rows["jump"][-1] == pytest.approx(np.log(0.96), abs=0.005)
        assert rows["doubts"][31:33].tolist() == [0 if volume > 1 else Doubt.UNCONFIRMED_JUMP, 0]


def test_a_crash_on_volume_is_believed_in_its_own_bar():
    row = after_each(shifted(session(), slice(30, None), 0.8, 10))[31]
    assert row["jump_alarm"] and row["ratio"] > 100 and not row["doubts"]


def test_jumps_within_an_hour_of_each_other_are_one_episode():
    once = shifted(session(), slice(10, None), 0.98, 10)
    for second, alarms in ((18, 1), (50, 2)):
        rows = after_each(shifted(once, slice(second, None), 0.96, 10))
        assert raised(rows)["jump_alarm"] == alarms


def test_a_gap_alarms_once_it_is_borne_out_and_a_halving_only_on_the_volume_of_news():
    rows = after_each(shifted(session(), slice(0, None), 0.95))
    assert raised(rows) == {"gap_alarm": 1} and np.flatnonzero(rows["gap_alarm"])[0] == 2
    row = after_each(shifted(session(), slice(0, None), 0.51, 30))[1]
    assert row["gap_alarm"] and not row["doubts"]


def test_a_gap_that_may_be_a_split_is_read_as_the_close_reads_it():
    bars = session()
    clean, halved, fallen = (after_each(scaled(bars, each))[10] for each in (1, 0.5, 0.72))
    assert (halved["doubts"], halved["gap_alarm"]) == (Doubt.LARGE_GAP, 0)
    assert fallen["doubts"] == Doubt.POSSIBLE_SPLIT and fallen["gap_alarm"]
    assert fallen["value_at_risk"] > clean["value_at_risk"]


def test_a_declared_split_dividend_or_roll_is_no_move():
    bars, price = session(), morning_of()["last_price"][0]
    clean, split = after_each(bars), scaled(bars, 0.5)
    split["volume"] *= 2
    for sent, amendment in (
        (split, {"split_ratio": 2}),
        (bars, {"split_ratio": 2}),  # the prices were adjusted already
        (scaled(bars, 0.9), {"dividend": 0.1 * price}),
        (scaled(bars, 1.07), {"roll_gap": 0.07 * price}),
    ):
        rows = after_each(sent, **amendment)
        assert not (rows["doubts"].any() or raised(rows))
        for name in FIGURES:
            assert rows[name] == pytest.approx(clean[name], rel=1e-5), (amendment, name)
    assert raised(after_each(scaled(bars, 0.9))) == {"gap_alarm": 1}
    assert raised(after_each(split, split_ratio=1)) == {"gap_alarm": 1}


def morning_after(sessions, amendments):
    calendar, engine = get_calendar("XNYS"), Engine(ModelSettings(("har",)), companions=False)
    data = Arrivals(amendments=amendments).with_bars(calendar, joined(sessions))
    return replay(engine, data, calendar).mornings


def test_a_split_carries_into_the_usual_volume_and_over_a_session_with_no_bars():
    sessions = simulated_sessions("2024-09-03", "2024-11-22")
    plain = morning_after(sessions, {})
    for date in (TODAY, "2024-11-22"):
        sessions[date] = scaled(sessions[date], 0.1)
        sessions[date]["volume"] *= 10
    declared = {day(TODAY): Amendment(split_ratio=10)}
    change = morning_after(sessions, declared)["log_volume"][-1] - plain["log_volume"][-1]
    assert change == pytest.approx(np.log(10), abs=1e-3)

    del sessions[TODAY]
    morning, bars = morning_after(sessions, declared)[-2:-1], sessions["2024-11-22"]
    [row] = nowcast(morning, bars, *np.array([[0], [0], [5]]), thresholds())
    assert not row["doubts"] & Doubt.LARGE_GAP and not row["gap_alarm"]


def test_trading_that_no_bar_showed_is_not_taken_for_a_gap():
    bars = session()
    size = 1.8 * np.sqrt(morning_of()["close_to_close"][0])
    assert "gap_alarm" in raised(after_each(scaled(bars, np.exp(size))))
    late = scaled(bars[60:], np.exp(size) * bars["open"][0] / bars["open"][60])
    assert "gap_alarm" not in raised(after_each(late))


def test_a_silence_is_counted_in_trading_time():
    bars = session(calendar="XSHG")
    silent_at = after_each(bars, calendar="XSHG")["silent_at"]
    assert silent_at[10] == bars["start"][10] + 25
    assert silent_at[22] == bars["start"][22] + 25 + 90
    assert silent_at[45] == 0


def test_the_imitated_forecast_comes_near_the_published_one():
    errors, unmoved = [], []
    for date, bars in list(simulated_sessions("2024-08-01", "2024-12-05").items())[50:]:
        published = mornings()["variance"][mornings()["date"] > day(date)][0]
        rows = after_each(bars, date)
        errors.append(abs(np.log(rows["tomorrow_variance"][-1] / published)))
        unmoved.append(abs(np.log(rows["tomorrow_variance"][0] / published)))
    assert np.mean(errors) < 0.7 * np.mean(unmoved)


def test_a_rarer_alarm_needs_more_and_the_settings_allow_the_rates_that_are_known():
    assert (np.array(thresholds(0.003)[:3]) > thresholds(0.03)[:3]).all()
    with pytest.raises(InputError, match="false-alarm rate"):
        thresholds(0.5)
    schema = Settings.model_json_schema()["properties"]["false_alarm_rate"]
    assert (schema["minimum"], schema["maximum"]) == (LEAST_RATE, MOST_RATE)
