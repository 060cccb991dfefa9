export { Client, type ClientOptions, type Positions } from "./client.js";
export {
  CursorTooOldError,
  MissingForecastsError,
  MissingNowcastsError,
  VolcastError,
} from "./errors.js";
export type { NowcastSubscription, PortfolioNowcastSubscription } from "./nowcasts.js";
export type { StreamOptions, SubscribeOptions, Subscription } from "./subscription.js";
export {
  type ComingEvent,
  DataFlag,
  type Forecast,
  Forecast_Signal,
  type Horizon,
  type Member,
  Member_Status,
  Quality,
  type Quantile,
  type SubscribeResponse,
  type TailRisk,
} from "./generated/volcast/v1/forecasts_pb.js";
export type { Amendment } from "./generated/volcast/v1/amendments_pb.js";
export {
  type GetCovarianceResponse,
  type GetPortfolioRecordResponse,
  type PortfolioRisk,
  PortfolioRisk_Cause,
  type StressPortfolioResponse,
  type SymbolProblem,
  SymbolProblem_Kind,
} from "./generated/volcast/v1/portfolios_pb.js";
export type { PortfolioSubscription } from "./portfolios.js";
export {
  type Alarm,
  Alarm_Kind,
  type Nowcast,
  type PortfolioNowcast,
  type SubscribeNowcastsResponse,
} from "./generated/volcast/v1/nowcasts_pb.js";
export { Cause, type Change, type Revision } from "./generated/volcast/v1/revisions_pb.js";
export type { Shock } from "./generated/volcast/v1/shocks_pb.js";
