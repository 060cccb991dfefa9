"""Streams real bars through two replicas under faults, and checks that nothing was lost."""

import argparse
import functools
import json
import os
import sys
import time
from pathlib import Path

from .checks import judge, surplus
from .feed import CALENDARS, load_days
from .run import TOPOLOGIES, run_undisturbed, run_with_faults

HISTORY = 100

parser = argparse.ArgumentParser(prog="python -m benchmarks.faults", description=__doc__)
parser.add_argument("--faults", type=int, default=200)
parser.add_argument("--seed", type=int, default=1)
parser.add_argument("--topology", choices=TOPOLOGIES, default="sentinel")
parser.add_argument("--wait-replicas", type=int, choices=(0, 1), default=1, help="0 can lose data")
given = parser.parse_args()

shared = Path(os.environ.get("VOLCAST_SHARED", Path(__file__).parents[3] / "shared"))
symbols, began = list(CALENDARS), time.monotonic()
data = (symbols, *load_days(shared, symbols, HISTORY, given.faults, given.seed))
tell = functools.partial(print, file=sys.stderr)
evidence, figures = run_with_faults(*data, given.topology, given.seed, given.wait_replicas, tell)
figures["seconds"] = round(time.monotonic() - began)
undisturbed = run_undisturbed(*data)
verdict = judge(evidence, undisturbed)
for revision, count in surplus(evidence, undisturbed).items():
    tell(f"{revision}: published {count:+} times against the undisturbed run")
print(json.dumps(figures | verdict, indent=2))
sys.exit(any(verdict.values()))
