import os
import pty
import re
import signal
import subprocess

from tests.client.support import run
from tests.harness import PATIENCE, VOLCAST
from tests.web import Web


def test_with_no_terminal_it_tells_its_story_ignores_the_users_settings_and_ends(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    result = run(VOLCAST, "demo", cwd=folder, TMPDIR=str(folder), VOLCAST_ROLE="compute")
    assert result.returncode == 0, result.stderr
    assert len(re.findall(r"^\d{4}-\d\d-\d\d$", result.stdout, re.MULTILINE)) == 3
    assert "ALARM SIM-OIL: jump" in result.stdout
    assert "SIM-CHIPS reports earnings" in result.stdout
    before, after = re.findall(r"VaR goes from (\S+) to (\S+)", result.stdout.replace(",", ""))[0]
    assert int(after) > 1.3 * int(before)
    assert "STALE" not in result.stdout and '"level"' not in result.stderr
    assert list(folder.iterdir()) == []


def test_at_a_terminal_it_serves_a_current_market_until_ctrl_c(tmp_path_factory):
    folder, (ours, theirs) = tmp_path_factory.mktemp("demo"), pty.openpty()
    streams = {"stdin": theirs, "stdout": theirs, "stderr": subprocess.PIPE}
    command = VOLCAST, "demo", "--session-seconds", "0"
    process = subprocess.Popen(command, env=os.environ | {"TMPDIR": str(folder)}, **streams)
    os.close(theirs)
    try:
        with os.fdopen(ours) as terminal:
            address = next(filter(None, (re.search("http://(.+)/", line) for line in terminal)))[1]
            closes = (line for line in terminal if "VaR goes" in line)
            for _ in range(4):
                next(closes)
            assert b"<title>volcast" in Web(address).get("/").body
            rows = Web(address).get("/v1/market").json()
            assert [row["stale"] for row in rows] == 12 * [False]
            assert Web(address).get("/v1/records?symbol=SIM-OIL").json()["sessions"] > 15
            process.send_signal(signal.SIGINT)
            assert process.wait(PATIENCE) == 130
        assert b"Traceback" not in process.stderr.read()
        assert list(folder.iterdir()) == []
    finally:
        process.terminate()
