"""The served combination: empirical similarity and nearest neighbours, anew at every close."""

import math
from typing import NamedTuple

import numpy as np

from volcast.combine.base import NEAREST_DAYS, Blend, Combination, Track
from volcast.models.base import Days
from volcast.models.parameters import pack, unpack
from volcast.numeric import Bools, Floats, kernel

NEIGHBOURS = 150
LOSS_DISCOUNT = 0.997
SIMILARITY_RATE = 0.4
NEIGHBOUR_RATE = 0.7
REGRET_LIMIT = 3.0
"""No single day decides the weights."""
LEAD_LIMIT = 6.0
LEAD_DISCOUNT = 0.9
"""Regret past LEAD_LIMIT is soon forgotten, so that a member can catch a leader that goes wrong.
A hard cap would also leave weight on a member that goes on being wrong."""
FIXED_SHARE = 0.1
ABSENCE_REGRET = 0.02
"""A member with no forecast is charged the leading member's regret and this much more."""
MARKET_WEIGHT = 2.0
"""Of the market's state in the distance between two days."""
SCALE_PRIOR_DAYS = 5.0
SCALE_LIMIT = 10.0
"""The most that one outcome counts for in a scale, as a multiple of that scale."""


class Standing(NamedTuple):
    """What the members' record comes to at an origin."""

    origin: int
    similarities: Floats
    scales: Floats
    outcomes_seen: Floats
    """Discounted: how many stand behind each scale."""


class Adaptive(Combination):
    """path[t] = sum_i w_i c_i path_i[t],  w_i = 0.9 record_i + 0.1 agreement_i.

    record_i     ~ exp(-0.4 similarity_i - 0.7 neighbours_i)
    agreement_i  ~ min(q, 1 / q)^2, with q = c_i f_i[t] over the forecast by record alone
    regret_i[s]  = QLIKE(v[s+1], c_i f_i[s]) - the least of that day, at most REGRET_LIMIT
    similarity_i = 0.997 similarity_i + regret_i[t-1], less the least of these;
                   any part over LEAD_LIMIT is then multiplied by 0.9
    neighbours_i = sum over s < t of max(1 - d(s, t) / radius, 0) regret_i[s]

    d is the squared distance between two days' states, and the radius holds NEIGHBOURS days.
    c_i is 1, or for a biased member the discounted mean of outcome over forecast. Neighbours are
    judged with today's c. A fit only brings these sums up to date, so that a close need not.
    """

    parameter_type = Standing

    def fit(self, track: Track) -> Floats:
        members, last = len(track.biased), len(track.days) - 1
        standing = Standing(last, np.zeros(members), np.ones(members), np.zeros(members))
        _learn(track.days.variance, track.forecasts, track.biased, 0, last, *standing[1:])
        return pack(standing)

    def combine(self, parameters: Floats, track: Track, first: int, paths: Floats) -> Blend:
        (days, forecasts, biased), variance = track, track.days.variance
        distances = _distances(variance, days.close_return, _market_states(days), first)
        radii = np.partition(distances, NEIGHBOURS)[:, NEIGHBOURS].copy()
        scores, scales, weights = np.empty((3, *paths.shape[:2]))
        standing = unpack(Standing, parameters.copy())
        _score(variance, forecasts, biased, *standing, distances, radii, scores, scales)
        combined = _weigh(scores, scales, paths, weights)
        return Blend(combined, weights, scales, _nearest_dates(distances, days.date))


def _market_states(days: Days) -> Floats:
    """How far the first input's last few days stood above its level; NaN where it is not known."""
    if days.inputs is None:
        return np.zeros(len(days))
    return days.inputs.at_close(days.inputs.sources()[0], days.date, 1).ravel()


@kernel
def _regrets(
    outcome: float, forecasts: Floats, scales: Floats, similarities: Floats, regrets: Floats
) -> None:
    """Fill `regrets` for one day's forecasts."""
    least, leader = np.inf, -1
    for member in range(len(regrets)):
        ratio = outcome / (scales[member] * forecasts[member])
        regrets[member] = ratio - math.log(ratio)
        if ratio > 0:
            least = min(least, regrets[member])
            if leader < 0 or similarities[member] < similarities[leader]:
                leader = member
    absent = min(regrets[leader] - least, REGRET_LIMIT) + ABSENCE_REGRET if leader >= 0 else 0.0
    for member in range(len(regrets)):
        regret = regrets[member] - least
        regrets[member] = absent if math.isnan(regret) else min(regret, REGRET_LIMIT)


@kernel
def _learn(
    variance: Floats,
    forecasts: Floats,
    biased: Bools,
    start: int,
    end: int,
    similarities: Floats,
    scales: Floats,
    seen: Floats,
) -> None:
    """Take a Standing's sums from the origin `start` to the origin `end`, in place."""
    regrets = np.empty(len(biased))
    for day in range(start, end):
        _regrets(variance[day + 1], forecasts[:, day], scales, similarities, regrets)
        lowest = np.inf
        for member in range(len(biased)):
            ratio = variance[day + 1] / (scales[member] * forecasts[member, day])
            if biased[member] and ratio > 0:
                seen[member] = LOSS_DISCOUNT * seen[member] + 1
                gain = (min(ratio, SCALE_LIMIT) - 1) / (seen[member] + SCALE_PRIOR_DAYS)
                scales[member] *= 1 + gain
            similarities[member] = LOSS_DISCOUNT * similarities[member] + regrets[member]
            lowest = min(lowest, similarities[member])
        for member in range(len(biased)):
            total = similarities[member] - lowest
            similarities[member] = min(total, LEAD_LIMIT + LEAD_DISCOUNT * (total - LEAD_LIMIT))


@kernel
def _score(
    variance: Floats,
    forecasts: Floats,
    biased: Bools,
    known: int,
    similarities: Floats,
    scales: Floats,
    seen: Floats,
    distances: Floats,
    radii: Floats,
    scores: Floats,
    origin_scales: Floats,
) -> None:
    """From a Standing, fill each origin's scales, and its `scores`: minus the log of `record`."""
    origins, members = scores.shape
    regrets = np.empty(members)
    for row in range(origins):
        today, neighbours = len(variance) - origins + row, np.zeros(members)
        _learn(variance, forecasts, biased, known, today, similarities, scales, seen)
        known = today
        for day in range(today):
            if distances[row, day] < radii[row]:
                _regrets(variance[day + 1], forecasts[:, day], scales, similarities, regrets)
                for member in range(members):
                    neighbours[member] += (1 - distances[row, day] / radii[row]) * regrets[member]
        for member in range(members):
            own = SIMILARITY_RATE * similarities[member]
            scores[row, member] = own + NEIGHBOUR_RATE * neighbours[member]
            origin_scales[row, member] = scales[member]


@kernel
def _distances(variance: Floats, returns: Floats, market: Floats, first: int) -> Floats:
    """From each origin to each earlier day; infinite elsewhere, and never too short a row.

    A day's state is the week's level, the day against the month, and the return, the last two
    bounded so that a wild day still has neighbours. The market's state is the fourth part.
    """
    count = len(variance)
    states = np.empty((4, count))
    week = month = variance[0]
    for day in range(count):
        week += (variance[day] - week) / 5
        month += (variance[day] - month) / 22
        move = returns[day] / math.sqrt(week)
        states[0, day] = math.log(week)
        states[1, day] = 4 * variance[day] / (variance[day] + month)
        states[2, day] = 0.0 if math.isnan(move) else move / (2 + abs(move))
        states[3, day] = 0.0 if math.isnan(market[day]) else MARKET_WEIGHT * market[day]
    distances = np.full((count - first, max(count, NEIGHBOURS + 1)), np.inf)
    for origin in range(first, count):
        for day in range(origin):
            distances[origin - first, day] = (
                (states[0, day] - states[0, origin]) ** 2
                + (states[1, day] - states[1, origin]) ** 2
                + (states[2, day] - states[2, origin]) ** 2
                + (states[3, day] - states[3, origin]) ** 2
            )
    return distances


@kernel
def _nearest_dates(distances: Floats, dates: Floats) -> Floats:
    nearest = np.full((len(distances), NEAREST_DAYS), np.nan)
    for row in range(len(distances)):
        best = np.full(NEAREST_DAYS, np.inf)
        for day in range(len(dates)):
            place = NEAREST_DAYS
            while place and distances[row, day] < best[place - 1]:
                if place < NEAREST_DAYS:
                    best[place], nearest[row, place] = best[place - 1], nearest[row, place - 1]
                place -= 1
            if place < NEAREST_DAYS:
                best[place], nearest[row, place] = distances[row, day], dates[day]
    return nearest


@kernel
def _weigh(scores: Floats, scales: Floats, paths: Floats, weights: Floats) -> Floats:
    """Fill `weights`, and give the combined paths."""
    origins, members, steps = paths.shape
    combined = np.empty((origins, steps))
    for row in range(origins):
        agreements = np.zeros(members)
        best, total, by_record, agreed = np.inf, 0.0, 0.0, 0.0
        for member in range(members):
            has_forecast = not math.isnan(paths[row, member, 0])
            weights[row, member] = scores[row, member] if has_forecast else np.inf
            best = min(best, weights[row, member])
        for member in range(members):
            weights[row, member] = math.exp(best - weights[row, member]) if best < np.inf else 0.0
            if weights[row, member] > 0:
                total += weights[row, member]
                by_record += weights[row, member] * scales[row, member] * paths[row, member, 0]
        for member in range(members):
            ratio = scales[row, member] * paths[row, member, 0] * total / by_record
            if ratio > 0:
                agreements[member] = min(ratio * ratio, 1 / (ratio * ratio))
                agreed += agreements[member]
        if agreed > 0:
            for member in range(members):
                record = weights[row, member] / total
                weights[row, member] = record + FIXED_SHARE * (agreements[member] / agreed - record)
        for step in range(steps):
            total = 0.0
            for member in range(members):
                if weights[row, member] > 0:
                    total += weights[row, member] * scales[row, member] * paths[row, member, step]
            combined[row, step] = total if total > 0 else np.nan
    return combined
