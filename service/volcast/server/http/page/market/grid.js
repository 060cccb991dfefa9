// The market's table. Only the rows in sight exist as elements.

import { el, update } from "../dom.js";
import { links } from "../links.js";
import { isUnfit, symbolLink } from "../widgets.js";
import { COLUMNS } from "./columns.js";

const ROW_PIXELS = 36;
const SPARE_ROWS = 6;

/** `state` holds the sort, the active symbol and the scroll position. */
export function grid(state, onSort, signal) {
  const headings = COLUMNS.map((column) => {
    const button = el("button", { title: column.about ?? "" }, column.heading);
    button.onclick = () => onSort(column);
    return el(`div.${column.key}`, { role: "columnheader" }, button);
  });
  const body = el("div.rows", { role: "rowgroup" });
  const element = el(
    "div.grid",
    { role: "grid", ariaLabel: "Forecasts", tabIndex: 0 },
    el("div.row.head", { role: "row", ariaRowIndex: 1 }, headings),
    body,
  );
  const drawn = new Map();
  let rows = [];
  let placed = false;

  const rowsInSight = () => Math.max(1, Math.floor(element.clientHeight / ROW_PIXELS) - 1);
  const activePlace = () => rows.findIndex((row) => row.symbol === state.active);

  function create(symbol) {
    const cells = COLUMNS.map(({ key }) => el(`div.${key}`, { role: "gridcell" }));
    // The link covers the row and is never replaced, so an update cannot swallow a click.
    cells[0].append(Object.assign(symbolLink(symbol), { tabIndex: -1, title: symbol }));
    const onclick = () => (state.active = symbol);
    return el("div.row", { role: "row", onclick, style: { height: `${ROW_PIXELS}px` } }, cells);
  }

  function draw() {
    const first = Math.max(0, Math.floor(element.scrollTop / ROW_PIXELS) - SPARE_ROWS);
    const wanted = rows.slice(first, first + rowsInSight() + 2 * SPARE_ROWS);
    const symbols = new Set(wanted.map((row) => row.symbol));
    for (const [symbol, { line }] of drawn) {
      if (!symbols.has(symbol)) drawn.delete(symbol) && line.remove();
    }
    body.style.paddingTop = `${first * ROW_PIXELS}px`;
    element.removeAttribute("aria-activedescendant");
    wanted.forEach((row, offset) => {
      const { line = create(row.symbol), row: before } = drawn.get(row.symbol) ?? {};
      drawn.set(row.symbol, { line, row });
      if (row !== before) {
        COLUMNS.forEach(({ cell }, place) => cell && update(line.children[place], cell(row)));
        line.classList.toggle("unfit", isUnfit(row));
        line.classList.toggle("alarmed", row.alarms.length > 0);
      }
      line.id = `row-${first + offset}`;
      line.ariaRowIndex = first + offset + 2;
      line.ariaSelected = row.symbol === state.active;
      if (row.symbol === state.active) element.setAttribute("aria-activedescendant", line.id);
      if (body.children[offset] !== line) body.insertBefore(line, body.children[offset]);
    });
  }

  function activate(wanted) {
    const place = Math.min(Math.max(wanted, 0), rows.length - 1);
    state.active = rows[place]?.symbol;
    const lowest = (place + 1 - rowsInSight()) * ROW_PIXELS;
    element.scrollTop = Math.min(Math.max(element.scrollTop, lowest), place * ROW_PIXELS);
    draw();
  }

  element.addEventListener("keydown", (event) => {
    if (event.target !== element) return;
    const [at, page] = [activePlace(), rowsInSight()];
    const places = { ArrowDown: at + 1, ArrowUp: at - 1, PageDown: at + page, PageUp: at - page };
    const place = { ...places, Home: 0, End: rows.length }[event.key];
    if (place !== undefined) activate(place);
    else if (event.key === "Enter" && at >= 0) location.hash = links.symbol(state.active);
    else return;
    event.preventDefault();
  });
  element.addEventListener("scroll", () => {
    state.scrollTop = element.scrollTop;
    draw();
  });
  addEventListener("resize", draw, { signal });

  return {
    element,
    enter() {
      element.focus();
      activate(activePlace());
    },
    show(next) {
      rows = next;
      element.ariaRowCount = rows.length + 1;
      body.style.height = `${rows.length * ROW_PIXELS}px`;
      const order = state.ascending ? "ascending" : "descending";
      COLUMNS.forEach(({ key }, i) => (headings[i].ariaSort = key === state.sort ? order : null));
      if (!placed && rows.length) {
        placed = true;
        element.scrollTop = state.scrollTop;
      }
      draw();
    },
  };
}
