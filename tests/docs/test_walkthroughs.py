"""The tutorial's commands, and the manual's Python, run as they are written."""

import json
import shlex
import subprocess
import urllib.request

import numpy as np
import pytest

import volcast as package
from tests.books import daily_rows
from tests.client.support import as_frame, bars, seed
from tests.docs.pages import blocks
from tests.harness import Replica
from volcast.models import averages, registry

TUTORIAL = "docs/tutorial.md"


def test_the_tutorial_leads_from_nothing_to_a_portfolios_var(volcast, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lines = "".join(blocks(TUTORIAL, "sh")).splitlines()
    serving = lines.index("volcast serve --http-listen 127.0.0.1:8080")

    def run(line):
        program, *arguments = shlex.split(line)
        if program != "volcast":
            return subprocess.check_output(line, shell=True, text=True)
        result = volcast(*arguments)
        assert result.status == 0, result.err
        return result.out

    shown = [*map(run, lines[:serving])]
    with Replica(http_listen="127.0.0.1:0") as server:  # that line, on free ports
        monkeypatch.setenv("VOLCAST_SERVER", server.address)
        shown += map(run, lines[serving + 1 :])
        [risk] = volcast("portfolio", "book.csv", "--json").objects()
        address = f"http://{server.events('ready')[0]['http_listen']}/v1/forecasts/SIM-BANK"
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(address) as answer:
            assert not json.load(answer)["stale"]

    printed = [line.split() for line in "".join(shown).splitlines()]
    for sample in "".join(blocks(TUTORIAL, "text")).splitlines():
        # Figures and dates move with the day, and the words around them do not.
        words = [word for word in sample.split() if word[0].isalpha()]
        assert any(words == [word for word in line if word[0].isalpha()] for line in printed), (
            sample
        )
    assert f"{risk['var_99']:,.0f}" in shown[-2]
    assert shown[-1].split()[-1] == f"{risk['var_99'] / risk['gross_value']:.2%}"
    assert risk["positions"][-1]["contribution"] < 0, "the hedge lowers the risk"
    assert "<svg" in (tmp_path / "book.html").read_text()


@pytest.mark.filterwarnings("ignore:the events have no dates")
def test_the_python_page_runs_on_the_sample(volcast, service, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    volcast("sample", "bars.csv", "--events", "earnings.csv", "--sessions=70", "--end=2024-03-08")
    names = {}
    for block in blocks("docs/clients.md", "python"):
        exec(block.replace("127.0.0.1:50051", service.address), names)
    variances = names["latest"].close_to_close_variance
    assert np.diag(names["matrix"]) == pytest.approx(variances, rel=1e-5)
    assert len(names["days"]) == 5 * 70 and names["risk"].var_99 > 0


def test_the_live_feed_sends_its_bars(client, service):
    seed(client, "A")
    frame = as_frame(bars("2024-03-04", "2024-03-04"))[:1].rename(columns={"timestamp": "start"})
    feed, _ = blocks("docs/how-to.md", "python")
    exec(feed.replace("127.0.0.1:50051", service.address), {"bars": frame.assign(symbol="A")})
    assert client.get_session("A", "2024-03-04").bars == 1


def test_the_added_model_forecasts(monkeypatch):
    names = dict(vars(averages))
    exec(blocks("docs/how-to.md", "python")[-1], names)
    monkeypatch.setattr(averages, "MonthlyMedian", names["MonthlyMedian"], raising=False)
    monkeypatch.setitem(registry.MODELS, "monthly_median", "averages.MonthlyMedian")
    days = daily_rows("A")["A"].rename_axis("date")
    [variance] = package.forecast(days, "monthly_median").variance
    assert variance == pytest.approx(days.realized_variance[-22:].median())
