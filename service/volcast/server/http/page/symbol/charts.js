// What a symbol's charts draw. `annual` turns a daily variance into an annualized volatility.

import { date, day, month, percent, signedPercent } from "../format.js";

const MEMBER_COLORS = 8;

function bySession(outcomes) {
  const tick = outcomes.length > 200 ? month : day;
  return {
    title: (i) => date(outcomes[i].date),
    tick: (i) => tick(outcomes[i]?.date),
    value: percent,
  };
}

export function outcomeChart(outcomes, annual, events, nowcast) {
  const [forecast, low, high, outcome] = ["variance", "low", "high", "outcome"].map((field) =>
    outcomes.map((each) => annual(each[field])),
  );
  const kinds = new Map(events.map((event) => [event.date, event.kind]));
  const marks = outcomes.map((each, i) =>
    kinds.has(each.date) ? (outcome[i] ?? forecast[i]) : null,
  );
  const running = (each) => nowcast?.bars_seen > 0 && each.date === nowcast.date;
  const expected = outcomes.map((each) =>
    running(each) ? annual(nowcast.expected_variance) : null,
  );
  const interval = (i) => `${percent(low[i])} to ${percent(high[i])}`;
  const event = (i) => kinds.get(outcomes[i].date);
  const size = outcomes.length > 600 ? 2.5 : outcomes.length > 100 ? 4 : 5.5;
  return {
    ...bySession(outcomes),
    series: [
      kinds.size && {
        shape: "dots",
        color: "event",
        size: 10,
        values: marks,
        label: "Event",
        text: event,
      },
      { shape: "edge", color: "band", values: high, label: "90% interval", text: interval },
      { shape: "edge", color: "band", values: low },
      outcomes.some(running) && {
        shape: "dots",
        color: "rise",
        size: 8,
        values: expected,
        label: "Nowcast",
      },
      { shape: "dots", color: "outcome", size, values: outcome, label: "Outcome" },
      { shape: "line", color: "accent", values: forecast, label: "Forecast" },
    ].filter(Boolean),
  };
}

export function termChart({ path, events }, annual) {
  let sum = 0;
  const means = path.map((variance, i) => annual((sum += variance) / (i + 1)));
  const daily = path.map(annual);
  const kinds = new Map(events.map((event) => [event.sessions_ahead - 1, event.kind]));
  const onEvents = daily.map((value, i) => (kinds.has(i) ? value : null));
  return {
    title: (i) => `Session ${i + 1}${kinds.has(i) ? `, ${kinds.get(i)}` : ""}`,
    tick: (i) => i + 1,
    tickSpace: 26,
    value: percent,
    series: [
      { shape: "bars", color: "soft", values: daily, label: "That day" },
      { shape: "bars", color: "event", values: onEvents },
      { shape: "line", color: "accent", values: means, label: "Mean to then" },
    ],
  };
}

/** `days` has {date, gain, limit}: a return or a profit, and the VaR that stood against it. */
export function breachChart(days, label, format = signedPercent) {
  const gains = days.map((each) => each.gain);
  const limits = days.map((each) => (each.limit == null ? null : -each.limit));
  const breaches = gains.map((gain, i) =>
    gain != null && gain < (limits[i] ?? gain) ? gain : null,
  );
  return {
    ...bySession(days),
    value: format,
    range: (min, max) => [1.1 * Math.min(min, 0), 1.1 * Math.max(max, 0)],
    series: [
      { shape: "bars", color: "soft", values: gains, label },
      { shape: "line", color: "accent", values: limits, label: "99% VaR" },
      { shape: "dots", color: "rise", size: 8, values: breaches },
    ],
  };
}

export const memberColor = (place) => `member-${place % MEMBER_COLORS}`;

/** Stacked: each area reaches the sum up to its member, and the larger sums are drawn first. */
export function weightChart(outcomes, members) {
  const names = [
    ...new Set([...members, ...outcomes.flatMap((each) => Object.keys(each.weights ?? {}))]),
  ];
  const weight = (i, name) => outcomes[i].weights && (outcomes[i].weights[name] ?? 0);
  let sums = outcomes.map((each) => each.weights && 0);
  const series = names.map((name, place) => ({
    shape: "area",
    color: memberColor(place),
    label: name,
    text: (i) => percent(weight(i, name), 0),
    values: (sums = sums.map((sum, i) => (sum == null ? null : sum + weight(i, name)))),
  }));
  // A regression's weights can be negative, and would not stack.
  const all = outcomes.flatMap((each) => Object.values(each.weights ?? {}));
  if (all.some((value) => value < 0)) {
    for (const each of series) {
      Object.assign(each, { shape: "line", values: outcomes.map((_, i) => weight(i, each.label)) });
    }
  }
  const range = (min, max) => [Math.min(min, 0), Math.max(max, 1)];
  return { ...bySession(outcomes), range, series: series.reverse() };
}
