// A portfolio, pasted or stored: its VaR, and where that comes from.

import { get, post } from "../api.js";
import { chart } from "../chart.js";
import { el, fill, update } from "../dom.js";
import { feed, forecastKey } from "../feed.js";
import { counted, moneyOn } from "../format.js";
import { links } from "../links.js";
import { panel, refresher } from "../panel.js";
import { positions } from "../storage.js";
import { breachChart } from "../symbol/charts.js";
import { badge, empty, isUnfit, loading, notice } from "../widgets.js";
import * as figures from "./risk.js";

const EXAMPLE_VALUES = [1_000_000, 750_000, 500_000, 250_000, -600_000];
const WORST_DAYS = 6;
const STORED_POLL_MS = 15_000;
const ZONE_TONES = { green: "good", yellow: "warn", red: "bad" };

const quoted = (symbol) => (/[\s",;]/.test(symbol) ? `"${symbol.replaceAll('"', '""')}"` : symbol);
const asText = (pairs) =>
  ["symbol,value", ...pairs.map(([symbol, value]) => `${quoted(symbol)},${value}`)].join("\n");

/** Fills `results`, and keeps it current. `source` is {name} of a stored portfolio, or {text}. */
function showRisk(results, { name, text }, onRisk, signal) {
  const [notices, tiles, board] = [el("div.notices", loading()), el("dl.tiles"), el("div.board")];
  const panels = {
    parts: panel("Contributions", "To one day's 99% VaR; a hedge's is negative", "full"),
    ...(name && {
      today: panel("Today", "The nowcast, after the latest bars"),
      record: panel("Profit against VaR", "The VaR that stood at each open"),
    }),
    tails: panel("Tail risk", "Losses from close to close"),
    worst: panel("Worst past days", "Replayed at today's volatilities"),
  };
  const breaches = chart("Profit against VaR; the arrow keys read it", signal);
  let held = [];
  let key, revision, gross;

  const heldKey = () => held.map(([symbol]) => forecastKey(feed.rows.get(symbol))).join("|");
  const loader = (id, work) => refresher(work, (error) => panels[id].fail(error), signal);
  const worst = loader("worst", async () => {
    const body = JSON.stringify({ positions: held.map(([symbol, value]) => ({ symbol, value })) });
    const json = new Blob([body], { type: "application/json" });
    const stress = await post("portfolio-stress", json, { worst_count: WORST_DAYS });
    panels.worst.show(figures.worstDays(stress));
  });
  const nowcast = loader("today", async () => {
    panels.today.show(figures.today(await get("portfolio-nowcasts", { name }), gross));
  });
  const record = loader("record", async () => {
    const { days, breach_count, traffic_light } = await get("portfolio-records", { name });
    if (signal.aborted) return;
    if (!days.length) return panels.record.show(empty("No session has been scored yet."));
    const zone = `${breach_count} breached in ${counted(days.length, "day")}`;
    update(panels.record.tools, badge(zone, ZONE_TONES[traffic_light]));
    panels.record.hold(breaches.element);
    const rows = days.map((day) => ({ date: day.date, gain: -day.loss, limit: day.var_99 }));
    breaches.draw({ ...breachChart(rows, "Profit", moneyOn(gross)), inMoney: true });
  });

  async function draw() {
    const risk = await (name ? get("portfolios", { name }) : post("portfolio-risk", text));
    if (signal.aborted || (name && risk.revision === revision)) return;
    ({ revision, gross_value: gross } = risk);
    held = risk.positions.map((each) => [each.symbol, each.value]);
    onRisk(held);
    update(notices, figures.cautions(risk));
    update(tiles, figures.headline(risk));
    tiles.classList.toggle("unfit", isUnfit(risk));
    panels.parts.show(figures.contributions(risk));
    panels.tails.show(figures.tailRisks(risk));
    if (!board.children.length) board.append(...Object.values(panels).map((each) => each.element));
    for (const refresh of name ? [worst, nowcast, record] : [worst]) refresh();
  }

  function drawFailure(error) {
    revision = null;
    update(notices, notice(error.message, "bad"));
    fill(tiles);
    fill(board);
  }

  function follow(changed) {
    if (changed && !held.some(([symbol]) => changed.has(symbol))) return;
    const before = key;
    key = heldKey();
    if (!changed || key !== before) refresh();
    if (name) nowcast();
  }

  const refresh = refresher(draw, drawFailure, signal);
  fill(results, notices, tiles, board);
  feed.on("rows", follow, signal);
  refresh();
  if (name) {
    // The market's stream does not tell of new positions.
    const poll = setInterval(() => feed.state === "live" && refresh(), STORED_POLL_MS);
    signal.addEventListener("abort", () => clearInterval(poll));
  }
}

export function portfolioView(main, query, signal) {
  const name = query.get("name");
  const results = el("div.results");
  const stored = el("ul.stored");
  const input = el("textarea", {
    id: "positions",
    value: name ? "" : (positions.get() ?? ""),
    placeholder: "symbol,value\nAAPL,1000000\nSPY,-400000",
    spellcheck: false,
    wrap: "off",
    onkeydown: (event) => event.key === "Enter" && (event.ctrlKey || event.metaKey) && compute(),
  });
  let showing = new AbortController();
  let offered = "";

  /** A stored portfolio's positions can be edited, as a pasted one. Edits are never overwritten. */
  function offer(held) {
    if (name && input.value === offered) input.value = offered = asText(held);
  }

  function show(source) {
    showing.abort();
    showing = new AbortController();
    if (source.name || source.text.trim()) return showRisk(results, source, offer, showing.signal);
    const hint = "Paste two columns from a spreadsheet, or choose a stored portfolio.";
    fill(results, el("section.panel", empty(el("b", "No positions yet."), hint)));
  }

  function compute() {
    positions.set(input.value);
    if (name) location.hash = links.portfolio();
    else show({ text: input.value });
  }

  function useExample() {
    const symbols = [...feed.rows.keys()].slice(0, EXAMPLE_VALUES.length);
    input.value = asText(symbols.map((symbol, i) => [symbol, EXAMPLE_VALUES[i]]));
    compute();
  }

  async function listStored() {
    const link = (each) =>
      el("a", { href: links.portfolio(each), ariaCurrent: each === name ? "page" : null }, each);
    const items = (await get("portfolios")).map((each) => el("li", link(each.name)));
    const none = el("li.muted", "None. ", el("code", "volcast portfolios"), " stores them.");
    update(stored, items.length ? items : none);
  }

  const editor = el(
    "section.panel.editor",
    el("h2", el("label", { htmlFor: input.id }, "Positions")),
    el("p.muted", "A symbol and its market value on each line, negative for a short."),
    input,
    el(
      "div.tools",
      el("button.primary", { onclick: compute, title: "Ctrl+Enter" }, "Compute risk"),
      el("button", { onclick: useExample }, "Example"),
    ),
    el("h2", "Stored portfolios"),
    stored,
  );
  main.append(el("header.title", el("h1", name ?? "Portfolio")), editor, results);
  signal.addEventListener("abort", () => showing.abort());
  refresher(
    listStored,
    (error) => update(stored, el("li", notice(error.message, "bad"))),
    signal,
  )();
  show({ name, text: input.value });
}
