"""Every route of the API. The server and the OpenAPI description are both made from this table."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from google.protobuf.empty_pb2 import Empty

from volcast.server.http import shapes
from volcast.server.http.reads import Reads
from volcast.server.http.shapes import Shape
from volcast_client.v1 import (
    forecasts_pb2,
    history_pb2,
    nowcasts_pb2,
    portfolios_pb2,
    revisions_pb2,
    shocks_pb2,
    symbols_pb2,
)

PARAMETERS = {
    "symbol": "Letter case matters.",
    "symbols": "Repeat it, or separate symbols with commas.",
    "name": "Of a stored portfolio.",
    "as_of_date": "The forecast made at the last close on or before this date.",
    "revision": "With as_of_date, an earlier revision.",
    "as_of_time": "The forecast that was being served at this instant.",
    "first_date": "Inclusive.",
    "last_date": "Inclusive.",
    "date": "By default, the latest session with data.",
    "sessions": "How many of the latest. By default 250.",
    "dates": "Past dates to replay, at most 100.",
    "worst_count": "How many of the worst days to give, at most 100. By default 10.",
    "cursor": "The id of the last event handled. The header Last-Event-ID overrides it.",
}
"""The fields of requests that HTTP takes. Any other keeps its default."""


@dataclass(frozen=True)
class Route:
    path: str
    summary: str
    request: Any
    """A class of message, whose fields are the parameters."""
    read: Callable[[Reads, Any], Any]
    shape: Shape | dict[str, Shape]
    """Of its item or items; for a stream, of each kind of event."""
    own_name: str = ""
    """Where it is not the RPC that its request is named after."""

    @property
    def name(self) -> str:
        """In the metrics."""
        return self.own_name or self.request.DESCRIPTOR.name.removesuffix("Request")

    @property
    def fields(self) -> Any:
        return self.request.DESCRIPTOR.fields_by_name

    @property
    def parameters(self) -> dict[str, Any]:
        return {name: each for name, each in self.fields.items() if name in PARAMETERS}

    @property
    def key(self) -> str:
        """The parameter that may end the path instead."""
        return next((name for name in ("symbol", "name") if name in self.fields), "")

    @property
    def method(self) -> str:
        return "POST" if "positions" in self.fields else "GET"

    @property
    def is_list(self) -> bool:
        return inspect.isasyncgenfunction(self.read)


# fmt: off
ROUTES = (
    Route("/v1/status", "The server's clock and version",
          Empty, Reads.status, shapes.STATUS, "GetStatus"),
    Route("/v1/market", "A short row for each symbol with a forecast",
          Empty, Reads.market, shapes.MARKET_ROW, "ListMarket"),
    Route("/v1/symbols", "Every symbol, and why any has no forecast",
          symbols_pb2.ListSymbolsRequest, Reads.items, shapes.SYMBOL),
    Route("/v1/symbols", "A symbol's settings and progress",
          symbols_pb2.GetSymbolRequest, Reads.item, shapes.SYMBOL),
    Route("/v1/forecasts", "The latest forecasts of some symbols, or of all",
          forecasts_pb2.BatchGetForecastsRequest, Reads.batch, shapes.FORECAST),
    Route("/v1/forecasts", "A symbol's latest forecast, or a past one",
          forecasts_pb2.GetForecastRequest, Reads.item, shapes.FORECAST),
    Route("/v1/history", "Closed sessions' measures, with the forecast made at each close",
          history_pb2.ListHistoryRequest, Reads.history, shapes.DAY),
    Route("/v1/outcomes", "Past forecasts with their intervals, weights and outcomes",
          history_pb2.GetTrackRecordRequest, Reads.outcomes, shapes.OUTCOME, "ListOutcomes"),
    Route("/v1/sessions", "A session's measures, also while it runs",
          history_pb2.GetSessionRequest, Reads.session, shapes.SESSION),
    Route("/v1/revisions", "What was published or withdrawn, when and why",
          revisions_pb2.ListRevisionsRequest, Reads.items, shapes.REVISION),
    Route("/v1/records", "Scores of the forecasts that stood when their sessions opened",
          history_pb2.GetTrackRecordRequest, Reads.track_record, shapes.TRACK_RECORD),
    Route("/v1/events", "A symbol's scheduled events, past and future",
          shocks_pb2.GetEventsRequest, Reads.events, shapes.EVENT),
    Route("/v1/nowcasts", "The nowcasts of some symbols, or of all",
          nowcasts_pb2.BatchGetNowcastsRequest, Reads.batch, shapes.NOWCAST),
    Route("/v1/nowcasts", "The rest of a symbol's session, and its alarms",
          nowcasts_pb2.GetNowcastRequest, Reads.item, shapes.NOWCAST),
    Route("/v1/portfolio-risk", "The risk of the positions in the body, and who contributes it",
          portfolios_pb2.GetPortfolioRiskRequest, Reads.item, shapes.PORTFOLIO_RISK),
    Route("/v1/portfolio-stress", "What those positions would lose if past days came again",
          portfolios_pb2.StressPortfolioRequest, Reads.response, shapes.STRESS),
    Route("/v1/covariance", "The next session's close-to-close covariances",
          portfolios_pb2.GetCovarianceRequest, Reads.covariance, shapes.COVARIANCE),
    Route("/v1/portfolios", "The names of the stored portfolios",
          portfolios_pb2.ListPortfoliosRequest, Reads.portfolios, shapes.PORTFOLIO_NAME),
    Route("/v1/portfolios", "A stored portfolio's risk",
          portfolios_pb2.GetPortfolioRequest, Reads.item, shapes.PORTFOLIO_RISK),
    Route("/v1/portfolio-nowcasts", "A stored portfolio's risk to the close",
          nowcasts_pb2.GetPortfolioNowcastRequest, Reads.item, shapes.PORTFOLIO_NOWCAST),
    Route("/v1/portfolio-revisions", "What was published of a stored portfolio",
          portfolios_pb2.ListPortfolioRevisionsRequest, Reads.items, shapes.PORTFOLIO_REVISION),
    Route("/v1/portfolio-records", "A stored portfolio's value at risk against its losses",
          portfolios_pb2.GetPortfolioRecordRequest, Reads.response, shapes.PORTFOLIO_RECORD),
    Route("/v1/stream/forecasts", "The current forecasts, then each new one",
          forecasts_pb2.SubscribeRequest, Reads.subscription,
          {"forecast": shapes.FORECAST, "withdrawal": shapes.REVISION}),
    Route("/v1/stream/nowcasts", "The current nowcasts, then each new one",
          nowcasts_pb2.SubscribeNowcastsRequest, Reads.nowcast_events,
          {"nowcast": shapes.NOWCAST, "withdrawal": shapes.WITHDRAWN}),
    Route("/v1/stream/portfolios", "A stored portfolio's risk, then each revision",
          portfolios_pb2.SubscribePortfolioRequest, Reads.subscription,
          {"risk": shapes.PORTFOLIO_RISK}),
    Route("/v1/stream/portfolio-nowcasts", "A stored portfolio's risk to the close, as it changes",
          nowcasts_pb2.SubscribePortfolioNowcastRequest, Reads.portfolio_nowcast_events,
          {"nowcast": shapes.PORTFOLIO_NOWCAST}),
    Route("/v1/stream/market", "Every row of the market, then those that change",
          Empty, Reads.market_events, {"rows": shapes.MARKET_CHANGES}, "SubscribeMarket"),
)
# fmt: on
