"""A pause that another task can cut short."""

import asyncio


class Bell:
    """For one waiter. A ring while it is busy ends its next wait at once."""

    def __init__(self) -> None:
        self._rung = asyncio.Event()

    def ring(self) -> None:
        self._rung.set()

    def forget(self) -> None:
        self._rung.clear()

    async def wait(self, seconds: float | None = None) -> None:
        # A timer that rings costs far less than a timeout that cancels the wait.
        timer = asyncio.get_running_loop().call_later(seconds, self.ring) if seconds else None
        try:
            await self._rung.wait()
        finally:
            self._rung.clear()
            if timer:
                timer.cancel()
