"""The close: everything that decides a published number, as one pure function.

A worker calls it with a panel of symbols, each with its stored history and state, and one new
session or thousands. A backtest calls it with one symbol, no history and all the data.
"""

import dataclasses
import functools
import zlib
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from volcast.engine.core import Block, Engine, Step, engine_for
from volcast.engine.forecasts import Forecasts
from volcast.engine.mornings import mornings_of
from volcast.engine.news import News, NewsAhead, Outlook, add_news, left_out, look_ahead
from volcast.engine.settings import FEWEST_SESSIONS, best_measure
from volcast.engine.state import State
from volcast.engine.summaries import SUMMARY, History, summarize
from volcast.market.calendars import Calendar
from volcast.market.closing import Timing
from volcast.market.inputs import Inputs
from volcast.market.panels import Panel, in_groups
from volcast.market.records import blank_measures, joined
from volcast.market.settlement import Arrivals, Settlement, Unsettled, settle
from volcast.models.base import PATH_DAYS
from volcast.numeric import Ints, Rows

_NO_DATES: Ints = np.empty(0, np.int64)


class Past(NamedTuple):
    """What a symbol's earlier closes left. By default there were none."""

    history: History = History()
    whole: bool = True
    """Whether that is all of the history, and not just its end."""
    state: State | None = None
    state_before: Callable[[], State | None] = lambda: None
    """Gives the state before the last session, which a correction to that session starts from."""


class Request(NamedTuple):
    """All that one symbol's close depends on, besides its engine and its calendar."""

    arrivals: Arrivals
    news: News = News()
    past: Past = Past()
    timing: Timing = Timing()
    inputs: Inputs | None = None
    """The other series that the engine's `input_members` read."""
    choose_measure: bool = False
    """Forecast the best measure that the data gives, whichever the engine has."""
    reissue: bool = False
    """Make the latest forecast again even if no session has changed."""


class Advance(NamedTuple):
    """The forecasts that a close made: one from each session, from the history's row `first` on."""

    first: int
    forecasts: Forecasts
    unadjusted: Forecasts
    """The same without news."""
    outlook: Outlook
    """The news in the last."""
    failures: dict[str, str]
    start: State
    state_before: State
    state: State
    mornings: Rows
    """MORNING rows: what the nowcasts of the session after each start from."""


class Closed(NamedTuple):
    engine: Engine
    """Another than was given, if the close chose another measure."""
    settlement: Settlement
    history: History
    advance: Advance | None
    """None if there was nothing to forecast again."""


class Deferred(NamedTuple):
    """The close was not run. It needs the whole history, or more time than it was allowed."""


class _Plan(NamedTuple):
    """A symbol that has sessions to forecast from: those from the settled row `first` on."""

    engine: Engine
    request: Request
    settlement: Settlement
    first: int
    block: Block
    ahead: NewsAhead
    schedule: int


def close(
    engine: Engine,
    calendar: Calendar | None,
    arrivals: Arrivals,
    news: News = News(),
    past: Past = Past(),
    timing: Timing = Timing(),
    *,
    inputs: Inputs | None = None,
    quick: bool = False,
) -> Closed | Deferred:
    """A panel of one."""
    return close_all(engine, calendar, [Request(arrivals, news, past, timing, inputs)], quick)[0]


def close_all(
    engine: Engine, calendar: Calendar | None, requests: Sequence[Request], quick: bool = False
) -> list[Closed | Deferred]:
    """Settle each symbol's sessions, and forecast from each one that is new or has changed.

    With `quick`, anything more than one session is deferred, and so is any fit.
    """
    symbols = [Unsettled(r.arrivals, r.past.history.rows, r.past.whole, r.timing) for r in requests]
    plans = [
        _plan(engine, calendar, request, settlement, quick) if settlement else Deferred()
        for request, settlement in zip(requests, settle(calendar, symbols), strict=True)
    ]
    due = [plan for plan in plans if isinstance(plan, _Plan)]
    done = iter(in_groups(functools.partial(_run, calendar), [plan.engine for plan in due], due))
    return [next(done) if isinstance(plan, _Plan) else plan for plan in plans]


def _plan(
    engine: Engine, calendar: Calendar | None, request: Request, settlement: Settlement, quick: bool
) -> _Plan | Closed | Deferred:
    (arrivals, news, past, _, inputs, choose_measure, reissue), rows = request, settlement.rows
    if not len(rows):
        return Closed(engine, settlement, History(), None)
    if choose_measure and not past.whole and _may_need_another_measure(engine, past.state, rows):
        return Deferred()
    if choose_measure and past.whole and (best := best_measure(rows)) != engine.settings.measure:
        engine = engine_for(
            dataclasses.replace(engine.settings, measure=best), engine.input_members
        )
        past = past._replace(state=None)
    if past.state and len(held := past.history.rows["date"]):
        same = past.state.schedule == _schedule_digest(news, sessions_after(held, calendar))
        past = past if same else past._replace(state=None)
    if past.state and not reissue and settlement.unchanged == len(rows) == len(past.history.rows):
        # A date that changes no session may yet have changed the calendar ahead.
        nothing_came = all(date == settlement.open_date for date in arrivals.dates.tolist())
        if nothing_came and past.state.inputs == _digest(inputs, past.history, len(rows)):
            return Closed(engine, settlement, past.history, None)

    first, start = _resume(engine, past, settlement, inputs)
    if not past.whole and not first:
        return Deferred()
    if quick and (first < len(rows) - 1 or engine.has_fits_due(start)):
        return Deferred()
    upcoming = sessions_after(rows["date"], calendar)
    sessions = _horizon(rows, upcoming, calendar) if news.events or news.shocks else _NO_DATES
    ahead = look_ahead(news, rows, past.whole, first, sessions, start, engine.settings.measure)
    if ahead is None:
        return Deferred()
    block = Block(start, rows[first:], upcoming, ahead.report_factors, inputs)
    return _Plan(engine, request, settlement, first, block, ahead, _schedule_digest(news, upcoming))


def _run(calendar: Calendar | None, engine: Engine, plans: list[_Plan]) -> list[Closed]:
    befores, steps = _advance(engine, [plan.block for plan in plans])
    unadjusted = Forecasts.joined([step.forecasts for step in steps])
    forecasts = Forecasts(unadjusted.members, unadjusted.values.copy())
    panel = Panel.of([plan.block.rows for plan in plans])
    spans, targets = panel.spans(), np.roll(panel.rows["date"], -1)
    targets[np.array(panel.edges[1:]) - 1] = [plan.block.upcoming["date"][0] for plan in plans]
    outlooks = {
        span.start + origin: outlook
        for plan, span in zip(plans, spans, strict=True)
        for origin, outlook in plan.ahead.outlooks.items()
    }
    add_news(forecasts, outlooks, engine.settings.measure)
    summaries = summarize(forecasts, unadjusted, targets)
    last_mornings = [plan.block.state.morning for plan in plans]
    all_mornings = mornings_of(last_mornings, panel, forecasts, targets, calendar, engine)

    closes = []
    for plan, span, before, (state, _, failures) in zip(plans, spans, befores, steps, strict=True):
        _, request, settlement, first, block, ahead, schedule = plan
        mornings = all_mornings[span]
        kept = request.past.history.summaries[:first]
        history = History(settlement.rows, joined([kept, summaries[span]], SUMMARY))
        # A report is taken in after the last session that it reads, so both states can have it.
        if before.earnings != ahead.earnings:
            before = before._replace(earnings=ahead.earnings)
        if len(mornings) > 1:
            digest = _digest(block.inputs, history, len(history.rows) - 1)
            before = before._replace(morning=mornings[-2:-1], inputs=digest)
        state = state._replace(
            schedule=schedule,
            event_fits=ahead.event_fits,
            earnings=ahead.earnings,
            morning=mornings[-1:],
            inputs=_digest(block.inputs, history, len(history.rows)),
        )
        advance = Advance(
            first,
            forecasts[span],
            unadjusted[span],
            outlooks.get(span.stop - 1, Outlook()),
            failures | left_out(ahead.outlooks),
            block.state,
            before,
            state,
            mornings,
        )
        closes.append(Closed(engine, settlement, history, advance))
    return closes


def sessions_after(dates: Ints, calendar: Calendar | None) -> Rows:
    """Blank MEASURES rows for the sessions that follow a history's dates.

    Where no calendar knows of any they are the weekdays, or all days for a market that never shuts.
    """
    last = int(dates[-1])
    if calendar and len(known := calendar.upcoming(last, PATH_DAYS)):
        return known
    upcoming, steps = blank_measures(PATH_DAYS), np.arange(1, PATH_DAYS + 1)
    if calendar is None and (~np.is_busday(dates[-28:].astype("datetime64[D]"))).sum() > 5:
        upcoming["date"] = last + steps
    else:
        upcoming["date"] = np.busday_offset(np.datetime64(last, "D"), steps, "backward").astype(int)
    return upcoming


def _schedule_digest(news: News, upcoming: Rows) -> int:
    """Of what recent forecasts took for their days ahead: the events, and where half days fall."""
    hours = upcoming["expected_bars"].tobytes() + upcoming["regular_bars"].tobytes()
    dates = upcoming["date"].tobytes() if news.events else b""
    return zlib.crc32(hours + dates, news.fingerprint())


def _may_need_another_measure(engine: Engine, state: State | None, recent: Rows) -> bool:
    if state is None or state.days < FEWEST_SESSIONS:
        return True
    measure = engine.settings.measure
    return measure != "realized_variance" and best_measure(recent, fewest=1) != measure


def _resume(
    engine: Engine, past: Past, settlement: Settlement, inputs: Inputs | None
) -> tuple[int, State]:
    """The first row to run, and the state before it."""
    dates, targets = settlement.rows["date"], past.history.summaries["target_date"]
    for first, held in ((len(targets), lambda: past.state), (len(targets) - 1, past.state_before)):
        follows = past.state and 0 < first <= settlement.unchanged and first < len(dates)
        # A state has seen the date of the session that it expects next.
        state = held() if follows and targets[first - 1] == dates[first] else None
        if state and state.inputs == _digest(inputs, past.history, first):
            return first, state
    return 0, engine.start()


def _digest(inputs: Inputs | None, history: History, count: int) -> int:
    """Of the inputs that the forecasts of a history's first `count` sessions may use."""
    if not (inputs and count):
        return 0
    origin, target = history.rows["date"][count - 1], history.summaries["target_date"][count - 1]
    return inputs.digest(int(origin), int(target))


def _horizon(rows: Rows, upcoming: Rows, calendar: Calendar | None) -> Ints:
    """The sessions that forecasts count their days ahead in, as they were known beforehand."""
    dates = rows["date"]
    known = calendar.between(int(dates[0]), int(dates[-1])) if calendar else dates
    return np.append(known, upcoming["date"])


def _advance(engine: Engine, blocks: list[Block]) -> tuple[list[State], list[Step]]:
    """Each last session runs alone, so that the state before it can be kept for corrections."""
    longer = {place: block for place, block in enumerate(blocks) if len(block.rows) > 1}
    heads = engine.advance_all([_all_but_last(block) for block in longer.values()])
    earlier, lasts = dict(zip(longer, heads, strict=True)), []
    for place, (state, rows, upcoming, factors, inputs) in enumerate(blocks):
        state = earlier[place].state if place in earlier else state
        state = engine.prepare(state, inputs) if engine.has_fits_due(state) else state
        factors = None if factors is None else factors[:, -1:]
        lasts.append(Block(state, rows[-1:], upcoming, factors, inputs))
    steps = engine.advance_all(lasts)
    for place, head in earlier.items():
        state, last, failures = steps[place]
        forecasts = Forecasts.joined([head.forecasts, last])
        steps[place] = Step(state, forecasts, head.failures | failures)
    return [block.state for block in lasts], steps


def _all_but_last(block: Block) -> Block:
    state, rows, upcoming, factors, inputs = block
    factors = None if factors is None else factors[:, :-1]
    return Block(state, rows[:-1], joined([rows[-1:], upcoming]), factors, inputs)
