"""1,000 readings a second, with default settings, from a broker that lets only a few be unacknowledged.

Run from the checkout, with Mosquitto and RabbitMQ installed: python -m benchmarks.broker_window
A relay in front of Mosquitto imposes each window, with a queue of 1,000 that drops its oldest message.

On a two-core x86_64 virtual machine, windows of 10, 32 and 100 wrote 617, 220 and 93 bytes a reading, or 53,
19 and 8.1 GB a day. A run is short, so checkpoints come on top.
"""

import argparse
import contextlib
import json
import tempfile
import time
from pathlib import Path

from benchmarks.disk_writes import DAY
from tests.support.brokers import mosquitto, rabbitmq
from tests.support.daemon import DaemonProcess
from tests.support.peer import Peer
from tests.support.readings import wearing
from tests.support.relay import Relay

ASSETS = 1000  # each sends a reading a second
SETTLE_SECONDS = 60


def measure(window: int | None, folder: str, seconds: int) -> None:
    """With no `window`, the broker is RabbitMQ."""
    lives = [wearing(seconds, seed) for seed in range(ASSETS)]
    with contextlib.ExitStack() as stack:
        port = stack.enter_context(mosquitto() if window else rabbitmq())
        entrance = stack.enter_context(Relay(port, window=window, queue=1000)).port if window else port
        peer = stack.enter_context(Peer(port))
        peer.client.unsubscribe(peer.prefix + "#")
        peer.client.subscribe(peer.prefix + "health")
        daemon = stack.enter_context(
            DaemonProcess(folder, entrance, commit_interval=None, publish_interval=None)
        )
        daemon.start()
        before, began = daemon.proc_figure("io", "write_bytes"), time.monotonic()
        for count in range(seconds * ASSETS):
            step, asset = divmod(count, ASSETS)
            time.sleep(max(began + count / ASSETS - time.monotonic(), 0))
            last = peer.client.publish(f"sensors/m{asset}", json.dumps(lives[asset][step]), qos=1)
        last.wait_for_publish()
        ended = time.monotonic()
        while peer.latest("health")["taken"] < seconds * ASSETS and time.monotonic() < ended + SETTLE_SECONDS:
            time.sleep(0.01)
        health, written = peer.latest("health"), daemon.proc_figure("io", "write_bytes") - before
        print(
            f"{window or 'RabbitMQ'}: sent {seconds * ASSETS:,} in {ended - began:.1f} s, and health said "
            f"{health['taken']:,} taken {time.monotonic() - ended:.1f} s later; window {health['window']}; "
            f"{written / health['taken']:,.0f} bytes a reading, "
            f"or {written / seconds * DAY / 1e9:,.1f} GB a day",
            flush=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=60)
    parser.add_argument("--windows", type=int, nargs="+", default=[10, 32, 100, 0], help="0 is RabbitMQ")
    parser.add_argument("--folder", default=".", help="on the disk to measure, not in memory")
    args = parser.parse_args()
    for window in args.windows:
        with tempfile.TemporaryDirectory(dir=args.folder) as folder:
            measure(window or None, str(Path(folder).absolute()), args.seconds)


if __name__ == "__main__":
    main()
