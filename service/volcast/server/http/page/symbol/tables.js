// A symbol's figures that are best read as tables.

import { get } from "../api.js";
import { el } from "../dom.js";
import {
  count,
  counted,
  date,
  decimal,
  instant,
  percent,
  signedPercent,
  words,
} from "../format.js";
import { badge, empty, facts, table } from "../widgets.js";
import { memberColor } from "./charts.js";

const SIMILAR_DAYS = 6;
const LATEST_REVISIONS = 100;
const LONGEST_HOLIDAY_MS = 14 * 86_400_000;
const FEW_SESSIONS = 60;

export const horizon = ({ sessions, confidence }) =>
  `${counted(sessions, "day")}, ${+(100 * confidence).toFixed(1)}%`;

export function tailRisks({ tail_risks: risks }) {
  if (!risks.length) return empty("The history has no close-to-close returns.");
  const loss = (field) => (risk) => percent(risk[field], 2);
  const columns = [
    ["Horizon", horizon],
    ["VaR", loss("value_at_risk")],
    ["Shortfall", loss("expected_shortfall")],
    ["VaR if short", loss("short_value_at_risk")],
  ];
  return table(columns, risks);
}

export function members(forecast, annual) {
  const rows = forecast.members.map((member, place) => ({ ...member, color: memberColor(place) }));
  const name = ({ name, color, status, reason }) => [
    el("i.key", { style: { background: `var(--${color})` } }),
    name,
    status !== "ok" && el("small.muted", reason || words(status)),
  ];
  const columns = [
    ["Member", name, "wraps"],
    ["Forecast", ({ variance, scale }) => percent(annual(variance && variance * scale))],
    ["Weight", ({ weight }) => percent(weight)],
  ];
  return table(columns, rows);
}

export async function similarDays({ symbol, measure, nearest_dates: dates }, annual) {
  if (!dates.length) return empty("This forecast names none.");
  const withNext = (first_date) => {
    const last = new Date(Date.parse(first_date) + LONGEST_HOLIDAY_MS);
    return get("history", { symbol, first_date, last_date: last.toISOString().slice(0, 10) });
  };
  const days = await Promise.all(dates.slice(0, SIMILAR_DAYS).map(withNext));
  const variance = (day) => (measure.endsWith("_return") ? day.close_return ** 2 : day[measure]);
  const volatility = (day) => percent(annual(day && variance(day)));
  const columns = [
    ["Day", ([day]) => date(day?.date)],
    ["Volatility", ([day]) => volatility(day)],
    ["Next day", ([, next]) => volatility(next)],
    ["Its return", ([, next]) => signedPercent(next?.close_return)],
  ];
  return table(columns, days);
}

export function events(all, forecast) {
  const included = new Map(forecast.events.map((each) => [each.kind + each.date, each]));
  const coming = all.filter((event) => event.date >= forecast.target_date).slice(0, 2);
  const past = all.filter((event) => event.date < forecast.target_date).slice(coming.length - 6);
  if (!all.length) return empty("None is scheduled. ", el("code", "volcast events"), " adds them.");
  const when = ({ after_close: late }) =>
    late != null && (late ? ", after close" : ", before open");
  const effect = (event) => {
    const { excess_variance: excess } = included.get(event.kind + event.date) ?? {};
    if (excess > 0) return badge(`adds ±${percent(Math.sqrt(excess))}`, "info");
    return coming.includes(event) && badge("coming");
  };
  const columns = [
    ["Date", (event) => date(event.date)],
    ["Event", (event) => [event.kind, when(event)], "wraps"],
    ["", effect],
  ];
  return table(columns, [...past, ...coming].reverse());
}

export function revisions(all) {
  if (!all.length) return empty("Nothing has been published.");
  const why = (each) =>
    [each.renamed_to && `now ${each.renamed_to}`, each.reason, ...each.changes.map((c) => c.detail)]
      .filter(Boolean)
      .join("; ");
  const columns = [
    ["Published", (each) => instant(each.publish_time)],
    ["Close of", (each) => date(each.origin_date || null), ""],
    ["Revision", (each) => (each.withdrawn ? badge("withdrawn", "bad") : each.revision)],
    ["Volatility", (each) => percent(each.annualized_volatility)],
    ["Cause", (each) => words(each.cause), "wraps"],
    ["Detail", why, "wraps.stretches"],
    ["Caller", (each) => each.caller, ""],
  ];
  return table(columns, all.slice(-LATEST_REVISIONS).reverse());
}

export function record(score) {
  if (!score.sessions) {
    return empty(
      "No session has been scored yet. A backfill adds none: only live forecasts count.",
    );
  }
  const gain = score.har_qlike ? 1 - score.qlike / score.har_qlike : null;
  const verdict = `${percent(Math.abs(gain))} ${gain >= 0 ? "less" : "more"} loss than HAR`;
  const breaches = `${count(score.value_at_risk_breaches)} of ${count(score.value_at_risk_sessions)}`;
  const span = `${counted(score.sessions, "session")} to ${date(score.last_date)}`;
  return [
    gain != null && el("p.verdict", verdict),
    el("p.muted", span, score.sessions < FEW_SESSIONS && ": too few to judge by"),
    facts(
      ["QLIKE loss", decimal(score.qlike)],
      ["HAR's QLIKE loss", decimal(score.har_qlike)],
      ["Inside the 90% interval", percent(score.interval_coverage, 0)],
      ["99% VaR breaches", breaches],
    ),
  ];
}
