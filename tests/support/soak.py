"""Kill the daemon at random while readings flow, then compare with a run that nothing interrupted."""

import random
import threading
import time
from collections import defaultdict

from tests.support.daemon import DaemonProcess
from tests.support.peer import Peer
from tests.support.readings import uninterrupted, wearing


def soak(folder, port, kills, assets, readings, seed, exact_events=True):
    """Raises AssertionError on any difference. Returns how many events were published more than once."""
    chance = random.Random(seed)
    lives = {
        f"m{index}": wearing(readings, seed + index, knee=readings * chance.uniform(0.3, 0.7))
        for index in range(assets)
    }
    messages = []
    for step in range(readings):
        messages += [(f"sensors/{name}", life[step]) for name, life in lives.items()]
        messages.append(("sensors/dated", {"time": 1_790_000_000 + 3600 * step, "value": 1 + step * 1e-6}))
        messages.append(("sensors/bare", str(1 + step * 1e-6)))
        messages.append(("sensors/junk", "no reading"))

    with (
        Peer(port) as peer,
        DaemonProcess(folder, port, commit_interval=0.05, checkpoint_interval=0.15) as daemon,
    ):
        began = time.monotonic()
        daemon.start()
        start_seconds = time.monotonic() - began
        first_readings, messages = messages[: assets + 2], messages[assets + 2 :]
        peer.send_each(first_readings)
        peer.estimate("dated", samples=1)  # hour 0 must not be redelivered out of order
        for kill in range(kills):
            share = messages[len(messages) * kill // kills : len(messages) * (kill + 1) // kills]
            sender = threading.Thread(target=_trickle, args=[peer, share])
            sender.start()
            long_enough_for_an_onset = chance.random() < 0.1
            time.sleep(chance.uniform(0, 4 if long_enough_for_an_onset else 0.25))
            daemon.kill()
            daemon.launch()
            if chance.random() < 0.25:  # while it recovers
                time.sleep(chance.uniform(0.6, 1.1) * start_seconds)
            else:
                daemon.logged("subscribed to")
            sender.join()

        wanted_events = {}
        for name, life in lives.items():
            estimate, wanted_events[name] = uninterrupted(name, life)
            peer.estimate(name, **estimate)
        peer.estimate("dated", samples=readings, age=readings - 1)
        peer.estimate("bare", samples=readings)
        peer.health(backlog=0, assets=assets + 2)
        daemon.stop()
        assert peer.latest("assets/bare")["samples"] == readings

        events = {event["id"]: event for event in peer.all("events")}
        assert list(events) == list(range(1, len(events) + 1))
        if exact_events:
            kinds = defaultdict(list)
            for event in events.values():
                kinds[event["asset"]].append(event["event"])
            assert {name: kinds[name] for name in lives} == wanted_events
        return len(peer.seen["events"]) - len(events)


def _trickle(peer, messages, bursts=25):
    for burst in range(bursts):
        peer.send_each(messages[len(messages) * burst // bursts : len(messages) * (burst + 1) // bursts])
        time.sleep(0.01)
