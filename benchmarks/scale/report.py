"""What two sizes cost, the slope between them, and where that line leads."""

from collections.abc import Callable

from benchmarks.scale.deployment import ROLES
from benchmarks.scale.session import Costs

_SIZES = (100_000, 1_000_000)
_UNITS = {"s": (1, "ms", 1e-3), "GB": (1e9, "kB", 1e3)}


def print_table(small: Costs, large: Costs, replicas: int) -> None:
    def row(name: str, unit: str, figure: Callable[[Costs], float]) -> None:
        size, small_unit, small_size = _UNITS[unit]
        slope = (figure(large) - figure(small)) / (large.symbols - small.symbols)
        on_line = [figure(large) + slope * (symbols - large.symbols) for symbols in _SIZES]
        cells = [
            f"{float(f'{value / size:.3g}'):,g} {unit}"
            for value in (figure(small), figure(large), *on_line)
        ]
        cells.insert(2, f"{slope / small_size:.3g} {small_unit}")
        print(f"| {name} | {' | '.join(cells)} |")

    measured = " | ".join(f"{each.symbols:,} symbols" for each in (small, large))
    beyond = " | ".join(f"{size:,}, by the slope" for size in _SIZES)
    print(f"| | {measured} | a further symbol | {beyond} |\n{'|---' * 6}|")
    row("Redis memory before the session", "GB", lambda each: each.held_bytes)
    row("Added by the session and its close", "GB", lambda each: each.added_bytes)
    row("A serving process's memory", "GB", lambda each: each.serving_bytes)
    row("A bar for every symbol, to the last receipt", "s", lambda each: each.round_seconds)
    row("Its CPU, in all", "s", lambda each: each.round_cpu.sum())
    row("The close, to the last forecast", "s", lambda each: each.close_seconds)
    for at, role in enumerate(ROLES):
        name, share = (f"{role}, a replica", replicas) if role == "serving" else (role, 1)
        row(f"Its CPU: {name}", "s", lambda each, at=at, share=share: each.close_cpu[at] / share)
