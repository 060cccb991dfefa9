"""The OpenAPI description, made from the table of routes."""

from importlib.metadata import version

from volcast.server.http import shapes
from volcast.server.http.parameters import FORMATS
from volcast.server.http.routes import PARAMETERS, ROUTES, Route
from volcast.server.http.shapes import Json, Shape, field_schema, object_schema

_ABOUT = (
    "The read API of volcast. A variance is the daily variance of decimal log returns. Fields have "
    "the names and meanings of the gRPC API's. A symbol or name that ends a path can be given as a "
    "query parameter instead. The API changes only by addition: ignore what you do not know."
)
_TEXT = {"schema": {"type": "string"}}
_POSITION = object_schema({"symbol": {"type": "string"}, "value": {"type": "number"}})
_POSITIONS = {
    "required": True,
    "content": {
        "application/json": {
            "schema": object_schema({"positions": {"type": "array", "items": _POSITION}})
        },
        "text/csv": _TEXT | {"example": "symbol,value\nSPY,1000000\nQQQ,-400000\n"},
    },
}


def description() -> Json:
    schemas: dict[str, Json] = {}

    def reference(shape: Shape) -> Json:
        schemas[shape.name] = object_schema(shape.fields)
        return {"$ref": f"#/components/schemas/{shape.name}"}

    def answer(route: Route) -> Json:
        if isinstance(route.shape, Shape):
            schema = reference(route.shape)
            schema = {"type": "array", "items": schema} if route.is_list else schema
            content = {"application/json": {"schema": schema}, "text/csv": _TEXT}
            return {"description": route.summary, "content": content}
        kinds = route.shape | {"heartbeat": shapes.HEARTBEAT, "failure": shapes.ERROR}
        listed = ", ".join(f"`{name}` ({shape.name})" for name, shape in kinds.items())
        return {
            "description": f"Server-sent events, whose data is JSON: {listed}.",
            "content": {"text/event-stream": _TEXT},
            "x-events": {name: reference(shape) for name, shape in kinds.items()},
        }

    error = {"application/json": {"schema": reference(shapes.ERROR)}}
    paths = {}
    for route in ROUTES:
        operation = {
            "operationId": route.name,
            "summary": route.summary,
            "parameters": _parameters(route),
            **({"requestBody": _POSITIONS} if route.method == "POST" else {}),
            "responses": {
                "200": answer(route),
                "default": {"description": "The message names the cause.", "content": error},
            },
        }
        path = f"{route.path}/{{{route.key}}}" if route.key else route.path
        paths[path] = {route.method.lower(): operation}
    return {
        "openapi": "3.1.0",
        "info": {"title": "volcast", "version": version("volcast"), "description": _ABOUT},
        "security": [{"token": []}, {}],
        "paths": paths,
        "components": {
            "schemas": schemas,
            "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}},
        },
    }


def _parameters(route: Route) -> list[Json]:
    parameters = []
    for name, field in route.parameters.items():
        schema = field_schema(field)
        schema = {"type": "array", "items": schema} if field.is_repeated else schema
        place = {"in": "path", "required": True} if name == route.key else {"in": "query"}
        parameters.append(
            {"name": name, **place, "description": PARAMETERS[name], "schema": schema}
        )
    if isinstance(route.shape, Shape):
        schema = {"type": "string", "enum": list(FORMATS), "default": FORMATS[0]}
        parameters.append({"name": "format", "in": "query", "schema": schema})
    return parameters
