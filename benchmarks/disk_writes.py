"""Bytes and syncs a day for 100 assets that each send a reading a second. Needs strace and Mosquitto.

Run from the checkout: python -m benchmarks.disk_writes
Bytes are what Linux sent to the block layer for the daemon; the file system's own journal comes on top.
"""

import argparse
import subprocess
import tempfile
import time
from pathlib import Path

from tests.support.brokers import mosquitto
from tests.support.daemon import DaemonProcess
from tests.support.peer import Peer
from tests.support.readings import wearing

ASSETS, DAY = 100, 86_400
WARM_UP = 400  # seconds, not counted: by default, commits are quick at first


def measure(folder: str, commit_interval: float | None, seconds: int) -> None:
    lives = [wearing(WARM_UP + seconds, seed) for seed in range(ASSETS)]
    checkpoints = {"checkpoint_interval": seconds}  # so that one is counted
    with (
        mosquitto() as port,
        Peer(port) as peer,
        DaemonProcess(
            folder, port, commit_interval=commit_interval, publish_interval=None, **checkpoints
        ) as daemon,
    ):
        daemon.start()
        began = time.monotonic()

        def send(first: int, last: int) -> None:
            for count in range(first * ASSETS, last * ASSETS):
                step, asset = divmod(count, ASSETS)
                time.sleep(max(began + count / ASSETS - time.monotonic(), 0))
                peer.send(f"sensors/m{asset}", lives[asset][step])

        send(0, WARM_UP)
        trace = Path(folder, "syncs")
        watch = ["strace", "-q", "-e", "trace=fsync,fdatasync", "-o", trace, "-p", str(daemon.process.pid)]
        with subprocess.Popen(watch) as tracer:
            try:
                before = daemon.proc_figure("io", "write_bytes")
                send(WARM_UP, WARM_UP + seconds)
                peer.health(taken=(WARM_UP + seconds) * ASSETS, backlog=0)
                written = daemon.proc_figure("io", "write_bytes") - before
            finally:
                tracer.terminate()
        syncs = trace.read_text().count("sync(")
    print(
        f"commit_interval {commit_interval or 'unset'}: {written / seconds * DAY / 1e6:,.0f} MB and "
        f"{syncs / seconds * DAY:,.0f} syncs a day, from {seconds} s"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--commit-interval", type=float)
    parser.add_argument("--seconds", type=int, default=600)
    parser.add_argument("--folder", default=".", help="on the disk to measure, not in memory")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory(dir=args.folder) as folder:
        measure(str(Path(folder).absolute()), args.commit_interval, args.seconds)


if __name__ == "__main__":
    main()
