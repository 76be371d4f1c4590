"""Make sure that a stuck loop is noticed: by systemd if it is watching, and by the process itself."""

import contextlib
import faulthandler
import math
import os
import socket
import time
from collections.abc import Iterable, Iterator
from typing import TypeVar

_FEEDS_PER_TIMEOUT = 4

T = TypeVar("T")


class _Watchdog:
    """A process has one, as it has one timer of `faulthandler`. It sleeps until it is started."""

    def __init__(self) -> None:
        self._stall_timeout = self._period = 0.0
        self._due = math.inf

    def start(self, stall_timeout: float) -> None:
        """End the process if, once fed, it is not fed again within so many seconds."""
        systemd_timeout = int(os.environ.get("WATCHDOG_USEC") or 0) / 1e6
        self._stall_timeout, self._due = stall_timeout, 0.0
        self._period = min(stall_timeout, systemd_timeout or stall_timeout) / _FEEDS_PER_TIMEOUT

    def feed(self) -> None:
        """Report that the loop is alive. It is cheap enough to call on every turn."""
        now = time.monotonic()
        if now >= self._due:
            self._due = now + self._period
            notify("WATCHDOG=1")
            # From a thread that needs no Python: it prints where we are stuck and exits with 1.
            faulthandler.dump_traceback_later(self._stall_timeout, exit=True)

    def feeding(self, items: Iterable[T]) -> Iterator[T]:
        """Yield the items of a long job, such as the assets at a reload. Progress is no stall."""
        for item in items:
            self.feed()
            yield item

    def stop(self) -> None:
        self._due = math.inf
        faulthandler.cancel_dump_traceback_later()


watchdog = _Watchdog()


def notify(state: str) -> None:
    """Tell systemd, if it started us, as sd_notify(3) does."""
    address = os.environ.get("NOTIFY_SOCKET")
    if not address:
        return
    if address.startswith("@"):  # in Linux's abstract namespace
        address = "\0" + address[1:]
    with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
        channel.setblocking(False)
        channel.sendto(state.encode(), address)
