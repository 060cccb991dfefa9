import type { ClientReadableStream } from "@grpc/grpc-js";

import {
  type Alarm,
  Alarm_Kind,
  type Nowcast,
  type PortfolioNowcast,
  type SubscribeNowcastsResponse as Response,
  type SubscribePortfolioNowcastResponse as PortfolioResponse,
} from "./generated/volcast/v1/nowcasts_pb.js";
import { Resumable, type StreamOptions } from "./subscription.js";

/** Iterate over it for nowcasts, or over `alarms()`. A slow reader skips to the latest. */
export class NowcastSubscription extends Resumable<Response> implements AsyncIterable<Nowcast> {
  readonly #told = new Map<string, number>();

  /** Use `Client.subscribeNowcasts`. */
  constructor(
    protected override readonly open: (resuming: boolean) => ClientReadableStream<Response>,
    options: StreamOptions,
    retryMs: number,
    onClose: () => void,
  ) {
    super(options, retryMs, onClose);
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<Nowcast> {
    for await (const { nowcasts } of this.events()) yield* nowcasts;
  }

  /** The running sessions' alarms, then each new one, once. */
  async *alarms(): AsyncGenerator<Alarm> {
    for await (const { date, alarms } of this) {
      for (const alarm of alarms) {
        // A correction can move an alarm that comes once a session to a later bar.
        const once = alarm.kind === Alarm_Kind.VARIANCE || alarm.kind === Alarm_Kind.GAP;
        const place = once ? Date.parse(date) : Number(alarm.time?.seconds);
        const key = `${alarm.kind} ${alarm.symbol}`;
        if (place > (this.#told.get(key) ?? 0)) {
          this.#told.set(key, place);
          yield alarm;
        }
      }
    }
  }
}

/** Iterate over it for a stored portfolio's nowcasts. A slow reader skips to the latest. */
export class PortfolioNowcastSubscription extends Resumable<PortfolioResponse> {
  /** Use `Client.subscribePortfolioNowcast`. */
  constructor(
    protected override readonly open: () => ClientReadableStream<PortfolioResponse>,
    options: StreamOptions,
    retryMs: number,
    onClose: () => void,
  ) {
    super(options, retryMs, onClose);
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<PortfolioNowcast> {
    for await (const { nowcast } of this.events()) if (nowcast) yield nowcast;
  }
}
