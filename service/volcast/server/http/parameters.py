"""From an HTTP request's path, query and body to the message that a handler takes."""

import asyncio
import datetime
import json
import re
from collections.abc import Container, Sequence
from typing import Any

from aiohttp import web

from volcast.errors import InputError, LimitError
from volcast.server.books import MAX_POSITIONS
from volcast.server.http.routes import Route

MAX_BODY_BYTES = 2 << 20
_MOST_LINES = 2 * MAX_POSITIONS
"""Checked before they are read. It leaves room for headers and blank lines."""
FORMATS = ("json", "csv")


def choose_route(routes: Sequence[Route], request: web.Request) -> Route:
    """Of those with one path: the one for a single symbol or name, if one is given."""

    def names_one(key: str) -> bool:
        return key in request.match_info or len(request.query.getall(key, ())) == 1

    return max(routes, key=lambda route: bool(route.key) == names_one(routes[-1].key))


def wants_csv(request: web.Request) -> bool:
    if (format := request.query.get("format")) is None:
        return request.headers.get("Accept", "").startswith("text/csv")
    if format.lower() not in FORMATS:
        raise InputError(f"format is json or csv, not {format[:40]!r}")
    return format.lower() == "csv"


async def message_of(route: Route, request: web.Request, symbols: Container[str]) -> Any:
    """`symbols` are not split at their commas."""
    message, fields, seen = route.request(), route.parameters, set()
    others = ["format"] * (not isinstance(route.shape, dict))
    for name, text in [*request.match_info.items(), *request.query.items()]:
        name = "symbols" if name == "symbol" and "symbols" in fields else name
        if name in others:
            continue
        if name not in fields:
            known = ", ".join([*fields, *others]) or "none"
            raise InputError(f"{route.path} has no parameter {name[:40]!r}; it takes {known}")
        if fields[name].is_repeated:
            getattr(message, name).extend([text] if text in symbols else text.split(","))
        elif name in seen:
            raise InputError(f"{name} is given twice")
        else:
            _set(message, fields[name], text)
        seen.add(name)
    if route.key and route.key not in seen:
        raise InputError(f"give a {route.key}: {route.path}/NAME or {route.path}?{route.key}=NAME")
    # A browser that reconnects repeats the address, with any cursor that it began from.
    if last_event := request.headers.get("Last-Event-ID"):
        if "cursor" in fields:
            message.cursor = last_event.encode(errors="replace").decode()
        elif "resuming" in route.fields:
            message.resuming = True
    if route.method == "POST":
        body = await _body(request)
        try:
            await asyncio.to_thread(_add_positions, message, body)
        except InputError as error:
            if b"\n" in body or not request.content_type.endswith("urlencoded"):
                raise
            raise InputError(f"{error} (curl -d drops line ends; use --data-binary)") from None
    return message


def _set(message: Any, field: Any, text: str) -> None:
    if field.message_type:
        getattr(message, field.name).FromDatetime(_time(field.name, text))
    elif field.type == field.TYPE_STRING:
        setattr(message, field.name, text)
    elif re.fullmatch("[0-9]{1,9}", text):
        setattr(message, field.name, int(text))
    else:
        raise InputError(f"{field.name} is a whole number such as 10, not {text[:40]!r}")


def _time(name: str, text: str) -> datetime.datetime:
    try:
        # An offset's plus sign arrives as a space unless it was encoded.
        time = datetime.datetime.fromisoformat(re.sub(r"(:[\d.]+) (?=\d\d:?\d\d$)", r"\1+", text))
        if time.tzinfo:
            return time.astimezone(datetime.UTC)
    except (ValueError, OverflowError):
        pass
    raise InputError(f"{name} {text[:40]!r} is not a time with a zone, such as 2024-11-05T21:30Z")


async def _body(request: web.Request) -> bytes:
    if request.headers.get("Content-Encoding", "identity") != "identity":
        raise InputError("send the positions uncompressed")
    if request.content_type.startswith("multipart/"):
        raise InputError("send the positions as the body, not in a form: curl --data-binary @FILE")
    if not (body := await request.read()).strip():
        raise InputError("the body is empty; send positions as CSV (symbol,value) or JSON")
    return body


def _add_positions(message: Any, body: bytes) -> None:
    """The content tells JSON from CSV, since curl calls anything a form."""
    if not body.lstrip().startswith((b"{", b"[")):
        from volcast.files.positions import read_positions  # loads pyarrow

        if max(body.count(b"\n"), body.count(b"\r")) > _MOST_LINES:
            raise LimitError(f"a portfolio has at most {MAX_POSITIONS:,} positions")
        for symbol, value in read_positions(body).items():
            message.positions.add(symbol=symbol, value=value)
        return
    try:
        positions = json.loads(body)
    except (ValueError, RecursionError) as error:
        raise InputError(f"the body is not JSON: {error}") from None
    if isinstance(positions, dict) and positions.keys() == {"positions"}:
        positions = positions["positions"]
    if not isinstance(positions, list):
        raise InputError('give {"positions": [{"symbol": "SPY", "value": 1000}]}, or just the list')
    for number, each in enumerate(positions, 1):
        try:
            symbol, value = each["symbol"], each["value"]
            if type(symbol) is not str or type(value) not in (int, float):
                raise TypeError
            message.positions.add(symbol=symbol, value=float(value))
        except (KeyError, TypeError, ValueError, OverflowError):
            raise InputError(f"position {number} needs a symbol, and a number as value") from None
