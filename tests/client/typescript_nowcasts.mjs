// Driven by test_typescript.py, which sends a session that opens far down.
import assert from "node:assert/strict";

import { Alarm_Kind, Client, MissingNowcastsError } from "../../clients/typescript/dist/index.js";

const client = new Client(process.argv[2]);
console.log((await client.getNowcast("A")).remainingVariance);
await assert.rejects(client.getNowcasts(["A", "NOPE"]), (error) => {
  assert.deepEqual([[...error.nowcasts.keys()], [...error.missing.keys()]], [["A"], ["NOPE"]]);
  return error instanceof MissingNowcastsError;
});
await assert.rejects(client.getPortfolioNowcast("NOPE"), { code: 5 });
for await (const alarm of client.subscribeNowcasts(["A"]).alarms()) {
  console.log(Alarm_Kind[alarm.kind]);
  if (alarm.kind === Alarm_Kind.JUMP) break;
}
for await (const book of client.subscribePortfolioNowcast("intraday")) {
  console.log(book.var99);
  break;
}
client.close();
