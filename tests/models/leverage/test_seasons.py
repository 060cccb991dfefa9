import numpy as np
import pandas as pd
import pytest

from volcast.models.base import PATH_DAYS
from volcast.models.leverage import seasons
from volcast.models.leverage.priors import SEASON
from volcast.models.leverage.seasons import EFFECTS, REOPENING, Kind

NO_PRIOR = np.zeros(EFFECTS)


def numbers(dates):
    return np.array(dates, "datetime64[D]").astype(float).reshape(-1)


def future_factors(season, date, target):
    paths = np.ones((1, PATH_DAYS))
    seasons.apply_future_factors(*np.array(season)[:, None], numbers(date), numbers(target), paths)
    return paths[0]


def factors_with(effect, factor):
    return np.where(np.arange(EFFECTS) == effect, factor, 1.0)


@pytest.mark.parametrize(
    ("kind", "year", "expected"),
    [
        (Kind.US_HOLIDAY, 2024, "01-15 02-19 05-27 07-04 09-02 11-28"),
        (Kind.US_HOLIDAY, 1966, "01-17 02-21 05-30 07-04 09-05 11-24"),
        (Kind.US_HALF_DAY, 2024, "07-03 11-29"),
        (Kind.US_HALF_DAY, 2060, "07-03 11-26"),
        (Kind.WORLD_HOLIDAY, 2025, "01-01 12-25"),
        (Kind.HOLIDAY_EVE, 2025, "12-24 12-31"),
    ],
)
def test_kinds_fall_on_their_dates_in_any_year(kind, year, expected):
    dates = pd.date_range(f"{year}-01-01", f"{year}-12-31")
    factors = seasons.past_factors(factors_with(kind, 2.0), numbers(dates))
    assert " ".join(dates[factors == 2].strftime("%m-%d")) == expected


def test_a_session_reopens_when_a_weekday_was_closed_before_it():
    dates = np.sort(np.random.default_rng(0).choice(np.arange(19000, 19600), 400, replace=False))
    days = dates.astype("datetime64[D]")
    factors = seasons.past_factors(factors_with(REOPENING, 2.0), dates.astype(float))
    np.testing.assert_array_equal(factors[1:] == 2, np.busday_count(days[:-1] + 1, days[1:]) > 0)


def test_the_regression_matches_its_plain_twin():
    dates = numbers(pd.bdate_range("2023-01-02", periods=300).delete([40, 41, 100]))
    logs = np.random.default_rng(0).normal(-9, 0.3, len(dates))
    marks = [seasons.past_factors(factors_with(i, 2.0), dates) - 1 for i in range(EFFECTS)]
    table = np.column_stack([*marks, logs])
    expected, average = np.zeros_like(table), table[0]
    for day in range(1, len(table)):
        expected[day] = table[day] - average
        average = average + max(0.3, 1 / (day + 1)) * expected[day]

    design, surprises, counts = seasons.season_regression(np.exp(logs), dates)
    np.testing.assert_allclose(np.column_stack([design, surprises]), expected, atol=1e-12)
    np.testing.assert_array_equal(counts, np.sum(marks, axis=1))


def test_quiet_weekends_are_learnt_in_a_month_and_placed_on_the_path():
    dates = pd.date_range("2025-02-03", "2025-03-06")
    noise = np.exp(np.random.default_rng(0).normal(0, 0.1, len(dates)))
    season = seasons.fit_season(
        np.where(dates.day_of_week < 5, 1, 0.3) * noise, numbers(dates), NO_PRIOR
    )
    friday, *rest = future_factors(season, "2025-03-06", "2025-03-07")[:5]
    assert np.divide(rest, friday) == pytest.approx([0.3, 0.3, 1, 1], rel=0.2)


def test_a_market_with_no_quiet_holidays_sheds_the_pooled_ones_together():
    dates = numbers(pd.bdate_range("2020-01-06", periods=1000))
    variance = np.exp(np.random.default_rng(0).normal(0, 0.5, len(dates)))
    effects = np.log(seasons.fit_season(variance, dates, SEASON).factors)
    assert SEASON[Kind.HOLIDAY_EVE] < -0.8
    assert np.abs(effects[Kind.ORDINARY :]).max() < 0.25


def test_a_path_steps_over_the_weekends_and_holidays_that_the_market_has_never_traded():
    dates = pd.bdate_range("2024-03-01", "2024-05-20")
    season = seasons.fit_season(np.ones(len(dates)), numbers(dates), NO_PRIOR)
    season.factors[:7] = np.arange(1, 8)
    path = future_factors(season, "2024-05-22", "2024-05-23")
    assert path[:4].tolist() == [4, 5, 2, 3]  # Monday the 27th is Memorial Day
