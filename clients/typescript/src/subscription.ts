import { type ClientReadableStream, type ServiceError, status } from "@grpc/grpc-js";

import { Backoff } from "./backoff.js";
import { fromRpc, isOutage, VolcastError } from "./errors.js";
import type { Forecast, SubscribeResponse } from "./generated/volcast/v1/forecasts_pb.js";

export interface StreamOptions {
  /** A stream with no heartbeat for this long is resumed. Default 45,000. */
  silenceMs?: number;
  /** How long to keep trying to resume. Default: for ever. */
  outageMs?: number;
  /** Told when an outage begins. */
  onOutage?: (error: VolcastError) => void;
}

export interface SubscribeOptions extends StreamOptions {
  /** Follow on from here, instead of starting with the current forecasts. */
  cursor?: string;
}

// Proxies end long streams with these, and replicas fill up with the subscribers of one that died.
const INTERRUPTIONS = [
  status.INTERNAL,
  status.UNKNOWN,
  status.DEADLINE_EXCEEDED,
  status.RESOURCE_EXHAUSTED,
];

/** A stream that is opened again when it breaks or falls silent. */
export abstract class Resumable<Response> {
  #closed = false;
  #stream: ClientReadableStream<Response> | undefined;

  constructor(
    private readonly options: StreamOptions,
    private readonly retryMs: number,
    private readonly onClose: () => void,
  ) {}

  protected abstract open(hasWorked: boolean): ClientReadableStream<Response>;

  protected unpack(response: Response): Response[] {
    return [response];
  }

  protected accept(_: Response): void {}

  /** Ends the subscription, and any loop over it. */
  close(): void {
    this.#closed = true;
    this.#stream?.cancel();
    this.onClose();
  }

  /** Also withdrawals, and heartbeats, the first of which says that you are up to date. */
  async *events(): AsyncGenerator<Response> {
    let backoff: Backoff | undefined = new Backoff(this.retryMs);
    let hasWorked = false;
    while (!this.#closed) {
      const stream = (this.#stream = this.open(hasWorked));
      stream.on("error", () => {}); // Cancelling raises one, when nobody reads any longer.
      const reader = stream[Symbol.asyncIterator]();
      try {
        while (!this.#closed) {
          for (const response of this.unpack(await this.#read(reader))) {
            if (this.#closed) return;
            this.accept(response);
            [hasWorked, backoff] = [true, undefined];
            yield response;
          }
        }
      } catch (error) {
        if (this.#closed) return;
        if (!(error instanceof VolcastError)) throw error;
        if (!isOutage(error) && !(hasWorked && INTERRUPTIONS.includes(error.code))) throw error;
        stream.cancel();
        if (!backoff) this.options.onOutage?.(error);
        backoff ??= new Backoff(this.options.outageMs ?? Infinity);
        await backoff.after(error);
      } finally {
        stream.cancel();
      }
    }
  }

  #read(reader: AsyncIterator<Response>): Promise<Response> {
    const silenceMs = this.options.silenceMs ?? 45_000;
    return new Promise((resolve, reject) => {
      const lost = (why: string) => reject(new VolcastError(status.UNAVAILABLE, why));
      const timer = setTimeout(lost, silenceMs, `no heartbeat for ${silenceMs} ms`);
      reader
        .next()
        .then(
          (next) => (next.done ? lost("the server ended the subscription") : resolve(next.value)),
          (error: ServiceError) => reject(fromRpc(error)),
        )
        .finally(() => clearTimeout(timer));
    });
  }
}

/** Iterate over it for forecasts. It resumes by itself, with no gap and no repeat. */
export class Subscription extends Resumable<SubscribeResponse> implements AsyncIterable<Forecast> {
  #cursor: string;

  /** Use `Client.subscribe`. */
  constructor(
    private readonly connect: (cursor: string) => ClientReadableStream<SubscribeResponse>,
    options: SubscribeOptions,
    retryMs: number,
    onClose: () => void,
  ) {
    super(options, retryMs, onClose);
    this.#cursor = options.cursor ?? "";
  }

  /** That of the last event handed over. Save it once the event is dealt with. */
  get cursor(): string {
    return this.#cursor;
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<Forecast> {
    for await (const { event } of this.events()) {
      if (event.case === "forecast") yield event.value;
    }
  }

  protected override open(): ClientReadableStream<SubscribeResponse> {
    return this.connect(this.#cursor);
  }

  protected override unpack(response: SubscribeResponse): SubscribeResponse[] {
    return response.event.case === "batch" ? response.event.value.responses : [response];
  }

  protected override accept(response: SubscribeResponse): void {
    this.#cursor = response.cursor || this.#cursor;
  }
}
