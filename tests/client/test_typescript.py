import fcntl
import itertools
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from tests.books import daily_rows, send
from tests.client.support import READER, ROOT, Running, advance, bars, run, seed
from tests.harness import PATIENCE

PACKAGE = ROOT / "clients/typescript"


@pytest.fixture(scope="module")
def built():
    if not (shutil.which("node") and shutil.which("npm")):
        pytest.skip("the TypeScript client needs node and npm")
    lock, installed = PACKAGE / "package-lock.json", PACKAGE / "node_modules/.package-lock.json"
    with lock.open() as held:
        fcntl.flock(held, fcntl.LOCK_EX)  # The suite's processes share the folder.
        if not installed.exists() or installed.stat().st_mtime < lock.stat().st_mtime:
            npm("ci", "--ignore-scripts", "--no-audit", "--no-fund", "--prefer-offline")
        npm("run", "build")
        yield


def npm(*arguments):
    result = run("npm", *arguments, cwd=PACKAGE)
    assert result.returncode == 0, result.stdout + result.stderr


def test_the_generated_code_is_current(built, tmp_path):
    def contents(folder):
        return {path.name: path.read_text() for path in (folder / "src/generated").rglob("*.ts")}

    npm("run", "generate", "--", "--output", tmp_path)
    assert contents(tmp_path) == contents(PACKAGE) != {}, "run `npm run generate`"


def test_the_lock_file_holds_no_download_addresses():
    packages = json.loads((PACKAGE / "package-lock.json").read_text())["packages"]
    assert [name for name, entry in packages.items() if "resolved" in entry] == []


def test_it_gets_and_resumes_against_a_real_server(built, client, relay):
    forecast = seed(client, "A", first="2023-06-01")
    client.amend_session("A", "2024-06-03", dividend=0.5)
    client.register_symbol("GONE")
    with client.subscribe("GONE") as subscription:
        before = next(subscription.events()).cursor
    client.delete_symbol("GONE")
    program = Path(__file__).with_name("typescript_user.mjs")
    with Running("node", program, relay.address, before) as user:
        assert json.loads(user.line()) == [forecast.variance, forecast.tail_risks[0].value_at_risk]
        assert user.line() == "2024-03-01"
        relay.cut()
        advance(client, "A", "2024-03-04")
        advance(client, "A", "2024-03-05")
        relay.mend()
        assert [user.line(), user.line()] == ["2024-03-04", "2024-03-05"]
        cursor = user.line()
        assert user.process.wait(PATIENCE) == 0
    advance(client, "A", "2024-03-06")
    with client.subscribe("A", cursor=cursor) as rest:
        assert [each.origin_date for each in itertools.islice(rest, 1)] == ["2024-03-06"]


def test_it_serves_portfolios(built, client, service):
    send(client, daily_rows("AB", "2023-12-01"))
    result = run("node", Path(__file__).with_name("typescript_portfolios.mjs"), service.address)
    assert result.returncode == 0, result.stderr
    assert float(result.stdout) == client.get_portfolio_risk({"A": 700, "B": -300}).var_99


def test_tokens_and_mutual_tls_reach_the_server(built, guarded, certificates):
    program = Path(__file__).with_name("typescript_credentials.mjs")
    (cert, key, _), (stranger, _, _) = certificates
    result = run("node", program, guarded.address, READER, cert, key, stranger)
    assert result.returncode == 0, result.stderr


def test_it_gets_nowcasts_and_each_alarm_once_across_a_break(built, client, relay):
    seed(client, "A")
    session = bars("2024-03-04", "2024-03-04")
    for name in ("open", "high", "low", "close"):
        session[name] *= np.where(np.arange(78) < 20, 0.9, 0.86)
    script = Path(__file__).with_name("typescript_nowcasts.mjs")
    client.set_portfolio("intraday", {"A": 1e6})
    with Running("node", script, relay.address) as user:
        assert float(user.line()) == client.get_nowcast("A").remaining_variance
        client.ingest_bars("A", **{name: values[:10] for name, values in session.items()})
        assert user.line() == "GAP"
        relay.cut()
        client.ingest_bars("A", **{name: values[:30] for name, values in session.items()})
        relay.mend()
        assert user.line() == "JUMP"
        assert float(user.line()) == client.get_portfolio_nowcast("intraday").var_99
        assert user.process.wait(PATIENCE) == 0
    client.delete_portfolio("intraday")
