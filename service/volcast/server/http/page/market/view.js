// The market: a summary, and every symbol's row.

import { el, setText, update } from "../dom.js";
import { feed } from "../feed.js";
import { count, counted, multiple, percent } from "../format.js";
import { links } from "../links.js";
import { change, choice, csvButton, empty, loading, symbolLink, tile } from "../widgets.js";
import { FILTERS, select } from "./columns.js";
import { grid } from "./grid.js";

// Outside the view, so that the table is as it was left after a look at a symbol.
const state = {
  search: "",
  filter: "All",
  sort: "volatility",
  ascending: false,
  active: null,
  scrollTop: 0,
};

function median(values) {
  const sorted = Float64Array.from(values.filter((value) => value != null)).sort();
  const middle = (sorted.length - 1) / 2;
  return sorted.length ? (sorted[Math.floor(middle)] + sorted[Math.ceil(middle)]) / 2 : null;
}

function summary(rows) {
  const current = rows.filter((row) => !row.stale);
  const trading = current.filter((row) => row.pace != null);
  const [alarmed, events] = [rows.filter(FILTERS.Alarms), current.filter(FILTERS.Events)];
  const middle = (field) => median(current.map((row) => row[field]));
  const number = (some, tone) => el(`span.${some.length ? tone : ""}`, count(some.length));
  const names = (some) => some.slice(0, 3).map((row, i) => [i > 0 && ", ", symbolLink(row.symbol)]);
  const weak = rows.filter((row) => row.stale || FILTERS["In doubt"](row));
  return [
    tile("Median volatility", percent(middle("annualized_volatility")), [
      change(middle("change")),
      " on the day",
    ]),
    tile(
      "Median pace",
      multiple(middle("pace")),
      trading.length ? `${counted(trading.length, "symbol")} trading` : "No session is running",
    ),
    tile("With alarms", number(alarmed, "rise"), alarmed.length ? names(alarmed) : "None today"),
    tile("With events", number(events, ""), events.length ? names(events) : "None this session"),
    tile(
      "Stale or in doubt",
      number(weak, "doubt"),
      weak.length ? names(weak) : "Every forecast is current",
    ),
  ];
}

function whyEmpty() {
  if (!feed.now) return feed.state === "connecting" ? loading() : empty("Waiting for the server.");
  const search = state.search.trim();
  if (!feed.rows.size && !search) {
    return empty(
      el("b", "No symbol has a forecast yet."),
      ["Send bars with ", el("code", "volcast ingest FILE"), ", and they appear here. "],
      [el("code", "volcast symbols"), " says what each one is waiting for."],
    );
  }
  if (!search || state.filter !== "All") return empty("No symbol matches.");
  return empty(el("b", "No symbol with a forecast matches."), "Look up ", symbolLink(search));
}

export function marketView(main, _, signal) {
  const tiles = el("dl.tiles");
  const message = el("div.message");
  const total = el("span.muted", { role: "status" });
  const table = grid(state, sortBy, signal);
  const search = el("input", {
    type: "search",
    value: state.search,
    placeholder: "Search symbols   /",
    ariaLabel: "Search symbols",
    spellcheck: false,
    oninput: () => choose({ search: search.value }),
    onkeydown: searchKey,
  });
  const options = Object.keys(FILTERS).map((name) => [name, name]);
  const filters = choice("Show", options, state.filter, (filter) => choose({ filter }));
  let shown = [];

  function draw() {
    const rows = [...feed.rows.values()];
    shown = select(rows, state);
    tiles.hidden = !rows.length;
    update(tiles, summary(rows));
    update(message, !shown.length && whyEmpty());
    const part = shown.length < rows.length ? `${count(shown.length)} of ` : "";
    setText(total, feed.now ? part + counted(rows.length, "symbol") : "");
    table.show(shown);
  }

  function choose(changes) {
    Object.assign(state, changes);
    table.element.scrollTop = 0;
    draw();
  }

  function sortBy({ key, ascending = false }) {
    choose({ sort: key, ascending: key === state.sort ? !state.ascending : ascending });
  }

  function searchKey(event) {
    const typed = search.value.trim();
    if (event.key === "ArrowDown") {
      event.preventDefault();
      table.enter();
    } else if (event.key === "Enter" && typed) {
      const named = (row) => row.symbol.toUpperCase() === typed.toUpperCase();
      const row = feed.rows.get(typed) ?? shown.find(named) ?? shown[0];
      location.hash = links.symbol(row?.symbol ?? typed);
    }
  }

  const csv = csvButton("market", () => ({}), "market.csv");
  const toolbar = el("div.toolbar", search, filters, total, csv);
  main.append(
    el("h1.unseen", "Market"),
    tiles,
    el("section.panel", toolbar, table.element, message),
  );
  feed.on("rows", draw, signal);
  feed.on("state", () => feed.rows.size || draw(), signal);
  draw();
  if (state.active) table.element.focus({ preventScroll: true });
}
