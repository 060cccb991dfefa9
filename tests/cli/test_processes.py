"""The command as a process of its own."""

import json
import os
import signal
import subprocess
import sys
from importlib.metadata import version

import pandas as pd
import pytest

from tests.client.support import BIN, Running, as_frame, bars, run, seed
from tests.harness import PATIENCE, Replica
from volcast.cli.connection import _OPTIONS
from volcast.settings import Settings

VOLCAST = BIN / "volcast"


def test_real_spy_bars_give_a_forecast_and_a_watcher_gets_the_next(shared, volcast, tmp_path):
    with Replica(data_dir=tmp_path / "data") as replica:
        server = "--server", replica.address
        spy = "--symbol", "SPY", "--calendar", "XNYS", *server
        assert volcast("ingest", shared / "data/bars/SPY.csv.gz", *spy).status == 0
        shown = volcast("forecast", "SPY", *server).out
        assert shown.startswith("SPY: forecast for 2021-01-04")

        with Running(VOLCAST, "watch", "--json", *server) as watcher:
            current = json.loads(watcher.line())
            assert sum(current["weights"].values()) == pytest.approx(1)
            assert all(member in shown for member in current["weights"])
            assert 0.05 < current["annualized_volatility"] < 0.2
            day = as_frame(bars("2021-01-04", "2021-01-04"))
            day[["open", "high", "low", "close"]] *= 3.74
            for name, part in (("most.csv", day[:-1]), ("last.csv", day[-1:])):
                part.to_csv(tmp_path / name, index=False)
                assert volcast("ingest", tmp_path / name, *spy, "--bar-minutes", 5).status == 0
            following = json.loads(watcher.line())
            assert (following["target_date"], following["revision"]) == ("2021-01-05", 1)

            watcher.process.send_signal(signal.SIGINT)
            assert watcher.process.wait(PATIENCE) == 130
            assert "Traceback" not in watcher.process.stderr.read()


@pytest.mark.parametrize(
    ("arguments", "unwanted"), [(["--help"], {"grpc"}), (["history", "A"], {"rich"})]
)
def test_commands_start_without_the_heavy_packages(client, service, arguments, unwanted):
    seed(client, "A")
    command = sys.executable, "-X", "importtime", "-m", "volcast.cli", *arguments
    result = run(*command, VOLCAST_SERVER=service.address)
    imported = {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}
    assert result.returncode == 0 and "typer" in imported
    assert not imported & {"numpy", "numba", "pandas", "pyarrow", "redis", *unwanted}


def test_a_reader_that_has_gone_is_no_reason_for_a_traceback(client, service):
    seed(client, "A")
    reader, writer = os.pipe()
    os.close(reader)
    command = VOLCAST, "history", "A", "--server", service.address
    buffered = os.environ | {"PYTHONUNBUFFERED": ""}
    result = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE, env=buffered)
    os.close(writer)
    assert (result.returncode, result.stderr) == (1, b"")


def test_the_version_is_the_packages(volcast):
    assert volcast("--version").out == f"volcast {version('volcast')}\n"


def test_the_clients_variables_are_not_the_servers():
    assert not _OPTIONS.keys() & Settings.model_fields.keys()


def test_a_backtest_does_not_depend_on_the_number_of_threads(shared, tmp_path):
    stocks = shared / "data/daily/stocks_ohlc.csv.gz"
    prices = pd.read_csv(stocks).query("symbol == 'AIR' and '2015' < date < '2016-06'")
    prices.to_csv(file := tmp_path / "AIR.csv", index=False)
    command = VOLCAST, "backtest", file, "--models", "allgarch", "--output", "-"
    one, two = (run(*command, OPENBLAS_NUM_THREADS=threads) for threads in "12")
    assert one.stdout.count("allgarch") > 50, one.stderr
    assert one.stdout.splitlines() == two.stdout.splitlines()
