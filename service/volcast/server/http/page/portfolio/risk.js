// A portfolio's figures.

import { el } from "../dom.js";
import { count, date, moneyOn, multiple, percent, target, time } from "../format.js";
import { horizon } from "../symbol/tables.js";
import { alarmList } from "../symbol/today.js";
import { QUALITY_TONES, badge, bar, empty, facts, notice } from "../widgets.js";
import { symbolLink, table, tile } from "../widgets.js";

const LARGEST_POSITIONS = 200;
const FIRST_PROBLEMS = 8;

export function cautions({ problems, quality, left_out_value: leftOut }) {
  const more = problems.length - FIRST_PROBLEMS;
  const line = (each) => el("li", symbolLink(each.symbol), `: ${each.reason}`);
  const lines = problems.slice(0, FIRST_PROBLEMS).map(line);
  const lead = leftOut
    ? `Positions worth ${moneyOn(leftOut)(leftOut)} are left out of these figures.`
    : `These figures are ${quality}.`;
  const list = el("ul", lines, more > 0 && el("li", `and ${count(more)} more`));
  return problems.length > 0 && el(`div.notice.${QUALITY_TONES[quality]}`, el("b", lead), list);
}

export function headline(risk) {
  const money = moneyOn(risk.gross_value);
  const tail = (days) => risk.tail_risks.find((t) => t.sessions === days && t.confidence === 0.99);
  const figure = (label, value) =>
    tile(label, money(value), `${percent(value && value / risk.gross_value, 2)} of gross`);
  const alone = risk.positions.reduce((sum, each) => sum + (each.standalone_var_99 ?? 0), 0);
  return [
    figure(`99% VaR, ${target(risk)}`, risk.var_99),
    figure("Expected shortfall", tail(1)?.expected_shortfall),
    figure("99% VaR, 10 days", tail(10)?.value_at_risk),
    tile(
      "Diversification",
      percent(1 - risk.var_99 / alone, 0),
      `VaRs alone sum to ${money(alone)}`,
    ),
    tile("Gross value", money(risk.gross_value), `Net ${money(risk.net_value)}`),
  ];
}

export function contributions({ positions, gross_value }) {
  const money = moneyOn(gross_value);
  const size = (each) => Math.abs(each.contribution ?? Number.MAX_VALUE); // the left out come first
  const largest = positions.toSorted((a, b) => size(b) - size(a)).slice(0, LARGEST_POSITIONS);
  const shares = largest.map((each) => each.share ?? 0);
  const [low, high] = [Math.min(0, ...shares), Math.max(0, ...shares)];
  const place = (share) => (share - low) / (high - low);
  const part = ({ contribution: c }) => (c == null ? badge("left out", "bad") : el("b", money(c)));
  const columns = [
    ["Symbol", (each) => symbolLink(each.symbol)],
    ["Value", (each) => money(each.value)],
    ["Contribution", part],
    ["Share", (each) => percent(each.share)],
    ["", (each) => each.share != null && bar(place(each.share), place(0)), "stretches"],
    ["Marginal", (each) => percent(each.marginal, 2)],
    ["VaR alone", (each) => money(each.standalone_var_99)],
  ];
  const cut = `The ${LARGEST_POSITIONS} largest of ${count(positions.length)}; the totals hold all.`;
  return [table(columns, largest), positions.length > largest.length && el("p.muted", cut)];
}

export function tailRisks({ tail_risks: risks, gross_value }) {
  const money = moneyOn(gross_value);
  const columns = [
    ["Horizon", horizon],
    ["Volatility", (risk) => money(risk.volatility)],
    ["VaR", (risk) => money(risk.value_at_risk)],
    ["Shortfall", (risk) => money(risk.expected_shortfall)],
  ];
  return risks.length ? table(columns, risks) : empty("Every position is left out.");
}

export function worstDays({ worst, gross_value }) {
  const money = moneyOn(gross_value);
  const lacking = ({ missing_symbols: { length } }) =>
    length > 0 && el("small.muted", `without ${count(length)} of the symbols`);
  const columns = [
    ["Day", (day) => [date(day.date), lacking(day)]],
    ["Loss", (day) => money(day.loss)],
    ["Of gross", (day) => percent(day.relative_loss, 2)],
    ["Most from", (day) => symbolLink(day.worst_symbol)],
  ];
  return worst.length ? table(columns, worst) : empty("There are no returns to replay.");
}

export function today(nowcast, gross) {
  const money = moneyOn(gross);
  return [
    nowcast.quality !== "good" && notice(`This nowcast is ${nowcast.quality}.`, "warn"),
    facts(
      [`99% VaR from ${time(nowcast.time)} to the close`, money(nowcast.var_99)],
      ["Expected shortfall", money(nowcast.expected_shortfall_99)],
      ["Pace against the morning's forecast", multiple(nowcast.ratio && Math.sqrt(nowcast.ratio))],
      nowcast.left_out_value > 0 && ["Value left out", money(nowcast.left_out_value)],
    ),
    alarmList(nowcast.alarms.slice(0, FIRST_PROBLEMS), true),
  ];
}
