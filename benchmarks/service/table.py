"""Timing, and the table of results."""

import statistics
import time
from collections.abc import Callable, Iterable


def seconds(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def medians(pairs: Iterable[tuple[Callable[[], object], ...]]) -> list[float]:
    """Each piece of work's median time. They take turns, so that noise falls on all alike."""
    times = [[seconds(work) for work in pair] for pair in pairs]
    return [statistics.median(column) for column in zip(*times, strict=True)]


def duration(value: float) -> str:
    return f"{value:.3g} s" if value >= 1 else f"{value * 1e3:.3g} ms"


def header() -> None:
    print("| work | volcast | baseline | ratio | target | met |\n|---|---|---|---|---|---|")


def faster(work: str, ours: float, baseline: float, times: float) -> None:
    ratio = baseline / ours
    cells = (duration(ours), duration(baseline), f"{ratio:.3g}x faster", f"{times:g}x faster")
    _row(work, *cells, ratio >= times)


def within(work: str, ours: float, baseline: float, times: float) -> None:
    ratio = ours / baseline
    cells = (duration(ours), duration(baseline), f"{ratio:.2f}x", f"within {times:g}x")
    _row(work, *cells, ratio <= times)


def under(work: str, ours: float, limit: float, unit: str) -> None:
    _row(work, f"{ours:.3g} {unit}", "", "", f"under {limit:g} {unit}", ours < limit)


def figure(work: str, value: str) -> None:
    print(f"| {work} | {value} | | | | |", flush=True)


def _row(work: str, ours: str, baseline: str, ratio: str, target: str, met: bool) -> None:
    print(
        f"| {work} | {ours} | {baseline} | {ratio} | {target} | {'yes' if met else 'NO'} |",
        flush=True,
    )
