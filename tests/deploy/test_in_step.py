"""The docs, the chart and the dashboard say what the code says. These tests need no tools.

The check_*.py files beside them do, and run under `make check-deploy`.
"""

import json
import re
import tomllib

from tests.deploy.files import ALERTS, CHART, DASHBOARD, ROOT
from volcast.server.metrics import Metrics
from volcast.settings import Settings

# These have chart values of their own.
NOT_IN_CHART_SETTINGS = re.compile(
    r"(metrics_|http_)?listen|role|workers|data_dir|redis_url|allow_unauthenticated|cold_.*"
    r"|.*_(file|tokens|password)"
)


def table_rows(page, prefix):
    """The cells of each row whose first one is a name with this prefix, by that name."""
    rows = re.findall(rf"^\| `({prefix}\w+)` \|(.*)\|$", (ROOT / "docs" / page).read_text(), re.M)
    return {name: [cell.strip() for cell in cells.split("|")] for name, cells in rows}


def metric_kinds():
    families = [each for each in Metrics().registry.collect() if each.name.startswith("volcast_")]
    return {each.name + "_total" * (each.type == "counter"): each.type for each in families}


def test_the_docs_list_every_setting_with_its_default():
    rows = table_rows("settings.md", "VOLCAST_")
    fields = {f"VOLCAST_{name.upper()}": field for name, field in Settings.model_fields.items()}
    assert rows.keys() == fields.keys()
    for name, field in fields.items():
        if not field.default_factory:
            default = "" if field.default is None else f"`{field.default}`".lower()
            assert rows[name][0] == default, name


def test_the_docs_list_every_metric_with_its_type():
    rows = table_rows("monitoring.md", "volcast_")
    assert {name: cells[0] for name, cells in rows.items()} == metric_kinds()


def test_the_dashboard_reads_every_metric_and_neither_it_nor_the_alerts_any_other():
    for text in (DASHBOARD.read_text(), DASHBOARD.read_text() + ALERTS.read_text()):
        names = re.findall(r"volcast_\w+", text)
        assert {name.removesuffix("_bucket") for name in names} == metric_kinds().keys()


def test_every_alert_has_a_runbook():
    runbooks = re.findall(r"\*\*(Volcast\w+)\*\*, (\w+)", (ROOT / "docs/monitoring.md").read_text())
    assert runbooks == re.findall(r"- alert: (\w+).*?severity: (\w+)", ALERTS.read_text(), re.S)


def test_the_chart_accepts_the_settings_that_the_service_does():
    expected = {}
    for name, schema in Settings.model_json_schema()["properties"].items():
        if not NOT_IN_CHART_SETTINGS.fullmatch(name):
            when_set = schema.get("anyOf", [schema])[0]
            prose = ("title", "description", "default")
            expected[name] = {key: value for key, value in when_set.items() if key not in prose}
    values = json.loads((CHART / "values.schema.json").read_text())
    assert values["properties"]["settings"]["properties"] == expected


def test_the_chart_deploys_this_version():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert f"appVersion: {version}" in (CHART / "Chart.yaml").read_text().splitlines()
