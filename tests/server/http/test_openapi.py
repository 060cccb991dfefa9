"""The description is true of what each route answers."""

import jsonschema

from tests.web import until_heartbeat


def test_every_route_answers_as_described(live, web, client, sessions):
    client.set_events(live.symbol, "earnings", ["2024-10-15", "2024-11-21"])
    client.set_portfolio("described", {live.symbol: 100.0, "UNKNOWN": 5.0})
    live.flush()
    description = web.get("/openapi.json").json()

    def check(value, schema):
        jsonschema.Draft202012Validator(
            schema | {"components": description["components"]}
        ).validate(value)
        name = schema.get("items", schema)["$ref"].rpartition("/")[2]
        described = description["components"]["schemas"][name]["properties"]
        assert list(value[0] if isinstance(value, list) else value) == list(described)

    for template, operations in description["paths"].items():
        [(method, operation)] = operations.items()
        path = template.format(symbol=live.symbol, name="described") + "?"
        if "symbols" in [each["name"] for each in operation["parameters"]]:
            path += f"symbols={live.symbol}"
        answer = operation["responses"]["200"]
        if kinds := answer.get("x-events"):
            with web.stream(path) as events:
                current, heartbeat = until_heartbeat(events)
            for event in (current[0], heartbeat):
                check(event.data, kinds[event.name])
            continue
        body = f"{live.symbol},100" if method == "post" else None
        schema = answer["content"]["application/json"]["schema"]
        check(web.send(method.upper(), path, body).json(), schema)
        rows = web.send(method.upper(), f"{path}&format=csv", body).rows()
        assert rows or "portfolio-records" in path
        assert not any(None in row or None in row.values() for row in rows), path
