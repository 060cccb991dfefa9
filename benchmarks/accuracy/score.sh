#!/bin/sh
# Scores `volcast backtest` with the shared score.py, which computes its own baselines.
# Run it from the project's root, with the environment's `volcast` and `python` on PATH.
set -eu
shared=${VOLCAST_SHARED:-../shared}
scratch=$(mktemp -d)
trap 'rm -r "$scratch"' EXIT

# score SKIP MEASURES FILE [file options]
score() {
    skip=$1 measures=$2
    shift 2
    volcast backtest "$@" --output "$scratch/forecasts.csv" >/dev/null
    python "$shared/tools/score.py" "$measures" "$scratch/forecasts.csv" --skip "$skip"
}

indices=$shared/data/daily/indices.csv.gz
score 1022 "$indices" "$indices"
for series in SPY:XNYS SPX500_CFD:XNYS TQQQ:XNYS NIFTY:XBOM EURUSD:FX BTCUSDT:24/7; do
    set -- "$shared/data/bars/${series%:*}.csv.gz" --calendar "${series#*:}"
    volcast measures "$@" --output "$scratch/measures.csv" >/dev/null
    score 250 "$scratch/measures.csv" "$@" >"$scratch/score.txt"
    sed -n 2p "$scratch/score.txt"
done
