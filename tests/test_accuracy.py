"""The served forecast on real series that had no part in its design, judged by score.py."""

import runpy

import pandas as pd
import pytest

from volcast.api import backtest


@pytest.fixture(scope="module")
def indices(shared):
    table = pd.read_csv(shared / "data/daily/indices.csv.gz")
    return table[table.symbol.isin(["AEX", "DJI", "NSEI"]) & (table.date >= "2008")]


@pytest.fixture(scope="module")
def forecasts(indices):
    return backtest(indices).forecasts.astype({"target_date": str})


def test_the_served_forecast_beats_log_har_by_a_wide_margin(shared, indices, forecasts):
    score = runpy.run_path(str(shared / "tools/score.py"))["score"]
    ratios = score(indices, forecasts, "combined", skip=250).vs_log_har
    assert ratios["mean"] < 0.86
    assert ratios.max() < 0.92


def test_intervals_and_value_at_risk_hold_as_often_as_they_claim(forecasts):
    known = forecasts.dropna(subset=["realized_variance", "return"])
    assert 0.88 < known.realized_variance.between(known.lower_90, known.upper_90).mean() < 0.92
    assert 0.008 < (-known["return"] > known.var_99).mean() < 0.0125
