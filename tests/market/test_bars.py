import numpy as np
import pytest

from tests.market.builders import day, minute, session_bars
from volcast.errors import InputError
from volcast.market.bars import REASONS, Verdict, screen_bars
from volcast.market.calendars import get_calendar
from volcast.market.symbols import check_symbol

DATE = "2024-06-04"
COLUMNS = ("open", "high", "low", "close", "volume")


def screen(bars, seconds=None, now=2e9, calendar="XNYS"):
    seconds = bars["start"].astype(np.int64) * 60 if seconds is None else seconds
    return screen_bars(get_calendar(calendar), seconds, 5, *(bars[c] for c in COLUMNS), now)


@pytest.mark.parametrize(
    ("column", "value", "verdict"),
    [
        ("close", 0, Verdict.BAD_PRICE),
        ("open", -1, Verdict.BAD_PRICE),
        ("low", np.nan, Verdict.BAD_PRICE),
        ("high", np.inf, Verdict.BAD_PRICE),
        ("high", 50, Verdict.INCONSISTENT_PRICES),
        ("close", 150, Verdict.INCONSISTENT_PRICES),
        ("volume", -5, Verdict.BAD_VOLUME),
        ("start", minute(f"{DATE} 10:22"), Verdict.OFF_GRID),
        ("start", minute("1985-06-04 10:20"), Verdict.BEYOND_CALENDAR),
        ("start", minute(f"{DATE} 16:00"), Verdict.OUTSIDE_SESSION),
        ("start", minute(f"{DATE} 16:05"), Verdict.OUTSIDE_SESSION),
        ("start", minute(f"{DATE} 09:25"), Verdict.OUTSIDE_SESSION),
    ],
)
def test_one_bad_bar_gets_its_reason_and_the_rest_are_accepted(column, value, verdict):
    bars = session_bars(DATE)
    bars[column][10] = value
    screened = screen(bars)
    assert screened.verdicts.tolist() == [0] * 10 + [verdict] + [0] * 67
    assert verdict in REASONS
    assert np.array_equal(np.delete(screened.bars, 10), np.delete(bars, 10))


def test_a_bar_is_refused_until_it_has_ended():
    bars, close = session_bars(DATE), minute(f"{DATE} 16:00") * 60
    assert screen(bars, now=close - 1).verdicts[-2:].tolist() == [0, Verdict.NOT_ENDED]
    assert not screen(bars, now=close + 30).verdicts.any()


def test_milliseconds_sent_as_seconds_are_refused():
    bars = session_bars(DATE)
    assert (screen(bars, bars["start"].astype(np.int64) * 60_000).verdicts > 1).all()


def test_shuffled_bars_find_the_sessions_that_a_plain_search_finds():
    tokyo = get_calendar("XTKS")
    bars = np.resize(session_bars(DATE), 500)
    bars["start"] = day("2024-10-28") * 1440 + 5 * np.random.default_rng(1).integers(0, 4000, 500)
    sessions = [tokyo.session(d) for d in tokyo.between(day("2024-10-25"), day("2024-11-15"))]

    def date_of(start):
        return sum(
            s.date
            for s in sessions
            if s.open <= start < s.break_start or s.break_end <= start < s.close
        )

    dates = screen(bars, calendar="XTKS").dates
    assert dates.tolist() == [date_of(start) for start in bars["start"]]
    assert 0 < np.count_nonzero(dates) < 500


def test_columns_of_different_lengths_are_refused():
    with pytest.raises(InputError, match="open has 78 values for 3 bars"):
        screen(session_bars(DATE), np.zeros(3, np.int64))


@pytest.mark.parametrize("name", ["", "x" * 65, "=1+1", "@SUM", "a\nb", " SPY", "a\u200bb"])
def test_a_name_that_would_not_stay_text_is_refused(name):
    with pytest.raises(InputError, match="symbol"):
        check_symbol(name)
