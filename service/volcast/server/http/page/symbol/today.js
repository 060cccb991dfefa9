// A nowcast: the running session against the morning's forecast, and its alarms.

import { el } from "../dom.js";
import { counted, multiple, percent, signedPercent, time, weekday } from "../format.js";
import { QUALITY_TONES, alarmBadge, facts, notice, symbolLink } from "../widgets.js";

const ALARMS = {
  variance: ({ ratio }) => `Variance so far was ${multiple(ratio, 1)} the expected`,
  jump: ({ move }) => `One bar moved ${signedPercent(move, 2)}`,
  gap: ({ move }) => `It opened at ${signedPercent(move, 2)}`,
  silence: () => "Its bars have stopped coming",
};

export const alarmList = (alarms, named = false) =>
  alarms.length > 0 &&
  el(
    "ul.alarms",
    alarms.map((alarm) =>
      el(
        "li",
        alarmBadge(alarm.kind),
        el("span", named && [symbolLink(alarm.symbol), ": "], ALARMS[alarm.kind]?.(alarm)),
        el("time.muted", time(alarm.time)),
      ),
    ),
  );

export function today(nowcast, annual) {
  const morning = annual(nowcast.morning_variance);
  const expected = annual(nowcast.expected_variance);
  const soFar = expected * (1 - nowcast.remaining_variance / nowcast.expected_variance);
  const part = (kind, value) =>
    el(`i.${kind}`, { style: { width: `${(100 * value) / Math.max(morning, expected)}%` } });
  const gauge = (label, value, ...parts) =>
    el("div.gauge", el("span", label), el("b", percent(value)), el("div", parts));
  const progress = nowcast.bars_seen
    ? `after ${counted(nowcast.bars_seen, "bar")}, at ${time(nowcast.time)}`
    : `no bar yet; the open is at ${time(nowcast.time)}`;
  return [
    el("p.muted", `${weekday(nowcast.date)}, ${progress}`),
    nowcast.stale && notice("this session is over, and no close has followed", "warn"),
    nowcast.quality_reasons.map((reason) => notice(reason, QUALITY_TONES[nowcast.quality])),
    gauge("The morning's forecast", morning, part("morning", morning)),
    gauge("Now expected", expected, part("past", soFar), part("coming", expected - soFar)),
    el(
      "p.legend",
      el("span", el("i.key.past"), "Variance so far"),
      el("span", el("i.key.coming"), "To come"),
    ),
    facts(
      ["99% VaR to the close", percent(nowcast.value_at_risk, 2)],
      ["Next 30 minutes, one deviation", percent(Math.sqrt(nowcast.next_30_minutes_variance), 2)],
      ["Next session, provisional", percent(annual(nowcast.tomorrow_variance))],
    ),
    alarmList(nowcast.alarms),
  ];
}
