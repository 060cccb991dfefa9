"""Markets that keep other hours or days than their calendar."""

import re

import numpy as np
import pandas as pd
import pytest

from tests.client.support import as_frame, bars
from tests.files.checks import is_quiet
from volcast import InputError

CHANGED = ("2024-01-16", "2024-01-26"), ("2024-03-04", "2024-03-15")


@pytest.fixture
def quarter():
    frame = as_frame(bars("2024-01-02", "2024-03-28"))
    local = frame["timestamp"].dt.tz_convert("America/New_York")
    dates = local.dt.strftime("%Y-%m-%d")
    return frame, local, dates.between(*CHANGED[0]) | dates.between(*CHANGED[1])


def fixes(reading):
    [warning] = [each for each in reading.warnings if "unexpected" in each]
    return re.findall(r"volcast calendar XNYS --from (\S+) --to (\S+) --hours ([-\d:]+)", warning)


def test_an_early_close_over_ranges_is_told_once_with_its_fix(read, quarter):
    frame, local, changed = quarter
    odd_day = local.dt.strftime("%m-%d") == "03-07"
    reading = read(frame[~(changed & (local.dt.hour >= 15 - odd_day))])
    assert fixes(reading) == [(*each, "09:30-15:00") for each in CHANGED]
    assert len(reading.warnings) == 1


def test_a_session_that_moved_whole_gets_both_its_times(read, quarter):
    frame, _, changed = quarter
    frame.loc[changed, "timestamp"] += np.timedelta64(1, "h")
    assert fixes(read(frame)) == [(*each, "10:30-17:00") for each in CHANGED]


def test_sessions_that_end_at_all_sorts_of_times_are_no_change_of_hours(read, quarter):
    frame = quarter[0]
    assert is_quiet(read(frame[frame.index % 78 < 70 - frame.index // 78 % 7]))


@pytest.mark.parametrize(
    ("market", "given", "sign"),
    [
        ("XNYS", "24/7", "within 8 hours"),
        ("FX", "24/7", "never trades on a Saturday"),
        ("24/7", "XNYS", "trades at weekends"),
        ("XTSE", "XNYS", "of its holidays, such as 2024-01-15"),
    ],
)
def test_a_wrong_calendar_is_named_as_the_cause(read, market, given, sign):
    frame = as_frame(bars("2024-01-02", "2024-08-30" if market == "XTSE" else "2024-03-15", market))
    [warning] = read(frame, calendar=given).warnings
    assert sign in warning and "calendar" in warning and "looks wrong" in warning
    assert is_quiet(read(frame, calendar=market))


def test_a_market_hours_away_is_warned_of_until_most_bars_would_be_lost(read, quarter):
    frame = quarter[0]
    frame["timestamp"] += np.timedelta64(2, "h")
    [warning] = read(frame, calendar="XNYS").warnings
    assert "2 h later" in warning and "the market is probably another" in warning
    frame["timestamp"] += np.timedelta64(2, "h")
    with pytest.raises(InputError, match="4 h later"):
        read(frame, calendar="XNYS")


@pytest.mark.parametrize("beside_one_that_fits", [False, True])
def test_a_named_calendar_that_only_a_few_bars_fit_is_refused(read, quarter, beside_one_that_fits):
    frame = as_frame(bars("2024-01-02", "2024-03-15", "XBOM")).assign(symbol="NIFTY")
    frame.loc[:5, "timestamp"] += np.timedelta64(11, "h")  # an evening session
    if beside_one_that_fits:
        frame = pd.concat([quarter[0].assign(symbol="SPY"), frame])
    with pytest.raises(InputError, match=r"XNYS's sessions hold only 6 of .* NIFTY.*--calendar"):
        read(frame.sort_values("timestamp"), calendar="XNYS")


@pytest.mark.parametrize(
    ("first", "last", "share", "kept"),
    [
        pytest.param("00:00", "23:55", 1, 78, id="round the clock"),
        pytest.param("04:00", "19:55", 1, 78, id="extended hours"),
        pytest.param("04:00", "19:55", 0.2, 16, id="a thin stock's extended hours"),
        pytest.param("04:00", "09:30", 1, 1, id="up to the opening bar"),
    ],
)
def test_bars_may_lie_mostly_outside_a_calendar_that_is_right(read, first, last, share, kept):
    frame = as_frame(bars("2024-02-05", "2024-02-16", "FX"))
    clock = frame["timestamp"].dt.tz_convert("America/New_York").dt.strftime("%H:%M")
    frame = frame[clock.between(first, last)].sample(frac=share, random_state=0).sort_index()
    [series] = read(frame, calendar="XNYS", stamp="start", bar_minutes=5).series
    assert len(series.bars) == pytest.approx(10 * kept, rel=0.15)
