import csv
import io
import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import typer
from typer.testing import CliRunner

from tests.files.checks import stamped
from volcast.cli.measures import measures
from volcast.errors import InputError
from volcast.files import write_csv


def run(*arguments):
    app = typer.Typer()
    app.command()(measures)
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def test_measures_joins_files_and_keeps_messages_out_of_its_output(tmp_path, frame, variances):
    paths = tmp_path / "a.csv", tmp_path / "b.csv"
    rows = stamped(frame, "%Y-%m-%d %H:%M", "UTC")
    paths[0].write_text(rows[:100].to_csv(index=False) + "oops\n" * 30)
    paths[1].write_text(rows[100:].to_csv(index=False))
    result = run(*paths, "--symbol", "^X", "--timezone", "UTC")
    table = pd.read_csv(io.StringIO(result.stdout))
    assert table["symbol"].tolist() == ["^X"] * 4
    assert table["date"].tolist() == ["2024-03-08", "2024-03-11", "2024-03-12", "2024-03-13"]
    assert table["realized_variance"].dropna().tolist() == variances
    assert table["coverage"].tolist() == [1, 1, 0, 1]
    assert table["flags"][2] == "absent skipped"
    for told in ("times in UTC", "30 refused", "line 102 refused", "lines 122-131", "1 absent"):
        assert told in result.stderr

    output = tmp_path / "out.csv"
    assert run(*paths, "--symbol", "^X", "--timezone", "UTC", "--output", output).stdout == ""
    assert output.read_text() == result.stdout


def test_text_stays_text_in_csv_and_numbers_keep_every_digit(tmp_path):
    texts = ["=1+1", " @a", "-b", "+c", "\r=d", 'e,"f"', "g\r=h"]
    write_csv({"=name": texts, "value": np.array([-0.1 / 3, np.nan, *range(5)])}, tmp_path / "a")
    with (tmp_path / "a").open(newline="") as file:
        names, values = zip(*csv.reader(file), strict=True)
    assert names == ("'=name", "'=1+1", "' @a", "'-b", "'+c", "'\n=d", 'e,"f"', "g\n=h")
    assert (float(values[1]), values[2]) == (-0.1 / 3, "")


def test_an_output_that_cannot_be_written_is_named(tmp_path):
    with pytest.raises(InputError, match=r"cannot write .*none"):
        write_csv({"a": [1]}, tmp_path / "none" / "a.csv")


def test_loading_the_command_loads_no_numerical_library():
    code = "import sys, volcast.cli.measures; print({'numpy', 'pyarrow'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_a_symbol_is_written_in_utf8_whatever_the_locale():
    result = subprocess.run(
        [sys.executable, "-m", "volcast.cli", "measures", "-"],
        input="symbol,date,rv\nNestlé,2024-07-08,1e-4\n".encode(),
        env=os.environ | {"PYTHONIOENCODING": "ascii"},
        capture_output=True,
        check=True,
    )
    assert result.stdout.decode().splitlines()[1].startswith("Nestlé,2024-07-08,")
