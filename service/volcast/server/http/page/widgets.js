// The small parts that the views share. A tone is "good", "warn", "bad", "info" or "".

import { download } from "./api.js";
import { el } from "./dom.js";
import { sentence, signedPercent, words } from "./format.js";
import { links } from "./links.js";

export const QUALITY_TONES = { good: "good", doubtful: "warn", bad: "bad" };

/** Figures that nobody should act on are grey. */
export const isUnfit = ({ stale, quality }) => stale || quality === "bad";

export const badge = (text, tone = "") => el(`span.badge.${tone}`, text);
export const qualityBadge = (quality) => badge(quality, QUALITY_TONES[quality]);
export const alarmBadge = (kind) => badge(words(kind), "alarm");
export const notice = (text, tone = "") => el(`p.notice.${tone}`, sentence(text));
export const empty = (...text) => el("p.empty", text);
export const loading = () => el("p.loading", { role: "status" }, "Loading…");
export const symbolLink = (symbol) => el("a.name", { href: links.symbol(symbol) }, symbol);

export const tile = (label, value, detail) =>
  el("div.tile", el("dt", label), el("dd.value", value), el("dd.detail", detail));

export const facts = (...pairs) =>
  el(
    "dl.facts",
    pairs.filter(Boolean).map(([label, value]) => el("div", el("dt", label), el("dd", value))),
  );

/** A change in risk: a rise is the warm colour. */
export const change = (value) =>
  el(`span.${value > 0 ? "rise" : value < 0 ? "fall" : ""}`, signedPercent(value));

/** A bar from `zero` to `end`, both as parts of its track. */
export function bar(end, zero = 0, tone = end < zero ? "fall" : "rise") {
  const reach = Math.min(Math.max(end, 0), 1);
  const style = {
    left: `${100 * Math.min(zero, reach)}%`,
    width: `${100 * Math.abs(reach - zero)}%`,
  };
  return el("span.bar", { ariaHidden: "true" }, el(`i.${tone}`, { style }));
}

/** Each column is [heading, row => content, class]. By default all but the first are numbers. */
export function table(columns, rows) {
  const kinds = columns.map(([, , kind], place) => kind ?? (place ? "number" : ""));
  const headings = columns.map(([heading], place) => el(`th.${kinds[place]}`, heading));
  const cells = (row) => columns.map(([, cell], place) => el(`td.${kinds[place]}`, cell(row)));
  const body = rows.map((row) => el("tr", cells(row)));
  return el("div.scrolls", el("table", el("thead", el("tr", headings)), el("tbody", body)));
}

/** Buttons of which one is pressed. `options` is a list of [value, label]. */
export function choice(label, options, chosen, onChoose) {
  const buttons = options.map(([value, text]) => {
    const onclick = ({ currentTarget }) => {
      for (const each of buttons) each.ariaPressed = each === currentTarget;
      onChoose(value);
    };
    return el("button", { ariaPressed: value === chosen, onclick }, text);
  });
  return el("div.choice", { role: "group", ariaLabel: label }, buttons);
}

export function csvButton(route, query, file) {
  const button = el("button", "Download CSV");
  button.onclick = () =>
    download(route, query(), file).then(
      () => (button.textContent = "Download CSV"),
      (error) => (button.textContent = `Not downloaded: ${error.message}`),
    );
  return button;
}
