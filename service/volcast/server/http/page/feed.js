// The market's rows, kept current over one stream that every view shares.

import { events, get } from "./api.js";

const FIRST_RETRY_MS = 500;
const SLOWEST_RETRY_MS = 8_000;
const MISSED_HEARTBEATS = 2.5;

class Feed extends EventTarget {
  rows = new Map();
  /** "connecting", "locked", "live" or "disconnected". */
  state = "connecting";
  problem = "";
  /** The server's clock at its last event, and null until the table has come. */
  now = null;
  #retryMs = FIRST_RETRY_MS;

  /** "state" has no detail. That of "rows" is the changed symbols, or null for all. */
  on(name, listener, signal) {
    this.addEventListener(name, (event) => listener(event.detail), { signal });
  }

  async follow() {
    for (;;) {
      // A browser allows a server six connections, so a hidden tab gives its own up.
      while (document.hidden) await once(document, "visibilitychange");
      const stop = new AbortController();
      document.addEventListener("visibilitychange", () => stop.abort("hidden"), stop);
      const problem = await this.#read(stop).catch((error) => error.message);
      stop.abort();
      if (stop.signal.reason === "hidden") {
        this.#enter("connecting");
        continue;
      }
      this.#enter("disconnected", problem);
      await new Promise((resolve) => setTimeout(resolve, this.#retryMs * (0.5 + Math.random())));
      this.#retryMs = Math.min(2 * this.#retryMs, SLOWEST_RETRY_MS);
    }
  }

  /** Returns why the stream ended. */
  async #read(stop) {
    const status = await get("status", {}, () => this.#enter("locked"));
    let watchdog;
    const expectMore = () => {
      clearTimeout(watchdog);
      const silence = Math.max(5, MISSED_HEARTBEATS * status.heartbeat_seconds);
      watchdog = setTimeout(() => stop.abort(), 1000 * silence);
    };
    // The table is replaced only when it is whole, which the first heartbeat says.
    const rows = new Map();
    expectMore();
    for await (const [name, data] of events("stream/market", stop.signal)) {
      expectMore();
      if (name === "failure") return data.error.message;
      for (const row of data.rows ?? []) rows.set(row.symbol, row);
      for (const symbol of data.removed ?? []) rows.delete(symbol);
      if (this.rows !== rows && name !== "heartbeat") continue;
      this.now = data.now;
      if (this.rows !== rows) {
        this.rows = rows;
        this.#retryMs = FIRST_RETRY_MS;
        this.#emit("rows", null);
      } else if (name === "rows") {
        this.#emit("rows", new Set([...data.rows.map((row) => row.symbol), ...data.removed]));
      }
      this.#enter("live");
    }
    return stop.signal.aborted ? "the server has fallen silent" : "the connection was lost";
  }

  #enter(state, problem = "") {
    Object.assign(this, { state, problem });
    this.#emit("state");
  }

  #emit(name, detail) {
    this.dispatchEvent(new CustomEvent(name, { detail }));
  }
}

const once = (target, name) =>
  new Promise((resolve) => target.addEventListener(name, resolve, { once: true }));

export const feed = new Feed();

/** Changes when a row's forecast does, and not with its nowcast. */
export const forecastKey = (row) =>
  row ? [row.target_date, row.revision, row.annualized_volatility, row.stale].join() : "";
