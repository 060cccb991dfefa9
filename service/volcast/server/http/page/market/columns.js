// The market table's columns, its filters, and the order of its rows.

import { el } from "../dom.js";
import { multiple, percent, target } from "../format.js";
import { alarmBadge, badge, bar, change, qualityBadge } from "../widgets.js";

const FULL_BAR_VOLATILITY = 0.8;
const CONCERN = { good: 0, doubtful: 2, bad: 4 };

const concern = (row) => (CONCERN[row.quality] ?? 0) + row.stale;

/** `value` is what a column sorts by. A first click sorts it downwards, unless `ascending`. */
export const COLUMNS = [
  { key: "symbol", heading: "Symbol", value: (row) => row.symbol, ascending: true },
  {
    key: "volatility",
    heading: "Volatility",
    about: "The forecast for the session, annualized",
    value: (row) => row.annualized_volatility,
    cell: ({ annualized_volatility: value }) => [
      el("b", percent(value)),
      bar(value / FULL_BAR_VOLATILITY, 0, "plain"),
    ],
  },
  {
    key: "change",
    heading: "Change",
    about: "Relative to the forecast at the close before",
    value: (row) => row.change,
    cell: (row) => change(row.change),
  },
  {
    key: "risk",
    heading: "99% VaR",
    about: "Of a long position, from close to close",
    value: (row) => row.var_99,
    cell: (row) => percent(row.var_99, 2),
  },
  {
    key: "pace",
    heading: "Pace",
    about: "Today's volatility as now expected, over the morning's forecast",
    value: (row) => row.pace,
    cell: ({ pace }) => [
      el("span", multiple(pace)),
      bar(pace == null ? 0.5 : 0.5 + Math.log2(pace) / 2, 0.5),
    ],
  },
  {
    key: "session",
    heading: "Session",
    about: "The session that the forecast is for",
    value: (row) => row.target_date,
    cell: (row) => [target(row), row.event && badge(row.event, "info")],
    ascending: true,
  },
  {
    key: "quality",
    heading: "Quality",
    about: "Whether the data supports the forecast",
    value: concern,
    cell: (row) => [qualityBadge(row.quality), row.stale && badge("stale", "warn")],
  },
  {
    key: "alarms",
    heading: "Alarms",
    about: "How today has broken away from the forecast",
    value: (row) => row.alarms.length,
    cell: (row) => row.alarms.map(alarmBadge),
  },
];

export const FILTERS = {
  All: () => true,
  Alarms: (row) => row.alarms.length > 0,
  Events: (row) => row.event != null,
  "In doubt": (row) => CONCERN[row.quality] > 0,
  Stale: (row) => row.stale,
};

const compare = (a, b) => (a < b ? -1 : a > b ? 1 : 0);

/** Several terms match any of them. Rows with no value come last, whichever way it is sorted. */
export function select(rows, { search, filter, sort, ascending }) {
  const terms = search.toUpperCase().match(/[^\s,]+/g) ?? [""];
  const { value } = COLUMNS.find((column) => column.key === sort);
  return rows
    .filter((row) => terms.some((term) => row.symbol.toUpperCase().includes(term)))
    .filter(FILTERS[filter])
    .map((row) => [value(row), row])
    .sort(
      ([a, first], [b, second]) =>
        (a == null) - (b == null) ||
        (ascending ? compare(a, b) : compare(b, a)) ||
        compare(first.symbol, second.symbol),
    )
    .map(([, row]) => row);
}
