import io

import pandas as pd


def test_the_sample_is_read_whole_with_no_flag_and_repeats(volcast, tmp_path):
    bars, events = tmp_path / "bars.csv", tmp_path / "events.csv"
    flags = "--sessions", 30, "--end", "2024-12-08"
    assert volcast("sample", bars, "--events", events, *flags).status == 0
    assert volcast("sample", "-", *flags).out == bars.read_text()
    assert volcast("sample", "-", *flags, "--seed", 1).out != bars.read_text()

    days = pd.read_csv(io.StringIO(volcast("measures", bars).out))
    assert days.groupby("symbol")["date"].agg(["size", "max"]).values.tolist() == 5 * [
        [30, "2024-12-06"]
    ]
    assert set(days["coverage"]) == {1}
    assert set(days["flags"].dropna()) == {"short_session"}
    assert pd.read_csv(events)["date"].max() > "2024-12-06"


def test_the_sample_replaces_no_file_unasked(volcast, tmp_path):
    (own := tmp_path / "bars.csv").write_text("mine")
    refused = volcast("sample", own)
    assert (refused.status, "--overwrite" in refused.err, own.read_text()) == (1, True, "mine")
    assert volcast("sample", own, "--overwrite", "--sessions", 1).status == 0
    assert own.read_text().startswith("symbol,time,open,high,low,close,volume\nSIM-INDEX,")
