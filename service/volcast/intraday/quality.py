"""How far a nowcast can be trusted, and why."""

import enum

import numpy as np

from volcast.numeric import Ints


class Doubt(enum.IntFlag):
    """The first makes a nowcast bad, and any other doubtful."""

    BAD_FORECAST = 1
    DOUBTFUL_FORECAST = 2
    BAD_PRICES = 4
    UNCONFIRMED_JUMP = 8
    LARGE_GAP = 16
    INCOMPLETE = 32
    SILENT = 64
    POSSIBLE_SPLIT = 128


REASONS = {
    Doubt.BAD_FORECAST: "the morning's forecast is bad; its own reasons say why",
    Doubt.DOUBTFUL_FORECAST: "the morning's forecast is doubtful; its own reasons say why",
    Doubt.BAD_PRICES: "the session has prices that were taken for errors or another unit",
    Doubt.UNCONFIRMED_JUMP: "a jump in price has nothing to confirm it yet, and may be an error",
    Doubt.LARGE_GAP: "the gap at the open was taken for a split or another unit, and left out",
    Doubt.POSSIBLE_SPLIT: "the gap at the open was taken as real, but may be a split",
    Doubt.INCOMPLETE: "over half of the session so far is missing or forward-filled",
    Doubt.SILENT: "the feed has fallen silent, so the latest moves are unknown",
}


def quality_names(doubts: Ints) -> np.ndarray:
    return np.select(
        [doubts & int(Doubt.BAD_FORECAST) > 0, doubts > 0], ["bad", "doubtful"], "good"
    )
