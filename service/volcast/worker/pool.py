"""Keeps the worker processes running. They are spawned: gRPC does not survive a fork."""

import asyncio
import contextlib
import json
import os
import sys
from asyncio.subprocess import PIPE, Process

from pydantic import SecretStr

from volcast import logs
from volcast.settings import Settings
from volcast.wakeup import Wakeup
from volcast.worker.job import Outcome
from volcast.worker.lanes import Report

_RESTART_SECONDS, _SLOWEST_RESTART_SECONDS = 1.0, 30.0
_WORKER_SETTINGS = (
    "redis_",
    "cold_",
    "shards",
    "grace_seconds",
    "input_wait_seconds",
    "bar_retention_days",
    "event_retention",
    "reclaim_seconds",
    "drain_seconds",
    "log_level",
)
# Or glibc would give each batch's memory back, and the next would fault every page in again.
_ALLOCATOR = {
    "MALLOC_ARENA_MAX": "1",
    "MALLOC_TRIM_THRESHOLD_": str(128 << 20),
    "MALLOC_MMAP_THRESHOLD_": str(32 << 20),
}


class WorkerPool:
    def __init__(self, settings: Settings, report: Report, jobs: Wakeup) -> None:
        self._settings, self._report, self._jobs = settings, report, jobs
        self._processes: set[Process] = set()
        self._warm: set[Process] = set()
        self._compiled = asyncio.Event()
        self._stopping = asyncio.Event()

    def running(self) -> int:
        """Workers that are ready for jobs."""
        return len(self._warm)

    async def run(self) -> None:
        """Until `stop`, and then until the workers have finished the jobs in hand."""
        relay = asyncio.create_task(self._relay_wakeups())
        try:
            await asyncio.gather(*(self._supervise(n) for n in range(self._settings.workers)))
        finally:
            relay.cancel()
            for process in self._processes:
                _kill(process)

    def stop(self) -> None:
        self._stopping.set()
        self._compiled.set()
        for process in self._processes:
            assert process.stdin
            process.stdin.close()
            if process not in self._warm:
                _kill(process)

    async def _relay_wakeups(self) -> None:
        while True:
            await self._jobs.wait()
            for process in self._warm:
                if process.stdin and not process.stdin.is_closing():
                    process.stdin.write(b"\n")

    async def _supervise(self, number: int) -> None:
        # Two compile, starting at different ends. The rest then load it all from the cache.
        flags = ["--models-first"] if number == 1 else []
        if number > 1:
            await self._compiled.wait()
        pause = _RESTART_SECONDS / 2
        while not self._stopping.is_set():
            code, worked = await self._run_worker(flags)
            if not self._stopping.is_set():
                logs.warning("worker_exited", code=code)
                # One that cannot even start would otherwise keep a core busy with its imports.
                pause = _RESTART_SECONDS if worked else min(2 * pause, _SLOWEST_RESTART_SECONDS)
                with contextlib.suppress(TimeoutError):
                    await asyncio.wait_for(self._stopping.wait(), pause)

    async def _run_worker(self, flags: list[str]) -> tuple[int, bool]:
        """Its exit status, and whether it got as far as taking jobs."""
        settings = {
            name: value.get_secret_value() if isinstance(value, SecretStr) else value
            for name, value in self._settings
            if name.startswith(_WORKER_SETTINGS)
        }
        environment = {k: v for k, v in os.environ.items() if not k.upper().startswith("VOLCAST_")}
        process = await asyncio.create_subprocess_exec(
            *(sys.executable, "-P", "-m", "volcast.worker.process", *flags),
            stdin=PIPE,
            stdout=PIPE,
            env=_ALLOCATOR | environment | {"OPENBLAS_NUM_THREADS": "1"},
            start_new_session=True,
            limit=1 << 20,
        )
        assert process.stdin and process.stdout
        self._processes.add(process)
        if self._stopping.is_set():
            _kill(process)
        else:
            process.stdin.write(json.dumps(settings, default=str).encode() + b"\n")
        async for line in process.stdout:
            if line.startswith(b'["') and line.endswith(b"]\n"):  # not a library's stray output
                lane, rows = json.loads(line)
                self._report(lane, [Outcome(*row) for row in rows])
                self._warm.add(process)
                self._compiled.set()
        worked = process in self._warm
        self._processes.discard(process)
        self._warm.discard(process)
        return await process.wait(), worked


def _kill(process: Process) -> None:
    with contextlib.suppress(ProcessLookupError):
        process.kill()
