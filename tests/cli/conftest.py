import gc
import json
import sys
from typing import NamedTuple

import pytest

from tests.client.fixtures import client, service  # noqa: F401
from volcast.cli.main import main


class Result(NamedTuple):
    status: int
    out: str
    err: str

    def objects(self):
        assert self.status == 0, self.err
        return [json.loads(line) for line in self.out.splitlines()]


@pytest.fixture
def volcast(client, service, monkeypatch, capsys):  # noqa: F811
    """Runs the command in this process, against the shared server."""
    monkeypatch.setenv("VOLCAST_SERVER", service.address)
    monkeypatch.setattr(gc, "set_threshold", lambda *_: None)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["volcast", *map(str, arguments)])
        with pytest.raises(SystemExit) as end:
            main()
        return Result(end.value.code, *capsys.readouterr())

    return run
