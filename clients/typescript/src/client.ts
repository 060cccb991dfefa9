import {
  create,
  type DescMessage,
  fromBinary,
  type MessageInitShape,
  type MessageShape,
  toBinary,
} from "@bufbuild/protobuf";
import { timestampFromDate } from "@bufbuild/protobuf/wkt";
import * as grpc from "@grpc/grpc-js";

import { Backoff } from "./backoff.js";
import {
  fromRpc,
  isOutage,
  MissingForecastsError,
  MissingNowcastsError,
  VolcastError,
} from "./errors.js";
import * as amendments from "./generated/volcast/v1/amendments_pb.js";
import * as api from "./generated/volcast/v1/forecasts_pb.js";
import * as books from "./generated/volcast/v1/portfolios_pb.js";
import * as intraday from "./generated/volcast/v1/nowcasts_pb.js";
import * as revisions from "./generated/volcast/v1/revisions_pb.js";
import { PortfolioSubscription } from "./portfolios.js";
import { NowcastSubscription, PortfolioNowcastSubscription } from "./nowcasts.js";
import { type StreamOptions, type SubscribeOptions, Subscription } from "./subscription.js";

export interface ClientOptions {
  /** A bearer token. */
  token?: string;
  /** Turns TLS on. `{}` trusts the public authorities; `cert` and `key` are for mutual TLS. PEM. */
  tls?: { ca?: Buffer; cert?: Buffer; key?: Buffer };
  /** The deadline of each request. Default 30,000. */
  timeoutMs?: number;
  /** How long a request is sent again while the service is unavailable. Default 15,000. */
  retryMs?: number;
}

/** Values by symbol, in one currency and negative for a short. Pairs may repeat a symbol. */
export type Positions = Record<string, number> | Iterable<readonly [string, number]>;

const SERVICE = "/volcast.v1.VolcastService/";
const FORECASTS_A_CALL = 10_000;
const CHANNEL_OPTIONS: grpc.ChannelOptions = {
  "grpc.max_receive_message_length": 256 * 2 ** 20,
  "grpc.keepalive_time_ms": 10_000, // The server allows a ping every 5 s.
  "grpc.keepalive_timeout_ms": 20_000,
  "grpc.initial_reconnect_backoff_ms": 100,
  "grpc.max_reconnect_backoff_ms": 1_000,
  "grpc.use_local_subchannel_pool": 1,
};

/** Reads forecasts, and subscribes to them. */
export class Client {
  readonly #channel: grpc.Client;
  readonly #metadata = new grpc.Metadata();
  readonly #subscriptions = new Set<{ close(): void }>();
  readonly #timeoutMs: number;
  readonly #retryMs: number;

  constructor(server = "127.0.0.1:50051", options: ClientOptions = {}) {
    const { tls, token } = options;
    const credentials = tls
      ? grpc.credentials.createSsl(tls.ca, tls.key, tls.cert)
      : grpc.credentials.createInsecure();
    // gRPC's own complaint would quote the token.
    if (token && !/^[ -~]*$/.test(token.trim())) {
      throw new VolcastError(grpc.status.INVALID_ARGUMENT, "the token is not printable ASCII");
    }
    if (token) this.#metadata.set("authorization", `Bearer ${token.trim()}`);
    this.#channel = new grpc.Client(server, credentials, CHANNEL_OPTIONS);
    this.#timeoutMs = options.timeoutMs ?? 30_000;
    this.#retryMs = options.retryMs ?? 15_000;
  }

  /**
   * The latest forecast, or the one made at the last close on or before a date (YYYY-MM-DD), or the
   * one that was being served at a time.
   */
  async getForecast(
    symbol: string,
    past: { asOfDate?: string; revision?: number; asOfTime?: Date } = {},
  ): Promise<api.Forecast> {
    const asOfTime = past.asOfTime && timestampFromDate(past.asOfTime);
    const request = encode(api.GetForecastRequestSchema, { symbol, ...past, asOfTime });
    return (await this.#call("GetForecast", request, api.GetForecastResponseSchema)).forecast!;
  }

  /** The latest forecast of each symbol. If any has none, throws MissingForecastsError. */
  async getForecasts(symbols: readonly string[]): Promise<Map<string, api.Forecast>> {
    const forecasts = new Map<string, api.Forecast>();
    const missing = new Map<string, VolcastError>();
    for (let first = 0; first < symbols.length; first += FORECASTS_A_CALL) {
      const request = encode(api.BatchGetForecastsRequestSchema, {
        symbols: symbols.slice(first, first + FORECASTS_A_CALL),
      });
      const got = await this.#call("BatchGetForecasts", request, api.BatchGetForecastsResponseSchema);
      for (const each of got.forecasts) forecasts.set(each.symbol, each);
      for (const each of got.missing) {
        missing.set(each.symbol, new VolcastError(each.code, each.message));
      }
    }
    if (missing.size) throw new MissingForecastsError(missing, forecasts);
    return forecasts;
  }

  /** What was published or withdrawn, oldest first, with who caused it and why. */
  listRevisions(symbol: string): Promise<revisions.Revision[]> {
    return allPages(async (pageToken) => {
      const request = encode(revisions.ListRevisionsRequestSchema, { symbol, pageToken });
      const page = await this.#call("ListRevisions", request, revisions.ListRevisionsResponseSchema);
      return [page.revisions, page.nextPageToken];
    });
  }

  /** A symbol's official closes, splits, dividends and futures rolls, oldest first. */
  listAmendments(symbol: string): Promise<amendments.Amendment[]> {
    return allPages(async (pageToken) => {
      const request = encode(amendments.ListAmendmentsRequestSchema, { symbol, pageToken });
      const schema = amendments.ListAmendmentsResponseSchema;
      const page = await this.#call("ListAmendments", request, schema);
      return [page.amendments, page.nextPageToken];
    });
  }

  /** A book's risk. Check its `quality`: `problems` names each symbol that is left out or in doubt. */
  async getPortfolioRisk(positions: Positions): Promise<books.PortfolioRisk> {
    const request = encode(books.GetPortfolioRiskRequestSchema, { positions: listed(positions) });
    return (await this.#call("GetPortfolioRisk", request, books.GetPortfolioRiskResponseSchema)).risk!;
  }

  /** Next-day covariances and correlations, row by row, of the answer's `symbols`. */
  getCovariance(symbols: readonly string[]): Promise<books.GetCovarianceResponse> {
    const request = encode(books.GetCovarianceRequestSchema, { symbols: [...symbols] });
    return this.#call("GetCovariance", request, books.GetCovarianceResponseSchema);
  }

  /** A book's losses on some past dates and on its worst days, at today's volatilities. */
  stressPortfolio(
    positions: Positions,
    days: { dates?: string[]; worstCount?: number } = {},
  ): Promise<books.StressPortfolioResponse> {
    const fields = { positions: listed(positions), ...days };
    const request = encode(books.StressPortfolioRequestSchema, fields);
    return this.#call("StressPortfolio", request, books.StressPortfolioResponseSchema);
  }

  /** Stores a named portfolio, or replaces its positions. It is republished when its symbols are. */
  async setPortfolio(name: string, positions: Positions): Promise<books.PortfolioRisk> {
    const request = encode(books.SetPortfolioRequestSchema, { name, positions: listed(positions) });
    return (await this.#call("SetPortfolio", request, books.SetPortfolioResponseSchema)).risk!;
  }

  /** A stored portfolio's risk, as of its symbols' latest forecasts. */
  async getPortfolio(name: string): Promise<books.PortfolioRisk> {
    const request = encode(books.GetPortfolioRequestSchema, { name });
    return (await this.#call("GetPortfolio", request, books.GetPortfolioResponseSchema)).risk!;
  }

  /** The stored portfolios' names, in order. */
  async listPortfolios(): Promise<string[]> {
    const request = encode(books.ListPortfoliosRequestSchema, {});
    return (await this.#call("ListPortfolios", request, books.ListPortfoliosResponseSchema)).names;
  }

  /** Removes a stored portfolio, with its revisions and record. */
  async deletePortfolio(name: string): Promise<void> {
    const request = encode(books.DeletePortfolioRequestSchema, { name });
    await this.#call("DeletePortfolio", request, books.DeletePortfolioResponseSchema);
  }

  /** What was published for a stored portfolio, oldest first and without positions. */
  listPortfolioRevisions(name: string): Promise<books.PortfolioRisk[]> {
    return allPages(async (pageToken) => {
      const request = encode(books.ListPortfolioRevisionsRequestSchema, { name, pageToken });
      const schema = books.ListPortfolioRevisionsResponseSchema;
      const page = await this.#call("ListPortfolioRevisions", request, schema);
      return [page.revisions, page.nextPageToken];
    });
  }

  /** The VaR that stood when each session opened, against the loss that came. */
  getPortfolioRecord(name: string, sessions?: number): Promise<books.GetPortfolioRecordResponse> {
    const request = encode(books.GetPortfolioRecordRequestSchema, { name, sessions });
    return this.#call("GetPortfolioRecord", request, books.GetPortfolioRecordResponseSchema);
  }

  /** Follows a stored portfolio: its latest revision, then each new one. */
  subscribePortfolio(name: string, options: StreamOptions = {}): PortfolioSubscription {
    const connect = (cursor: string) => {
      const request = encode(books.SubscribePortfolioRequestSchema, { name, cursor });
      return this.#stream("SubscribePortfolio", request, books.SubscribePortfolioResponseSchema);
    };
    const retryMs = this.#retryMs;
    return this.#keep([name], (forget) => new PortfolioSubscription(connect, options, retryMs, forget));
  }

  /** Follows some symbols, or if none are given all: their current forecasts, then each new one. */
  subscribe(symbols?: readonly string[], options: SubscribeOptions = {}): Subscription {
    const connect = (cursor: string) => {
      const fields = { symbols: [...(symbols ?? [])], cursor, allowBatches: true };
      const request = encode(api.SubscribeRequestSchema, fields);
      return this.#stream("Subscribe", request, api.SubscribeResponseSchema);
    };
    return this.#keep(symbols, (forget) => new Subscription(connect, options, this.#retryMs, forget));
  }

  /** The outlook for the rest of the running session, after every bar acknowledged so far. */
  async getNowcast(symbol: string): Promise<intraday.Nowcast> {
    const request = encode(intraday.GetNowcastRequestSchema, { symbol });
    return (await this.#call("GetNowcast", request, intraday.GetNowcastResponseSchema)).nowcast!;
  }

  /** The nowcast of each symbol. If any has none, throws MissingNowcastsError. */
  async getNowcasts(symbols: readonly string[]): Promise<Map<string, intraday.Nowcast>> {
    const nowcasts = new Map<string, intraday.Nowcast>();
    const missing = new Map<string, VolcastError>();
    for (let first = 0; first < symbols.length; first += FORECASTS_A_CALL) {
      const request = encode(intraday.BatchGetNowcastsRequestSchema, {
        symbols: symbols.slice(first, first + FORECASTS_A_CALL),
      });
      const schema = intraday.BatchGetNowcastsResponseSchema;
      const got = await this.#call("BatchGetNowcasts", request, schema);
      for (const each of got.nowcasts) nowcasts.set(each.symbol, each);
      for (const { symbol, code, message } of got.missing) {
        missing.set(symbol, new VolcastError(code, message));
      }
    }
    if (missing.size) throw new MissingNowcastsError(missing, nowcasts);
    return nowcasts;
  }

  /** A stored portfolio's risk from its symbols' latest bars to the close. Check its `quality`. */
  async getPortfolioNowcast(name: string): Promise<intraday.PortfolioNowcast> {
    const request = encode(intraday.GetPortfolioNowcastRequestSchema, { name });
    const schema = intraday.GetPortfolioNowcastResponseSchema;
    return (await this.#call("GetPortfolioNowcast", request, schema)).nowcast!;
  }

  /** Follows some symbols, or if none are given all: their current nowcasts, then each change. */
  subscribeNowcasts(symbols?: readonly string[], options: StreamOptions = {}): NowcastSubscription {
    const connect = (resuming: boolean) => {
      const fields = { symbols: [...(symbols ?? [])], resuming };
      const request = encode(intraday.SubscribeNowcastsRequestSchema, fields);
      return this.#stream("SubscribeNowcasts", request, intraday.SubscribeNowcastsResponseSchema);
    };
    const retryMs = this.#retryMs;
    return this.#keep(symbols, (forget) => new NowcastSubscription(connect, options, retryMs, forget));
  }

  /** Follows a stored portfolio's risk to the close: as it is now, then each change. */
  subscribePortfolioNowcast(name: string, options: StreamOptions = {}): PortfolioNowcastSubscription {
    const request = encode(intraday.SubscribePortfolioNowcastRequestSchema, { name });
    const schema = intraday.SubscribePortfolioNowcastResponseSchema;
    const connect = () => this.#stream("SubscribePortfolioNowcast", request, schema);
    const retryMs = this.#retryMs;
    return this.#keep([name], (forget) => new PortfolioNowcastSubscription(connect, options, retryMs, forget));
  }

  /** Drops the connection, and ends its subscriptions. */
  close(): void {
    for (const subscription of this.#subscriptions) subscription.close();
    this.#channel.close();
  }

  #keep<Kind extends { close(): void }>(
    symbols: readonly string[] | undefined,
    make: (forget: () => void) => Kind,
  ): Kind {
    const subscription: Kind = make(() => this.#subscriptions.delete(subscription));
    this.#subscriptions.add(subscription);
    // To the server no symbols means all, which an empty portfolio does not.
    if (symbols?.length === 0) subscription.close();
    return subscription;
  }

  #stream<Schema extends DescMessage>(method: string, request: Uint8Array, schema: Schema) {
    return this.#channel.makeServerStreamRequest(
      SERVICE + method,
      (bytes: Uint8Array) => Buffer.from(bytes),
      (bytes) => fromBinary(schema, bytes),
      request,
      this.#metadata,
    );
  }

  async #call<Schema extends DescMessage>(
    method: string,
    request: Uint8Array,
    schema: Schema,
  ): Promise<MessageShape<Schema>> {
    const backoff = new Backoff(this.#retryMs);
    for (;;) {
      try {
        return await new Promise((resolve, reject) =>
          this.#channel.makeUnaryRequest(
            SERVICE + method,
            (bytes: Uint8Array) => Buffer.from(bytes),
            (bytes) => fromBinary(schema, bytes),
            request,
            this.#metadata,
            { deadline: Date.now() + this.#timeoutMs },
            (error, response) => (error ? reject(fromRpc(error)) : resolve(response!)),
          ),
        );
      } catch (error) {
        if (!(error instanceof VolcastError && isOutage(error))) throw error;
        await backoff.after(error);
      }
    }
  }
}

async function allPages<Item>(read: (token: string) => Promise<[Item[], string]>): Promise<Item[]> {
  const items: Item[] = [];
  let token = "";
  do {
    const [page, next] = await read(token);
    items.push(...page);
    token = next;
  } while (token);
  return items;
}

function listed(positions: Positions) {
  const pairs = Symbol.iterator in positions ? [...positions] : Object.entries(positions);
  return pairs.map(([symbol, value]) => ({ symbol, value }));
}

function encode<Schema extends DescMessage>(schema: Schema, fields: MessageInitShape<Schema>) {
  return toBinary(schema, create(schema, fields));
}
