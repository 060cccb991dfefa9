"""Takes jobs from the queues and sees them through."""

import asyncio
import contextlib
import random
from collections.abc import Callable, Sequence
from typing import cast

from volcast import logs
from volcast.engine.close import Deferred
from volcast.errors import ColdTierError, InputError, ServiceError
from volcast.settings import Settings
from volcast.store.catalog import decode_registration
from volcast.store.client import Store
from volcast.store.closes import Commit, Result, Snapshot
from volcast.store.editions import StoredCalendar
from volcast.store.jobs import LANES, Job, Lane
from volcast.store.v1.records_pb2 import Progress
from volcast.wakeup import Wakeup
from volcast.worker.calendar_progress import changed_dates
from volcast.worker.input_sources import InputSources
from volcast.worker.job import Outcome, run_jobs
from volcast.worker.mover import Mover
from volcast.worker.relay import Relay
from volcast.worker.stored_symbol import Policy

Clock = Callable[[], float]
"""Seconds since 1970-01-01 UTC."""

Report = Callable[[Lane, list[Outcome]], None]

_Calendars = dict[str, StoredCalendar | InputError | None]
"""By name. None for one that is not stored yet."""

_Done = tuple[Result, Outcome]

_MOST_JOBS: dict[Lane, int] = {"fast": 160, "slow": 32}
_RELAY_WAITS, _RELAY_WAIT_SECONDS = 50, 0.01
# A replica wakes its workers for its own jobs. Polling finds other replicas', and the clock's.
_POLL_SECONDS: dict[Lane, float] = {"fast": 0.1, "slow": 0.25}
_RELAY_POLL_SECONDS = 0.5
_OUTAGE_POLL_SECONDS = 0.25
_RETRY_SECONDS = 60


class Worker:
    """Computes in threads, so that its claims stay fresh through a long rebuild."""

    def __init__(
        self, store: Store, settings: Settings, clock: Clock, report: Report, jobs: Wakeup
    ) -> None:
        self._store, self._clock, self._report = store, clock, report
        self._policy = Policy(
            settings.grace_seconds, settings.bar_retention_days, settings.input_wait_seconds
        )
        self._reclaim_seconds = settings.reclaim_seconds
        self._wakeups: dict[Lane, Wakeup] = {"fast": jobs, "slow": Wakeup()}
        self._sources, self._relay = InputSources(store.series), Relay(store, settings, clock)
        self._jobs_a_claim: dict[Lane, int] = {"fast": _MOST_JOBS["fast"], "slow": 1}
        self._committed, self._relay_is_slow = Wakeup(), False
        self._stopping = asyncio.Event()
        self._fast_lane_clear = asyncio.Event()

    async def run(self) -> None:
        """Until `stop`, and then until the jobs in hand are done."""
        moving = asyncio.create_task(Mover(self._store, self._clock).run())
        try:
            await asyncio.gather(*(self._drive(lane) for lane in LANES), self._drive_relay())
        finally:
            moving.cancel()

    def stop(self) -> None:
        self._stopping.set()
        self._fast_lane_clear.set()
        for wakeup in (*self._wakeups.values(), self._committed):
            wakeup.set()

    async def _drive(self, lane: Lane) -> None:
        while not self._stopping.is_set():
            try:
                if await self._sweep(lane):
                    continue
                pause = _POLL_SECONDS[lane]
            except ServiceError:  # the replica logs the outage; claimed jobs will be reclaimed
                pause = _OUTAGE_POLL_SECONDS
            except Exception:
                logs.exception("closer_error", lane=lane)
                pause = 4 * _OUTAGE_POLL_SECONDS
            if lane == "fast":
                self._fast_lane_clear.set()
            await self._wakeups[lane].wait(pause)

    async def _drive_relay(self) -> None:
        while not self._stopping.is_set():
            pause = _RELAY_POLL_SECONDS
            try:
                if await self._relay.sweep():
                    self._wakeups["fast"].set()
                    pause = _POLL_SECONDS["fast"]
            except ServiceError:
                pass
            except Exception:
                logs.exception("closer_error", lane="relay")
            await self._committed.wait(pause)

    async def _sweep(self, lane: Lane) -> bool:
        """Take a turn on each shard that has jobs. Returns whether there were any to take."""
        shards = await self._store.jobs.busy_shards(lane, self._clock())
        random.shuffle(shards)
        worked = False
        for shard in shards:
            if lane == "slow":
                await self._fast_lane_clear.wait()
            else:
                await self._close_inputs_first()
            if self._stopping.is_set():
                break
            count, now = self._jobs_a_claim[lane], self._clock()
            if jobs := await self._store.jobs.claim(shard, lane, count, self._reclaim_seconds, now):
                if lane == "fast" and not self._stopping.is_set():
                    self._fast_lane_clear.clear()
                keeper = asyncio.create_task(self._keep(shard, lane, jobs))
                try:
                    await self._work(shard, lane, jobs)
                finally:
                    keeper.cancel()
                worked = True
        return worked

    async def _close_inputs_first(self) -> None:
        """Their readers would otherwise be closed without them, and then again."""
        series, symbols = self._store.series, self._sources.symbols()
        queued, relayed = await series.under_way(symbols)
        for shard, some in queued.items():
            await self._work(shard, "fast", [Job(b"", symbol) for symbol in some])
        if queued:
            await self._relay.sweep(symbols)
        # Another worker may be at it. One that died is waited for once, not at every claim.
        for _ in range(_RELAY_WAITS if queued or (relayed and not self._relay_is_slow) else 0):
            if not (relayed := (await series.under_way(symbols))[1]):
                break
            await asyncio.sleep(_RELAY_WAIT_SECONDS)
        self._relay_is_slow = relayed

    async def _keep(self, shard: int, lane: Lane, jobs: Sequence[Job]) -> None:
        while True:
            await asyncio.sleep(self._reclaim_seconds / 3)
            with contextlib.suppress(ServiceError):
                await self._store.jobs.keep(shard, lane, jobs)

    async def _work(self, shard: int, lane: Lane, jobs: Sequence[Job]) -> None:
        snapshots = await self._store.closes.read(shard, [job.symbol for job in jobs])
        await self._sources.read_for(snapshots)
        calendars = await self._calendars_of(snapshots, lane)
        closed = await asyncio.to_thread(self._close, snapshots, calendars, lane)
        done, rebuilds = dict(zip(jobs, closed, strict=True)), {}
        if lane == "slow":
            pairs = zip(jobs, snapshots, strict=True)
            rebuilds = {job: each for job, each in pairs if each and done[job][0] == "slow"}
            # Refits are claimed many at a time, and rebuilds one.
            more = min(4 * self._jobs_a_claim[lane], _MOST_JOBS[lane])
            self._jobs_a_claim[lane] = 1 if rebuilds else more
        await self._commit(shard, lane, {job: done[job] for job in jobs if job not in rebuilds})
        for job, snapshot in rebuilds.items():
            await self._commit(shard, lane, {job: await self._rebuild(shard, snapshot, calendars)})

    async def _rebuild(self, shard: int, snapshot: Snapshot, calendars: _Calendars) -> _Done:
        calendar = calendars[_calendar_name(snapshot)]
        if self._stopping.is_set() or not isinstance(calendar, StoredCalendar):
            return "slow", Outcome()
        try:
            await self._store.closes.read_whole(shard, snapshot, changed_dates(calendar, snapshot))
        except ColdTierError as error:
            return _retry(snapshot, error, self._clock())
        return (await asyncio.to_thread(self._close, [snapshot], calendars, "slow"))[0]

    async def _commit(self, shard: int, lane: Lane, ended: dict[Job, _Done]) -> None:
        if not ended:
            return
        closes, jobs, done = self._store.closes, list(ended), list(ended.values())
        for i, failure in (await closes.number_revisions([result for result, _ in done])).items():
            done[i] = _retry(cast(Snapshot, done[i][0][0]), failure, self._clock())
        results = [result for result, _ in done]
        ages = await closes.commit(shard, lane, jobs, results, self._clock())
        self._committed.set()
        if any(each == "slow" or (each != "drop" and each[1].prefit) for each in results):
            self._wakeups["slow"].set()
        outcomes = []
        for (_, outcome), age in zip(done, ages, strict=True):
            if age is not None and (outcome.cause or outcome.failed or outcome.score):
                outcome.lag_seconds = age
                outcomes.append(outcome)
        if outcomes:
            self._report(lane, outcomes)

    async def _calendars_of(self, snapshots: Sequence[Snapshot | None], lane: Lane) -> _Calendars:
        """Building one from the library takes up to seconds, which only the slow lane has."""
        store, found = self._store.calendars, _Calendars()
        for name, held in {_calendar_name(s): s.calendars for s in snapshots if s}.items():
            try:
                found[name] = await store.stored(name, held)
                if not found[name] and lane == "slow":
                    await store.refresh(name, held)
            except InputError as error:
                found[name] = error
        return found

    def _close(
        self, snapshots: Sequence[Snapshot | None], calendars: _Calendars, lane: Lane
    ) -> list[_Done]:
        now = self._clock()
        jobs = {at: (s, calendars[_calendar_name(s)]) for at, s in enumerate(snapshots) if s}
        ready = {at: (s, c) for at, (s, c) in jobs.items() if isinstance(c, StoredCalendar)}
        ran = iter(run_jobs(list(ready.values()), self._policy, now, quick=lane == "fast"))
        results: list[_Done] = [("drop", Outcome())] * len(snapshots)
        for at, (snapshot, calendar) in jobs.items():
            done = next(ran) if isinstance(calendar, StoredCalendar) else calendar
            if isinstance(done, Exception):
                results[at] = _retry(snapshot, done, now)
            elif done is None or isinstance(done, Deferred):
                results[at] = "slow", Outcome()
            else:
                results[at] = (snapshot, done[0]), done[1]
        return results


def _retry(snapshot: Snapshot, error: Exception, now: float) -> _Done:
    logs.exception("close_failed", error, symbol=snapshot.symbol)
    progress = Progress.FromString(snapshot.progress)
    progress.problem = f"its close failed and will be tried again: {error}"
    commit = Commit(progress.SerializeToString(), due=now + _RETRY_SECONDS)
    return (snapshot, commit), Outcome(failed=True)


def _calendar_name(snapshot: Snapshot) -> str:
    return decode_registration(snapshot.registration).calendar
