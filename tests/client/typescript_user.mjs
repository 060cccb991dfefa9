// Driven by test_typescript.py, which cuts the connection after the first subscribed forecast.
import assert from "node:assert/strict";

import { Client, MissingForecastsError } from "../../clients/typescript/dist/index.js";

const client = new Client(process.argv[2]);
const forecast = await client.getForecast("A");
console.log(JSON.stringify([forecast.variance, forecast.tailRisks[0].valueAtRisk]));

await assert.rejects(client.getForecast("NOPE"), { name: "VolcastError", code: 5 });
await assert.rejects(client.getForecasts(["A", "NOPE"]), (error) => {
  assert.deepEqual([[...error.forecasts.keys()], [...error.missing.keys()]], [["A"], ["NOPE"]]);
  return error instanceof MissingForecastsError;
});
const drain = async (subscription) => {
  for await (const _ of subscription);
};
await assert.rejects(drain(client.subscribe(["NOPE"])), { code: 5 });
await assert.rejects(drain(client.subscribe(["A"], { silenceMs: 200, outageMs: 0 })), /heartbeat/);

const subscription = client.subscribe(["A"]);
for await (const { originDate } of subscription) {
  console.log(originDate);
  if (originDate === "2024-03-05") setTimeout(() => client.close());
}
console.log(subscription.cursor);
