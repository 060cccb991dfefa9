import importlib
from pathlib import Path

import pytest


def test_golosnoys_table_2_has_the_reference_residual_variances(shared, monkeypatch, capsys):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks" / "papers")
    script = importlib.import_module("golosnoy")
    data = script.read("reference/golosnoy_indices")
    series = {"SPX": data.realized_variance[data.symbol == "SPX"].to_numpy()}
    estimates = script.tables_2_and_3(series)[0]
    found = [estimates["SPX", model]["variance"] for model in ("har", "third", "es1")]
    assert found == pytest.approx([3.404, 3.474, 3.138], abs=0.001)
    script.print_table("golosnoy", "2", "Table 2", estimates, {"variance": ".3f"})
    assert "| SPX | `har` | 3.404 (3.412) |" in capsys.readouterr().out
