"""The metrics, the alerts and the dashboard, against a real Prometheus."""

import json
import re
import subprocess
import time
import urllib.parse
import urllib.request
from math import isfinite

import pytest
import yaml

from tests.deploy.files import ALERTS, ROOT, panel_queries, run
from tests.feed import Feed, joined, simulated_sessions
from tests.harness import Clock, Service, until
from tests.topologies import HOST, free_port
from volcast_client.v1.portfolios_pb2 import SetPortfolioRequest

RULES = yaml.safe_load(ALERTS.read_text())["groups"][0]["rules"]
RULE_TESTS = sorted(ROOT.glob("tests/deploy/alerts/*.yaml"))


class Prometheus:
    """With the compose file's configuration, but for its target and its pace."""

    def __init__(self, folder, target):
        configuration = yaml.safe_load((ROOT / "deploy/prometheus.yaml").read_text())
        configuration["global"]["scrape_interval"] = "200ms"
        configuration["scrape_configs"][0]["static_configs"] = [{"targets": [target]}]
        (folder / "prometheus.yaml").write_text(yaml.dump(configuration))
        (folder / "alerts.yaml").write_text(ALERTS.read_text())
        self._address = f"{HOST}:{free_port()}"
        flags = ["--config.file=prometheus.yaml", "--storage.tsdb.path=data", "--log.level=warn"]
        flags.append(f"--web.listen-address={self._address}")
        self.process = subprocess.Popen(["prometheus", *flags], cwd=folder)

    def ask(self, path, **parameters):
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        url = f"http://{self._address}/api/v1/{path}?{urllib.parse.urlencode(parameters)}"
        with opener.open(url, timeout=30) as reply:
            return json.load(reply)["data"]

    def values(self, query):
        """The finite values that a query gives, with Grafana's variables filled in."""
        query = query.replace("$job", "volcast").replace("$__rate_interval", "5m")
        series = self.ask("query", query=query, **self._moment)["result"]
        return list(filter(isfinite, (float(each["value"][1]) for each in series)))

    def wait_for_scrape(self):
        """Queries are then answered as of that scrape: on a busy machine the next may time out."""
        since, self._moment = time.time(), {}

        def scraped():
            assert self.process.poll() is None
            try:
                return self.values(f"timestamp(up) > {since} and up == 1")
            except OSError:
                return False

        self._moment = {"time": until(scraped)[0]}


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with Service(Clock(0), data_dir=tmp_path_factory.mktemp("data"), metric_symbols="SPY") as one:
        yield one


@pytest.fixture(scope="module")
def prometheus(service, tmp_path_factory):
    """Has watched a backfill, and then three sessions arrive live."""
    prometheus = Prometheus(tmp_path_factory.mktemp("prometheus"), service.metrics_address)
    try:
        sessions = simulated_sessions("2023-01-03", "2024-03-08")
        live = {date: sessions.pop(date) for date in list(sessions)[-3:]}
        feed = Feed(service, symbol="SPY")
        feed.set_clock(list(sessions)[-1], 3600)
        feed.send(joined(sessions))
        feed.flush()
        feed.call(SetPortfolioRequest, name="main", positions=[{"symbol": "SPY", "value": 1}])
        until(lambda: service.metric("member_weight") and service.metric("portfolio_var_ratio"))
        prometheus.wait_for_scrape()
        for date, bars in live.items():
            feed.set_clock(date)
            feed.send(bars)
            feed.flush()
        until(lambda: service.metric("live_sessions_total") == len(live))
        prometheus.wait_for_scrape()
        yield prometheus
    finally:
        prometheus.process.kill()
        prometheus.process.wait()


def test_the_metrics_pass_promtool(service, prometheus):
    run("promtool", "check", "metrics", stdin=service.http("/metrics")[1])


@pytest.mark.parametrize(("title", "query"), panel_queries(), ids=[t for t, _ in panel_queries()])
def test_every_panel_shows_data(prometheus, title, query):
    assert prometheus.values(query)


def test_the_loss_panel_agrees_with_the_counters(service, prometheus):
    query = next(query for title, query in panel_queries() if "against HAR" in title)
    served, har = (service.metric("live_loss_total", model=name) for name in ("served", "har"))
    assert prometheus.values(query) == [pytest.approx(served / har)]


def test_prometheus_loads_the_alerts_and_has_the_series_that_they_read(prometheus):
    [group] = prometheus.ask("rules")["groups"]
    assert len(group["rules"]) == len(RULES)
    for selector in re.findall(r'\w+\{job="volcast".*?\}', ALERTS.read_text()):
        # A failure's series appears only with the failure.
        assert prometheus.values(selector.replace("INTERNAL", "OK")), selector


def test_the_alerts_pass_their_unit_tests():
    run("promtool", "check", "rules", "--lint-fatal", ALERTS)
    run("promtool", "test", "rules", *RULE_TESTS)


def test_every_alert_is_tested_both_firing_and_quiet():
    tests = [test for file in RULE_TESTS for test in yaml.safe_load(file.read_text())["tests"]]
    cases = [case for test in tests for case in test["alert_rule_test"]]
    tested = {(case["alertname"], "exp_alerts" in case) for case in cases}
    assert tested == {(rule["alert"], firing) for rule in RULES for firing in (True, False)}
