"""Runs of the stateful plant give what they gave under 0.2.0, after each of its rules.

A run is a list of steps, each the name of a method of `Replay` and its arguments.
"""

import json
import lzma

import pytest

from edge.mqtt.packets import Message
from edge.state.work.command_log import ConflictError
from tests.release.fixtures import pinned
from tests.support.intake import Gateway

RUNS = json.loads(lzma.decompress(pinned("0.2.0", "plant.json.xz").read_bytes()))
# These assets have no history, and that model has been trained anew. The stateful plant itself holds each
# forecast closely to the present engine's.
RUL_FACTOR = 2


# All that reaches past the `Gateway`.


def set_protocol(gateway, is_version_5):
    gateway.link.version_5 = is_version_5


def message(topic, payload, packet_id, is_duplicate, is_retained):
    return Message(topic, payload, packet_id, is_duplicate, is_retained)


def import_rows(gateway, name, stream, timing, rows):
    """Each row is a value after its `age` or its `time`, as `timing` says."""
    labels = list(gateway.state.registry.labels.values())
    gateway.take_table(name, rows, labels.index(stream))


def checkpoint(gateway):
    gateway.state.checkpoint()


def archived_lives(gateway, name):
    return len(gateway.state.store.life_ids(name))


class Replay:
    def __init__(self, folder, is_version_5):
        self._folder, self._is_version_5 = folder, is_version_5

    def start(self, streams):
        self.gateway = Gateway(self._folder, *streams)
        set_protocol(self.gateway, self._is_version_5)

    def crash(self, streams):
        self.gateway.__exit__()
        self.start(streams)

    def deliver(self, topic, hour, packet_id, payload, *flags):
        self.gateway.hour = hour
        self.gateway.deliver(message(topic, payload.encode(), packet_id, "dup" in flags, "retain" in flags))

    def commit(self):
        self.gateway.commit()

    def command(self, action, name, keys):
        try:
            self.gateway.execute(action, name, **keys)
        except ConflictError:  # the release archived a failure at age 0 unasked, which now takes that age
            assert (action, self.gateway.assets[name].judge.age) == ("replace", 0)
            self.gateway.execute(action, name, at=0.0)

    def import_rows(self, *table):
        import_rows(self.gateway, *table)

    def reload(self, streams):
        self.gateway.reload(*streams)

    def checkpoint(self):
        checkpoint(self.gateway)

    def expect(self, assets):
        """Each has its count of archived lives and, if it is watched, its age, samples and `rul`."""
        for name, (lives, *watched) in assets.items():
            assert archived_lives(self.gateway, name) == lives, name
            assert (name in self.gateway.assets) == bool(watched), name
            if watched:
                (age, samples, rul), found = watched, self.gateway.assets[name].estimate()
                assert (found.age, found.samples) == (pytest.approx(age), samples), name
                if found.status == "failed" and rul < 0.05 * age:  # two days past the limit now suffice
                    continue
                assert found.rul == rul or 1 / RUL_FACTOR < found.rul / rul < RUL_FACTOR, name


@pytest.mark.parametrize("number", range(len(RUNS)))
def test_each_asset_is_as_the_release_had_it(number, tmp_path):
    replay, since_last_right = Replay(tmp_path, RUNS[number]["version_5"]), []
    try:
        for index, (action, *arguments) in enumerate(RUNS[number]["steps"]):
            since_last_right.append(f"{index} {action} {arguments}")
            getattr(replay, action)(*arguments)
            if action == "expect":
                since_last_right.clear()
    finally:
        print(*since_last_right, sep="\n")  # shown if the test failed
        replay.gateway.__exit__()
