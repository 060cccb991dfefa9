"""Where the deployment's files are, and how the checks run a tool on them."""

import json
import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]
CHART = ROOT / "helm/volcast"
ALERTS = CHART / "files/alerts.yaml"
DASHBOARD = CHART / "files/dashboard.json"

PATH = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"


def run(*command, stdin="", **environment):
    """The output of a command that must succeed."""
    environment = os.environ | {"PATH": PATH} | environment
    result = subprocess.run(
        command, input=stdin, env=environment, cwd=ROOT, capture_output=True, text=True, timeout=180
    )
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def panel_queries():
    """Pairs of a panel's title and one of its queries."""
    panels = json.loads(DASHBOARD.read_text())["panels"]
    return [(each["title"], query["expr"]) for each in panels for query in each.get("targets", [])]
