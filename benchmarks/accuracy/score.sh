#!/bin/sh
# Scores `volcast backtest` with the shared score.py, which computes its own baselines.
# Run it from the project's root, with the environment's `volcast` and `python` on PATH.
set -eu
shared=${VOLCAST_SHARED:-../shared}
scratch=$(mktemp -d)
trap 'rm -r "$scratch"' EXIT

# score SKIP FILE [file options]
score() {
    skip=$1
    shift
    volcast measures "$@" --output "$scratch/measures.csv" >/dev/null
    volcast backtest "$@" --output "$scratch/forecasts.csv" >/dev/null
    python "$shared/tools/score.py" "$scratch/measures.csv" "$scratch/forecasts.csv" --skip "$skip"
}

score 1022 "$shared/data/daily/indices.csv.gz"
for series in SPY:XNYS SPX500_CFD:XNYS TQQQ:XNYS NIFTY:XBOM EURUSD:FX BTCUSDT:24/7; do
    score 250 "$shared/data/bars/${series%:*}.csv.gz" --calendar "${series#*:}" | sed -n 2p
done
