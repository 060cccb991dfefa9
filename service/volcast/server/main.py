"""Runs a replica as a process."""

import asyncio
import signal

import uvloop

from volcast.errors import InputError, ServiceError
from volcast.server import logs
from volcast.server.replica import Replica
from volcast.server.settings import Settings


def serve(settings: Settings) -> None:
    """Until SIGTERM or SIGINT."""
    logs.configure_logs(settings.log_level)

    async def run() -> None:
        replica = Replica(settings)
        for number in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(number, replica.stopping.set)
        await replica.run()

    try:
        uvloop.run(run())
    except ServiceError as error:
        raise InputError(str(error)) from None
