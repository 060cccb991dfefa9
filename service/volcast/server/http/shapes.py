"""What each kind of answer looks like: its JSON, the schema of that, and its CSV."""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from google.protobuf.descriptor import FieldDescriptor

from volcast import views
from volcast.files.writing import Columns
from volcast_client.v1 import forecasts_pb2, history_pb2, nowcasts_pb2, revisions_pb2, symbols_pb2
from volcast_client.v1 import portfolios_pb2 as portfolios

Json = dict[str, Any]

_TYPES = {
    FieldDescriptor.CPPTYPE_DOUBLE: "number",
    FieldDescriptor.CPPTYPE_FLOAT: "number",
    FieldDescriptor.CPPTYPE_BOOL: "boolean",
    FieldDescriptor.CPPTYPE_STRING: "string",
}


@dataclass(frozen=True)
class Shape:
    name: str
    fields: dict[str, Json]
    """The JSON Schema of each."""
    json: Callable[[Any], Json] = dict
    table: Callable[[Sequence[Any]], Columns] | None = None
    """Unless the CSV has a row for each item and a column for each field."""

    def columns(self, items: Sequence[Any]) -> Columns:
        if self.table:
            return self.table(items)
        return _columns(list(map(self.json, items)), list(self.fields))


def _columns(rows: Sequence[Json], names: Sequence[str]) -> Columns:
    return {name: [_cell(row[name]) for row in rows] for name in names}


def _cell(value: Any) -> Any:
    if isinstance(value, list) and all(isinstance(each, str) for each in value):
        return "; ".join(value)
    return json.dumps(value) if isinstance(value, list | dict) else value


def object_schema(fields: dict[str, Json]) -> Json:
    return {"type": "object", "properties": fields, "required": list(fields)}


def field_schema(field: Any) -> Json:
    """Of one value of a message's field, as `views.plain` writes it."""
    if field.message_type and field.message_type.name == "Timestamp":
        return {"type": "string", "format": "date-time"}
    if field.message_type:
        return object_schema(_fields(field.message_type))
    if enum := field.enum_type:
        # Not `enum`, which would make a generated client fail on a value that is added later.
        words = ", ".join(views.enum_word(enum, each.number) for each in enum.values)
        return {"type": "string", "description": f"Now one of: {words}."}
    return {"type": _TYPES.get(field.cpp_type, "integer")}


def _fields(message: Any) -> dict[str, Json]:
    fields = {}
    for field in message.fields:
        schema = field_schema(field)
        if field.is_repeated:
            schema = {"type": "array", "items": schema}
        elif field.has_presence:
            schema["type"] = [schema["type"], "null"]
        fields[field.name] = schema
    return fields


def _typed(**types: str) -> dict[str, Json]:
    """A type that ends in "?" may be null."""
    return {
        name: {"type": [kind[:-1], "null"] if kind.endswith("?") else kind}
        for name, kind in types.items()
    }


def _message(kind: Any, table: Callable[[Sequence[Any]], Columns] | None = None) -> Shape:
    name = kind.DESCRIPTOR.name.removeprefix("Get").removesuffix("Response")
    return Shape(name, _fields(kind.DESCRIPTOR), views.plain, table)


def _of_symbol(kind: Any) -> Shape:
    """Its items are dicts, which add the symbol to a message."""
    shape = _message(kind)
    return Shape(shape.name, _typed(symbol="string") | shape.fields)


def _names(kind: Any) -> list[str]:
    return list(kind.DESCRIPTOR.fields_by_name)


def _forecast_table(forecasts: Sequence[Any]) -> Columns:
    return {name: list(map(value, forecasts)) for name, value in views.FORECAST_COLUMNS.items()}


def _nowcast_table(nowcasts: Sequence[Any]) -> Columns:
    rows = list(map(views.plain, nowcasts))
    for row in rows:
        row["alarms"] = [alarm["kind"] for alarm in row["alarms"]]
    return _columns(rows, _names(nowcasts_pb2.Nowcast))


def _position_table(risks: Sequence[Any]) -> Columns:
    """Each row repeats the whole's figure and quality, so that a column's sum cannot mislead."""
    [risk] = map(views.plain, risks)
    problems = {each["symbol"]: each["reason"] for each in reversed(risk["problems"])}
    whole = {f"portfolio_{name}": risk[name] for name in ("volatility", "var_99", "quality")}
    rows = [each | {"problem": problems.get(each["symbol"])} | whole for each in risk["positions"]]
    return _columns(rows, [*_names(portfolios.PositionRisk), "problem", *whole])


def _scenario_table(answers: Sequence[Any]) -> Columns:
    [answer] = map(views.plain, answers)
    rows = [
        {"kind": kind, **each, "portfolio_quality": answer["quality"]}
        for kind in ("named", "worst")
        for each in answer[kind]
    ]
    names = _names(portfolios.StressPortfolioResponse.Scenario)
    return _columns(rows, ["kind", *names, "portfolio_quality"])


def _day_table(records: Sequence[Any]) -> Columns:
    names = _names(portfolios.GetPortfolioRecordResponse.Day)
    return _columns(list(map(views.plain, records[0].days)), names)


def _outcome_table(rows: Sequence[Json]) -> Columns:
    members = dict.fromkeys(name for row in rows for name in row["weights"] or ())
    weights = {f"weight_{m}": [(row["weights"] or {}).get(m) for row in rows] for m in members}
    return {**_columns(rows, [name for name in OUTCOME.fields if name != "weights"]), **weights}


def _history_fields() -> dict[str, Json]:
    known = _fields(history_pb2.Session.DESCRIPTOR) | _typed(
        symbol="string", flags="string", target_date="string?", quality="string?"
    )
    blank = views.history_row("", history_pb2.ListHistoryResponse.Day())
    return {name: known.get(name, {"type": ["number", "null"]}) for name in blank}


_WEIGHTS = {"type": ["object", "null"], "additionalProperties": {"type": "number"}}

FORECAST = Shape(
    "Forecast",
    _fields(forecasts_pb2.Forecast.DESCRIPTOR) | {"weights": _WEIGHTS},
    views.forecast_json,
    _forecast_table,
)
SYMBOL = _message(symbols_pb2.Symbol)
REVISION = _message(revisions_pb2.Revision)
NOWCAST = _message(nowcasts_pb2.Nowcast, _nowcast_table)
SESSION = _of_symbol(history_pb2.Session)
TRACK_RECORD = _of_symbol(history_pb2.GetTrackRecordResponse)
DAY = Shape("Day", _history_fields())
EVENT = Shape("Event", _typed(kind="string", date="string", after_close="boolean?"))
OUTCOME = Shape(
    "Outcome",
    _typed(date="string", origin_date="string", variance="number")
    | _typed(**dict.fromkeys(("low", "high", "outcome", "var_99", "close_return"), "number?"))
    | {"weights": _WEIGHTS},
    table=_outcome_table,
)

PORTFOLIO_NAME = Shape("PortfolioName", _typed(name="string"))
PORTFOLIO_RISK = _message(portfolios.PortfolioRisk, _position_table)
PORTFOLIO_REVISION = _message(portfolios.PortfolioRisk)
PORTFOLIO_NOWCAST = _message(nowcasts_pb2.PortfolioNowcast)
PORTFOLIO_RECORD = _message(portfolios.GetPortfolioRecordResponse, _day_table)
STRESS = _message(portfolios.StressPortfolioResponse, _scenario_table)
COVARIANCE = _message(
    portfolios.GetCovarianceResponse,
    lambda answers: views.square_table(answers[0].symbols[:], answers[0].covariances),
)

MARKET_ROW = Shape(
    "MarketRow",
    _typed(
        symbol="string",
        target_date="string",
        revision="integer",
        annualized_volatility="number",
        change="number?",
        var_99="number?",
        quality="string?",
        stale="boolean",
        event="string?",
        pace="number?",
        bars_seen="integer",
    )
    | {"alarms": {"type": "array", "items": {"type": "string"}}},
)
MARKET_CHANGES = Shape(
    "MarketChanges",
    _typed(now="string")
    | {"rows": {"type": "array", "items": object_schema(MARKET_ROW.fields)}}
    | {"removed": {"type": "array", "items": {"type": "string"}}},
)
STATUS = Shape(
    "Status",
    _typed(now="string", version="string", forecast_count="integer", heartbeat_seconds="number"),
)
HEARTBEAT = Shape("Heartbeat", _typed(now="string"))
WITHDRAWN = Shape("Withdrawn", _typed(symbol="string"))
ERROR = Shape(
    "Error", {"error": object_schema(_typed(code="integer", reason="string", message="string"))}
)
