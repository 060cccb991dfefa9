"""Tests of value at risk and expected shortfall. A breach is a loss above the VaR."""

import numpy as np
from scipy.special import bdtr, chdtrc, xlogy

from volcast.evaluate.inference import UNDECIDED, Verdict
from volcast.numeric import Bools, Floats

BASEL_DAYS = 250
_FEWEST_BREACHES = 5
_DRAWS = 2000


def kupiec(breaches: Bools, confidence: float) -> Verdict:
    """Likelihood ratio for: breaches come on a share 1 - confidence of days."""
    count, hits = len(breaches), int(breaches.sum())
    promised = xlogy(hits, 1 - confidence) + xlogy(count - hits, confidence)
    return _likelihood_ratio(_best_likelihood(breaches), promised, 1)


def independence(breaches: Bools) -> Verdict:
    """Christoffersen's likelihood ratio for: a breach makes one the next day no more likely."""
    before, after = breaches[:-1], breaches[1:]
    if before.all() or not before.any():
        return UNDECIDED
    markov = _best_likelihood(after[before]) + _best_likelihood(after[~before])
    return _likelihood_ratio(markov, _best_likelihood(after), 1)


def conditional_coverage(breaches: Bools, confidence: float) -> Verdict:
    """Christoffersen's joint test of the right rate and independence."""
    statistic = kupiec(breaches, confidence).statistic + independence(breaches).statistic
    return Verdict(statistic, float(chdtrc(2, statistic)))


def traffic_light(hits: int, days: int, confidence: float) -> str:
    """The Basel Committee's zone, from the chance of at most this many breaches.

    For 250 days at 99% it is green up to 4 breaches, yellow up to 9, and red from 10.
    """
    chance = bdtr(hits, days, 1 - confidence)
    # In a handful of days even no breach at all has a chance above 95%.
    if hits == 0 or chance < 0.95:
        return "green"
    return "yellow" if chance < 0.9999 else "red"


def shortfall_test(losses: Floats, shortfalls: Floats) -> Verdict:
    """McNeil and Frey's (2000) test, on the days of a breach.

    The statistic is the mean of loss over expected shortfall, which should be 1. The p-value is
    one-sided, against an understated shortfall, from a seeded bootstrap of the t statistic.
    """
    if len(losses) == 0:
        return UNDECIDED
    ratios = losses / shortfalls
    mean = float(ratios.mean())
    if len(ratios) < _FEWEST_BREACHES or ratios.std() == 0:
        return Verdict(mean, np.nan)
    samples = np.random.default_rng(0).choice(ratios - mean, (_DRAWS, len(ratios)))
    as_large = samples.mean(axis=1) * ratios.std() >= (mean - 1) * samples.std(axis=1)
    return Verdict(mean, float((as_large.sum() + 1) / (_DRAWS + 1)))


def _best_likelihood(outcomes: Bools) -> float:
    count, hits = len(outcomes), int(outcomes.sum())
    return float(xlogy(hits, hits / count) + xlogy(count - hits, 1 - hits / count))


def _likelihood_ratio(free: float, restricted: float, degrees: int) -> Verdict:
    statistic = max(2 * float(free - restricted), 0.0)
    return Verdict(statistic, float(chdtrc(degrees, statistic)))
