"""The API's messages as JSON objects and CSV rows, the same from a command and over HTTP."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from volcast_client import Forecast

FORECAST_COLUMNS: dict[str, Callable[["Forecast"], Any]] = {
    "symbol": lambda each: each.symbol,
    "origin_date": lambda each: each.origin_date,
    "target_date": lambda each: each.target_date,
    "revision": lambda each: each.revision,
    "variance": lambda each: each.variance,
    "annualized_volatility": lambda each: each.annualized_volatility,
    "var_99": lambda each: value_at_risk(each),
    "quality": lambda each: quality_of(each),
    "stale": lambda each: each.stale,
    "quality_reasons": lambda each: "; ".join(each.quality_reasons),
}


def plain(message: Any) -> dict[str, Any]:
    """A message with all its fields: enums as short words, times in ISO, and None where unset."""
    result: dict[str, Any] = {}
    for field in message.DESCRIPTOR.fields:
        value = getattr(message, field.name)
        if field.is_repeated:
            result[field.name] = [_plain_value(field, each) for each in value]
        elif field.has_presence and not message.HasField(field.name):
            result[field.name] = None
        else:
            result[field.name] = _plain_value(field, value)
    return result


def _plain_value(field: Any, value: Any) -> Any:
    if field.message_type:
        return value.ToJsonString() if field.message_type.name == "Timestamp" else plain(value)
    if field.enum_type:
        return enum_word(field.enum_type, value)
    return None if isinstance(value, float) and not math.isfinite(value) else value


def enum_word(enum: Any, value: int) -> str:
    known = enum.values_by_number
    prefix = known[0].name.removesuffix("UNSPECIFIED")
    return known[value].name.removeprefix(prefix).lower() if value in known else str(value)


def forecast_json(forecast: "Forecast") -> dict[str, Any]:
    return plain(forecast) | {"weights": {each.name: each.weight for each in forecast.members}}


def quality_of(forecast: "Forecast") -> str | None:
    enum = forecast.DESCRIPTOR.fields_by_name["quality"].enum_type
    return enum_word(enum, forecast.quality) if forecast.quality else None


def value_at_risk(forecast: "Forecast") -> float | None:
    """For one session, at 99%."""
    risks = (each for each in forecast.tail_risks if (each.sessions, each.confidence) == (1, 0.99))
    return next((each.value_at_risk for each in risks), None)


def history_row(symbol: str, day: Any) -> dict[str, Any]:
    measures = plain(day.session)
    del measures["closed"]
    flags = " ".join(measures.pop("flags"))
    forecast = {
        "target_date": day.forecast.target_date,
        "forecast_variance": day.forecast.variance,
        "annualized_volatility": day.forecast.annualized_volatility,
        "var_99": value_at_risk(day.forecast),
        "unadjusted_variance": day.forecast.unadjusted_variance,
        "quality": quality_of(day.forecast) or "unspecified",
    }
    made = forecast if day.HasField("forecast") else dict.fromkeys(forecast)
    last = {"sampling_minutes": measures.pop("sampling_minutes")}
    return {"symbol": symbol, **measures, "flags": flags, **made, **last}


def square_table(symbols: list[str], cells: Any) -> dict[str, Any]:
    """The columns of a symmetric matrix, after one of its rows' names."""
    size = len(symbols)
    columns = {name: cells[i * size : (i + 1) * size] for i, name in enumerate(symbols)}
    return {"symbol": symbols} | columns
