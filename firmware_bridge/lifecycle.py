"""The bridge as a process: a thread for each port or socket, and a main loop that queues and publishes."""

import contextlib
import importlib.util
import logging
import signal
import sqlite3
import threading
import time
from collections import deque
from pathlib import Path

from edge.common.errors import RulmonError, missing_extra
from edge.common.watchdog import notify, watchdog
from firmware_bridge.config import load_bridge_config
from firmware_bridge.frames import FrameDecoder
from firmware_bridge.lines import LineDecoder
from firmware_bridge.outlet import Outlet, Reading
from firmware_bridge.publisher import Publisher
from firmware_bridge.spool import Spool

log = logging.getLogger(__name__)

_TICK_SECONDS = 0.05  # the longest that a reading or a signal waits to be noticed
_JOIN_SECONDS = 1.5  # for all the readers to stop


def serve(config_path: Path) -> None:
    """Run until SIGTERM or SIGINT."""
    signals: deque[int] = deque()
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        signal.signal(number, lambda received, _: signals.append(received))
    config = load_bridge_config(config_path)
    readings: deque[Reading] = deque()
    stop = threading.Event()
    groups = [[Outlet(source, readings) for source in group] for group in config.connections()]
    readers = [_reader(group, stop) for group in groups]
    queue_file = config.state_dir / "bridge.db"
    max_queued = sum(source.max_queued for source in config.bridge)
    watchdog.start(config.stall_timeout)
    try:
        with contextlib.closing(Spool(queue_file, max_queued)) as spool:
            publisher = Publisher(config, spool, [outlet for group in groups for outlet in group])
            for reader in readers:
                reader.start()
            log.info("started with %d sources and %d queued readings", len(config.bridge), len(spool))
            notify("READY=1")
            while True:
                # Without this, we would feed the watchdog while a device goes unread.
                reader_died = not all(reader.is_alive() for reader in readers)
                if reader_died or _told_to_stop(signals):
                    break
                watchdog.feed()
                _collect(readings, spool)
                publisher.turn(_TICK_SECONDS)
                spool.save_if_due(time.monotonic())
            notify("STOPPING=1")
            stop.set()
            deadline = time.monotonic() + _JOIN_SECONDS
            for reader in readers:
                reader.join(max(deadline - time.monotonic(), 0))
            _collect(readings, spool)
            publisher.close()
    except sqlite3.Error as error:
        raise RulmonError(f"cannot read {queue_file} ({error}). Start again to recover.") from None
    finally:
        watchdog.stop()
    if reader_died:
        raise RulmonError("a device's reader has died. Start again, and please report the traceback above.")
    log.info("stopped with %d queued readings", len(spool))


def _reader(outlets: list[Outlet], stop: threading.Event) -> threading.Thread:
    """Make the thread that reads one port or socket.

    pymodbus is imported only if it is used: it is the largest part of the process.
    """
    kind = outlets[0].source.format
    modules = ["serial", "pymodbus"] if kind == "modbus" else ["serial"]
    if not all(map(importlib.util.find_spec, modules)):
        raise missing_extra("The bridge", "bridge")
    if kind == "modbus":
        from firmware_bridge.modbus import poll

        return threading.Thread(target=poll, args=[outlets, stop], daemon=True)
    from firmware_bridge.ports import listen

    decoder = LineDecoder(outlets[0]) if kind == "lines" else FrameDecoder(outlets[0])
    return threading.Thread(target=listen, args=[decoder, stop], daemon=True)


def _collect(readings: deque[Reading], spool: Spool) -> None:
    for _ in range(len(readings)):
        spool.add(*readings.popleft())


def _told_to_stop(signals: deque[int]) -> bool:
    while signals:
        if signals.popleft() != signal.SIGHUP:
            return True
        log.warning("SIGHUP is ignored: restart the bridge to change its config")
    return False
