"""A worker process. It reads its settings from standard input, then an empty line for each wakeup.

It reports on standard output in JSON lines, and stops when its input closes, which it also does if
its parent is killed.
"""

import asyncio
import dataclasses
import gc
import json
import operator
import os
import sys
import time

import uvloop

from volcast import logs
from volcast.engine.settings import ModelSettings
from volcast.settings import Settings
from volcast.store.client import open_store
from volcast.store.jobs import Lane
from volcast.wakeup import Wakeup
from volcast.worker.job import Outcome
from volcast.worker.lanes import Worker
from volcast.worker.warm_up import warm_up, warm_up_models

# Reads must stay quick while a whole market closes on the same cores.
_NICENESS = 10
_AS_ROW = operator.attrgetter(*(field.name for field in dataclasses.fields(Outcome)))


def _report(lane: Lane, outcomes: list[Outcome]) -> None:
    print(json.dumps([lane, list(map(_AS_ROW, outcomes))]), flush=True)


async def _work(settings: Settings) -> None:
    jobs, loop = Wakeup(), asyncio.get_running_loop()
    worker = Worker(open_store(settings), settings, time.time, _report, jobs)
    running = asyncio.create_task(worker.run())

    def listen() -> None:
        for _ in sys.stdin:
            loop.call_soon_threadsafe(jobs.set)

    await asyncio.to_thread(listen)
    worker.stop()
    await asyncio.wait([running], timeout=settings.drain_seconds)
    os._exit(0)  # a fit cannot be interrupted, and its job will be reclaimed


def main() -> None:
    settings = Settings(**json.loads(sys.stdin.readline()))
    logs.configure_logs(settings.log_level)
    if "--models-first" in sys.argv:
        warm_up_models(ModelSettings())
    warm_up(ModelSettings())
    os.nice(_NICENESS)  # only now, since the replica is not ready until this is done
    gc.freeze()
    gc.set_threshold(50_000)  # a batch's objects all live until its commit
    _report("fast", [])
    uvloop.run(_work(settings))


if __name__ == "__main__":
    main()
