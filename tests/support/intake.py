"""The daemon's intake and state, with no broker, for a config given as text."""

import contextlib
import json
import time
from collections import Counter
from types import SimpleNamespace

import msgspec
import numpy as np

from edge.config.broker import Broker
from edge.config.schema import load_config
from edge.config.stream import StreamConfig
from edge.intake.formats.births import Births
from edge.intake.formats.sparkplug_host import SparkplugHost
from edge.intake.router import Router
from edge.intake.stream import Stream, load_streams
from edge.model.failure_mode import FailureMode
from edge.mqtt.connection import Connection
from edge.mqtt.packets import Message
from edge.state.admission import Admission
from edge.state.committer import Committer
from edge.state.state import State
from edge.state.storage.folder import StateFolder
from edge.state.tally import Tally
from edge.state.work import importing
from edge.state.work.commands import Command, carry_out
from priors.tables import Table
from priors.tables.series import Series
from rulmon.cli.stored_state import old_readings
from tests.support.readings import INSTALLED

NO_HISTORY = {"threshold": 7.1, "expected_life": 20_000}
ALL = 10**9  # as a limit on readings


def prior_with(signals=("value",), conditions=(), covariates=None, lifetime=None):
    """As much of a prior as a decoder looks at. `covariates` gives the levels of each, if it has any."""
    covariates = [SimpleNamespace(name=name, levels=levels) for name, levels in (covariates or {}).items()]
    columns = (*signals, *conditions, *(covariate.name for covariate in covariates))
    return SimpleNamespace(
        signals=signals,
        conditions=conditions,
        fitted_conditions=conditions,
        covariates=covariates,
        columns=columns,
        lifetime=lifetime,
        time_unit=None,
    )


def decoded(message, prior, signal=None, **keys):
    """The readings and refusals of asset `a`'s message, on a stream with these keys."""
    pattern, topic = ("{asset}/{signal}", f"a/{signal}") if signal else ("{asset}", "a")
    config = msgspec.convert(NO_HISTORY | {"topic": pattern} | keys, StreamConfig)
    router = Router([Stream(config, [FailureMode(prior, config)])], SparkplugHost(Births({})))
    content = message if isinstance(message, bytes) else json.dumps(message).encode()
    found = router.read(router.route(topic), Message(topic, content, 1, False, False))
    return [outcome for _, outcome in found]


class Gateway:
    """Messages arrive an hour apart. Leaving the block is as a kill: what was not sent whole is lost."""

    def __init__(self, folder, *streams, text=None):
        self._path = folder / "rulmon.yaml"
        config, streams = self.configure(streams, text)
        self._cleanup = contextlib.ExitStack()
        folder = self._cleanup.enter_context(contextlib.closing(StateFolder(config.state_dir)))
        self.state = state = folder.open(lambda store: State(config, streams, store))
        self.committer = Committer(state, folder)
        self._cleanup.callback(state.store.close)
        self.hour, self.published, self.tally = 0, [], Tally()
        state.clock.at = state.clock.peek = lambda *_: 3600.0 * self.hour
        self.link = Connection(Broker(), "never connected")
        self.link.publish_at_most_once = lambda *message: self.published.append(message)
        self._admission = Admission(state, self.link, self.tally)

    def configure(self, streams, text=None):
        streams = [stream if "prior" in stream else NO_HISTORY | stream for stream in streams]
        self._path.write_text("gateway: gw\nstate_dir: state\n" + (text or f"streams: {json.dumps(streams)}"))
        config = load_config(self._path)
        return config, load_streams(config)

    @property
    def assets(self):
        return self.state.registry.assets

    def reload(self, *streams):
        self.commit()
        self.state.load(*self.configure(streams))
        self._admission = Admission(self.state, self.link, self.tally)
        self.commit()

    def execute(self, action, name, **keys):
        done = carry_out(Command(action, name, "failed" if action == "replace" else None, **keys), self.state)
        self.commit()
        return done

    def take_table(self, name, rows, stream=0, meanwhile=lambda: None):
        """Import rows, each a count or an epoch and then its values. Returns the outcome."""
        stream = self.state.registry.streams[stream]
        first, values = np.array([row[0] for row in rows], float), np.array([row[1:] for row in rows], float)
        start = first[0] if first[0] > INSTALLED / 2 else None
        series = Series(name, first if start is None else (first - start) / 3600, values, start=start)
        table, label = Table([series], [], None), self.state.registry.labels[stream]
        return self.take_old(*old_readings.assets_of(table, stream, label, ["old.csv"], []), meanwhile)

    def take_old(self, old, meanwhile=lambda: None):
        slices = importing.take(old, self.state)
        try:
            while True:
                next(slices)
                meanwhile()
        except StopIteration as done:
            self.commit()
            return done.value

    def estimate(self, name):
        """As it is published."""
        return self.state.watch.estimate(self.assets[name])

    def events(self, name, kind):
        """The detail of each."""
        stored = (json.loads(event.body) for event in self.state.store.events(after=0))
        return [event["detail"] for event in stored if (event["asset"], event["event"]) == (name, kind)]

    def deliver(self, *messages):
        """With no commit."""
        for message in messages:
            self._admission.take(message, time.monotonic())
        self.state.apply(ALL)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._cleanup.close()

    def send(self, topic, *payloads, dup=False, retain=False):
        """What became of them, in order: a refusal's reason, or a reading as `asset age value...`."""
        outcomes = [each for payload in payloads for each in self._take(topic, payload, dup, retain)]
        self.commit()
        return outcomes

    def commit(self):
        assert self.committer.commit(0.0)
        if self.state.behind:
            self.state.catch_up(self.state.behind)
            assert self.committer.commit(0.0)

    def _take(self, topic, payload, dup, retain):
        payload = json.dumps(payload) if isinstance(payload, dict | list) else payload
        self.hour += 1
        self.tally.refused, self.tally.duplicates = Counter(), 0
        content = payload if isinstance(payload, bytes) else str(payload).encode()
        self._admission.take(Message(topic, content, self.hour, dup, retain), 0.0)
        readings = [
            " ".join([asset.name, *(f"{number:.9g}" for number in (age, *values))])
            for queue in self.state.pending.values()
            for asset, age, values in queue
        ]
        kinds = [notice.kind for _, notice in self.state.apply(ALL)]
        refusals = [*self.tally.refused.elements(), *["duplicate"] * self.tally.duplicates]
        return refusals + ([kind for kind in kinds if kind in ("duplicate", "late")] or readings)
