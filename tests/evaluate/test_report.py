import re
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest

import volcast
from volcast.evaluate.charts import Chart


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.attributes, self.texts = [], set(), []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.attributes |= {name for name, _ in attributes}

    def handle_data(self, data):
        self.texts.append(data)


def test_the_page_has_the_charts_and_tables_and_keeps_user_text_as_text(daily):
    name = "<img src=x>&'"
    data = pd.concat([daily(300, name), daily(300, "B", seed=1)])
    result = volcast.backtest(data, "combined,ols", members="har,third")
    html = result.report()
    page = Page(html)
    assert name in page.texts
    assert not {"img", "script", "link"} & set(page.tags)
    assert not {"src", "href"} & page.attributes
    assert not re.search(r"\bnan\b|url\(", html)
    assert page.tags.count("svg") == 2 * 6
    headings = {"At a glance", "Model confidence set", "Average ranks", "Weights of ols."}
    assert headings | {"Cumulative loss against HAR.", "garch_skewt"} <= set(page.texts)
    assert f"{result.accuracy().qlike_vs_har[0]:.3f}" in page.texts
    table = result.forecasts.query("model == 'combined'")
    assert page.tags.count("circle") == (-table["return"] > table.var_99).sum()


@pytest.mark.parametrize("days", [22, 24, 45])
def test_a_history_too_short_for_some_statistics_still_has_a_page(daily, days):
    html = volcast.backtest(daily(days), "third").report()
    assert "Latest forecast" in html
    assert ("Too few days" in html) == (days < 42)


def test_thinning_a_long_line_keeps_its_one_day_spike():
    values = np.zeros(20000)
    values[12345] = 1
    chart = Chart(pd.bdate_range("1940-01-01", periods=20000), values, "")
    chart.line("spike", values, "black")
    path = re.search(r'<path d="([^"]*)"', chart.figure("", ""))[1]
    heights = re.findall(r",(\d+)", path)
    assert len(heights) < 1100
    assert len(set(heights)) == 2
