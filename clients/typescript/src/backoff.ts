import { setTimeout as sleep } from "node:timers/promises";

/** Jittered, doubling pauses through one outage. */
export class Backoff {
  #end: number | undefined;
  #pauseMs = 50;

  constructor(private readonly limitMs: number) {}

  /** Waits before the next try. Throws the error once the time is up. */
  async after(error: Error): Promise<void> {
    const now = performance.now();
    this.#end ??= now + this.limitMs;
    if (now >= this.#end) throw error;
    this.#pauseMs = Math.min(2 * this.#pauseMs, 2000);
    await sleep(Math.min((this.#pauseMs * (1 + Math.random())) / 2, this.#end - now));
  }
}
