"""volcast serve."""

from pathlib import Path
from typing import Annotated

from volcast.cli.connection import flag


def serve(
    listen: Annotated[str | None, flag("HOST:PORT", "For gRPC; else 127.0.0.1:50051.")] = None,
    http_listen: Annotated[
        str | None, flag("HOST:PORT", "Also serve the page, JSON and CSV; else not.")
    ] = None,
    metrics_listen: Annotated[
        str | None, flag("HOST:PORT", "For metrics and health; else 127.0.0.1:9464.")
    ] = None,
    data_dir: Annotated[
        Path | None, flag("DIR", "For the embedded Redis; else ./volcast-data.")
    ] = None,
    redis_url: Annotated[str | None, flag("URL", "Use this Redis, Sentinel or Cluster.")] = None,
    role: Annotated[str | None, flag("all|serve|compute", "What this replica does.")] = None,
    workers: Annotated[int | None, flag("N", "Processes that compute forecasts.")] = None,
    allow_unauthenticated: Annotated[
        bool,
        flag(None, "Listen beyond loopback with no authentication.", "--allow-unauthenticated"),
    ] = False,
) -> None:
    """Run the service until SIGTERM or Ctrl-C. Other settings come from VOLCAST_* variables."""
    from volcast.settings import load_settings

    settings = load_settings(
        listen=listen,
        http_listen=http_listen,
        metrics_listen=metrics_listen,
        data_dir=data_dir,
        redis_url=redis_url,
        role=role,
        workers=workers,
        allow_unauthenticated=allow_unauthenticated or None,
    )

    from volcast.server.main import serve as run

    run(settings)
