// One symbol: its forecast, and the evidence around it.

import { get } from "../api.js";
import { chart } from "../chart.js";
import { el, fill, update } from "../dom.js";
import { feed, forecastKey } from "../feed.js";
import { date, instant, multiple, percent, sentence, target, words } from "../format.js";
import { panel, refresher } from "../panel.js";
import { QUALITY_TONES, alarmBadge, badge, change, choice, csvButton } from "../widgets.js";
import { empty, isUnfit, loading, notice, qualityBadge, tile } from "../widgets.js";
import { breachChart, outcomeChart, termChart, weightChart } from "./charts.js";
import * as tables from "./tables.js";
import { today } from "./today.js";

const SPANS = [
  [63, "3M"],
  [126, "6M"],
  [252, "1Y"],
  [1260, "5Y"],
  [5000, "Max"],
];
let sessions = innerWidth > 700 ? 252 : 63;

function annualizer(forecast) {
  const sessionsAYear = forecast.annualized_volatility ** 2 / forecast.variance;
  return (variance) => (variance == null ? null : Math.sqrt(variance * sessionsAYear));
}

function headline(forecast, row) {
  const annual = annualizer(forecast);
  const bound = (p) =>
    percent(annual(forecast.quantiles.find((q) => q.probability === p)?.variance));
  const month = forecast.horizons.at(-1);
  const risk = (label, days) => {
    const tail = forecast.tail_risks.find((t) => t.sessions === days && t.confidence === 0.99);
    const shortfall = `Expected shortfall ${percent(tail?.expected_shortfall, 2)}`;
    return tile(label, percent(tail?.value_at_risk, 2), shortfall);
  };
  const level = [
    percent(forecast.annualized_volatility),
    row?.change != null && change(row.change),
  ];
  const pace = row?.pace == null ? "No bar today" : "of the morning's forecast";
  return [
    tile("Volatility", level, `90% interval ${bound(0.05)} to ${bound(0.95)}`),
    tile("Today's pace", multiple(row?.pace), pace),
    tile(`Next ${month.sessions} sessions`, percent(month.annualized_volatility), "Annualized"),
    risk("99% VaR, 1 day", 1),
    risk("99% VaR, 10 days", 10),
  ];
}

function cautions(forecast) {
  const { shock, flags } = forecast;
  return [
    forecast.stale &&
      notice(
        `Stale: the session of ${target(forecast)} is over, and no newer data has come.`,
        "warn",
      ),
    forecast.quality_reasons.map((reason) => notice(reason, QUALITY_TONES[forecast.quality])),
    forecast.warnings.map((warning) => notice(warning, "warn")),
    flags.length > 0 && notice(`The last session is flagged: ${flags.map(words).join(", ")}.`),
    shock && !shock.scheduled && notice(`Includes the applied shock ${shock.name}`, "info"),
  ];
}

function provenance(forecast) {
  const basis = forecast.measure === "realized_variance" ? ", open to close" : "";
  return [
    `Forecast for ${target(forecast)}, from the close of ${date(forecast.origin_date)}`,
    sentence(words(forecast.measure)) + basis,
    `Revision ${forecast.revision}, published ${instant(forecast.publish_time)}`,
  ].join(" · ");
}

export function symbolView(main, query, signal) {
  const symbol = query.get("name") ?? "";
  const read = (route, more) => get(route, { symbol, ...more });
  const [badges, about, notices] = [el("div.badges"), el("p.muted"), el("div.notices", loading())];
  const [tiles, board] = [el("dl.tiles"), el("div.board")];
  const panels = {
    outcomes: panel("Forecast against outcome", "Annualized; each made the session before", "wide"),
    today: panel("Today", "The nowcast, after the latest bar"),
    term: panel("Term structure", "Annualized, by sessions ahead"),
    breaches: panel("Returns against VaR", "Close to close; a dot is a breach"),
    risks: panel("Tail risk", "Losses from close to close, as log returns"),
    weights: panel("Members' weights", "Their shares of each forecast", "wide"),
    members: panel("Members", "After recalibration, and without events"),
    similar: panel("Most similar past days", "Nearest first, and what came next"),
    events: panel("Events", "Those within 22 sessions are in the forecast"),
    record: panel("Live record against HAR", "Forecasts that stood at the open"),
    revisions: panel("Revisions", "What was published, and why; the latest 100", "full"),
  };
  const charts = {};
  let forecast, key, past, latest;

  function plot(name, picture) {
    if (signal.aborted) return;
    charts[name] ??= chart(`${panels[name].element.ariaLabel}; the arrow keys read it`, signal);
    panels[name].hold(charts[name].element);
    charts[name].draw(picture);
  }

  const loader = (work, ...names) =>
    refresher(
      async () => forecast && work(),
      (error) => names.forEach((name) => panels[name].fail(error)),
      signal,
    );
  const filler = (name, content) => loader(async () => panels[name].show(await content()), name);

  const drawOutcomes = () => past && plot("outcomes", outcomeChart(...past, latest));

  async function drawHistory() {
    const [made, span] = [forecast, sessions];
    past = null;
    const reading = Promise.all([read("outcomes", { sessions }), read("events")]);
    const [outcomes, events] = await reading.finally(() => {
      panels.outcomes.element.ariaBusy = span !== sessions;
    });
    const days = outcomes.map((o) => ({ date: o.date, gain: o.close_return, limit: o.var_99 }));
    const names = made.members.map((member) => member.name);
    panels.events.show(tables.events(events, made));
    if (outcomes.length > 1) past = [outcomes, annualizer(made), events];
    else panels.outcomes.show(empty("This is the first forecast, and has no outcome yet."));
    drawOutcomes();
    if (days.some((day) => day.gain != null)) plot("breaches", breachChart(days, "Return"));
    else panels.breaches.show(empty("No forecast has met a return yet."));
    if (outcomes.filter((o) => o.weights).length > 1) plot("weights", weightChart(outcomes, names));
    else panels.weights.show(empty("There are no past weights yet."));
  }

  const history = loader(drawHistory, "outcomes", "breaches", "weights", "events");
  const nowcast = filler("today", async () => {
    const annual = annualizer(forecast);
    latest = await read("nowcasts");
    drawOutcomes();
    return today(latest, annual);
  });
  const similar = filler("similar", () => tables.similarDays(forecast, annualizer(forecast)));
  const record = filler("record", async () => tables.record(await read("records")));
  const revisions = filler("revisions", async () => tables.revisions(await read("revisions")));

  function drawHeadline() {
    const row = feed.rows.get(symbol);
    update(tiles, forecast && headline(forecast, row));
    tiles.classList.toggle("unfit", Boolean(forecast) && isUnfit(forecast));
    update(
      badges,
      forecast && [qualityBadge(forecast.quality), forecast.stale && badge("stale", "warn")],
      row && [row.event && badge(row.event, "info"), row.alarms.map(alarmBadge)],
    );
    update(about, forecast && provenance(forecast));
  }

  function arrange(shown) {
    const elements = shown.map((each) => each.element);
    if (board.children.length !== elements.length) fill(board, elements);
  }

  async function drawForecast() {
    forecast = await read("forecasts");
    if (signal.aborted) return;
    const annual = annualizer(forecast);
    drawHeadline();
    update(notices, cautions(forecast));
    arrange(Object.values(panels));
    plot("term", termChart(forecast, annual));
    panels.risks.show(tables.tailRisks(forecast));
    panels.members.show(tables.members(forecast, annual));
    for (const refresh of [history, nowcast, similar, record, revisions]) refresh();
  }

  /** A symbol that was renamed, deleted or erased still has its revisions. */
  function drawFailure(error) {
    forecast = null;
    drawHeadline();
    update(notices, notice(error.message, error.status === 409 ? "info" : "bad"));
    arrange([]);
    read("revisions").then(
      (all) => {
        if (forecast || !all.length) return;
        panels.revisions.show(tables.revisions(all));
        arrange([panels.revisions]);
      },
      () => {},
    );
  }

  const refresh = refresher(drawForecast, drawFailure, signal);

  function follow(changed) {
    if (changed && !changed.has(symbol)) return;
    const before = key;
    key = forecastKey(feed.rows.get(symbol));
    if (key !== before || !changed || !forecast) return refresh();
    drawHeadline();
    nowcast();
  }

  function chooseSpan(value) {
    sessions = value;
    panels.outcomes.element.ariaBusy = true;
    history({ urgent: true });
  }

  fill(
    panels.outcomes.tools,
    choice("Span", SPANS, sessions, chooseSpan),
    csvButton("outcomes", () => ({ symbol, sessions }), `${symbol}.csv`),
  );
  const title = el("header.title", el("h1", symbol), badges, about);
  main.append(title, notices, tiles, board);
  feed.on("rows", follow, signal);
  if (feed.now) follow(null);
}
