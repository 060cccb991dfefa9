import subprocess
import sys

HEAVY = {"numpy", "pandas", "pyarrow", "pydantic", "rich"}


def test_the_commands_and_the_client_load_no_heavy_library_until_one_is_needed():
    code = "import sys, volcast_client, volcast.cli.main as m; m.application(); print(*sys.modules)"
    assert not HEAVY & {*subprocess.check_output([sys.executable, "-c", code], text=True).split()}
