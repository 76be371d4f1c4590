"""What each topic carries, and what the daemon's own intake makes of it."""

import math
import time
from collections import Counter, deque
from collections.abc import Sequence
from dataclasses import dataclass, field

from msgspec.structs import replace

from edge.common.refusal import RefusalError
from edge.common.sparkplug_topics import SparkplugTopic
from edge.common.topics import TopicPattern
from edge.config.schema import Config
from edge.intake.formats.births import Births
from edge.intake.formats.sparkplug_host import SparkplugHost
from edge.intake.reading import Outcome, Reading
from edge.intake.router import Route, Router
from edge.intake.stream import Stream, filters_of
from edge.mqtt.packets import Message

MAX_TOPICS = 5000
_KEPT_MESSAGES, _KEPT_BYTES = 50, 20_000  # of one topic
_KEPT_VALUES = 1000  # of one signal


@dataclass
class Sample:
    """One of a topic's messages: the last to give a reading or, until one does, the last."""

    message: Message
    stream: Stream | None
    outcomes: Sequence[Outcome] = ()
    heard_at: float = 0.0
    messages: int = 0  # this and the rest are about all of the topic's
    refused: Counter[str] = field(default_factory=Counter)
    payloads: list[bytes] = field(default_factory=list)  # the first few that differ
    assets: set[str] = field(default_factory=set)

    @property
    def reads(self) -> bool:
        return any(isinstance(outcome, Reading) for outcome in self.outcomes)

    @property
    def is_birth(self) -> bool:
        address = SparkplugTopic.of(self.message.topic)
        return address is not None and address.kind == "BIRTH"


class Survey:
    """Keeps a sample of each topic. It has no state, so each reading is judged as an asset's first."""

    def __init__(self, config: Config, streams: list[Stream]) -> None:
        self.filters = filters_of(streams)
        self.topics: dict[str, Sample] = {}
        self.others: dict[str, Sample] = {}  # on no stream
        self.heard: set[Stream] = set()  # the streams that had a message
        self.read: set[Stream] = set()  # those that had a reading
        self.told_running: set[Stream] = set()  # and those that were told whether a machine runs
        self.timed: set[Stream] = set()  # those whose ages came from a clock
        self.counted: set[Stream] = set()  # and from a counter
        self.ranges: dict[tuple[Stream, str, str], tuple[float, float]] = {}  # of each asset's signals
        self.values: dict[tuple[Stream, str, str], deque[float]] = {}  # and their latest values
        self.told: set[tuple[Stream, str]] = set()  # the columns that have had a value
        self._streams = streams
        self._router = Router(streams, SparkplugHost(Births({})))
        self._own_output = config.output_prefix
        outputs = [
            config.output_prefix + "#",
            *(f"rul/+/{each}" for each in ("assets/+", "events", "health", "status")),  # of other gateways
            f"{config.discovery_prefix or 'homeassistant'}/#",
            *filter(None, [config.flat_topic]),
        ]
        self._not_others = [TopicPattern(each) for each in outputs + self.filters]

    def take(self, message: Message) -> None:
        """Note a message on one of the streams' topics."""
        if message.topic.startswith(self._own_output):
            return
        topic, outcomes = _data_topic(message), []
        found = self._read(message, topic)
        for stream, decoded in found:
            outcome = _aged(decoded, stream)
            outcomes.append(outcome)
            self.heard.add(stream)
            if isinstance(outcome, Reading):
                self.read.add(stream)
                (self.counted if stream.ageing.timing(outcome) == "age" else self.timed).add(stream)
                self._note_range(stream, outcome)
                if outcome.running is not None:
                    self.told_running.add(stream)
        if found:
            first_stream, _ = found[0]
            _note(self.topics, topic, Sample(message, first_stream, outcomes, heard_at=time.time()))

    def take_other(self, message: Message) -> None:
        """Note a message from the wide filter, unless it is on a stream or is a daemon's output."""
        topic, sample = _data_topic(message), Sample(message, stream=None)
        if SparkplugTopic.of(topic) and not sample.is_birth and topic in self.others:
            self.others[topic].messages += 1  # only a birth has the names
        elif all(pattern.match(message.topic) is None for pattern in self._not_others):
            _note(self.others, topic, sample)

    def _note_conditions(self, route: Route, message: Message) -> None:
        said = self._router.read_conditions(route, message, MAX_TOPICS)
        self.told_running.update(stream for stream, _ in said)
        for stream, source, levels in route.sources:
            if source.key(levels) in self._router.newest.values:
                self.told.add((stream, source.name))

    def _note_range(self, stream: Stream, reading: Reading) -> None:
        pairs = zip(stream.columns, reading.values, strict=False)
        self.told.update((stream, name) for name, value in pairs if math.isfinite(value))
        for signal, value in zip(stream.prior.signals, reading.values, strict=False):
            key = (stream, reading.asset, signal)
            if math.isfinite(value) and (key in self.ranges or len(self.ranges) < MAX_TOPICS):
                lowest, highest = self.ranges.get(key, (value, value))
                self.ranges[key] = min(lowest, value), max(highest, value)
                self.values.setdefault(key, deque(maxlen=_KEPT_VALUES)).append(value)

    def _read(self, message: Message, topic: str) -> list[tuple[Stream, Outcome]]:
        as_if_live = replace(message, retain=False)
        try:
            if (route := self._router.route(message.topic)).sources:
                self._note_conditions(route, message)
            return self._router.read(route, as_if_live)
        except RefusalError as refusal:
            streams = [stream for stream in self._streams if stream.pattern.match(topic) is not None]
            return [(stream, refusal) for stream in streams[:1]]


def _data_topic(message: Message) -> str:
    """Return the message's topic or, for a Sparkplug birth or death, that of its data."""
    address = SparkplugTopic.of(message.topic)
    return address.topic("DATA") if address else message.topic


def _aged(outcome: Outcome, stream: Stream) -> Outcome:
    """Return the refusal that a reading's age or time would earn it, or else the outcome as it is."""
    if isinstance(outcome, Reading):
        now = outcome.ago  # the arrival clock is never negative
        ageing = stream.ageing
        try:
            ageing.judge_for(outcome.asset, ageing.place(outcome, now), time.time())
        except RefusalError as refusal:
            return outcome if refusal.reason == "stopped" else refusal
    return outcome


def _note(samples: dict[str, Sample], topic: str, new: Sample) -> None:
    if topic not in samples and len(samples) >= MAX_TOPICS:
        return
    old = samples.get(topic, new)
    kept = samples[topic] = old if (old.reads or old.is_birth) and not new.reads else new
    kept.messages = old.messages + 1
    kept.refused, kept.payloads, kept.assets = old.refused, old.payloads, old.assets
    payload, is_full = new.message.payload, sum(map(len, kept.payloads)) > _KEPT_BYTES
    if not is_full and len(kept.payloads) < _KEPT_MESSAGES and payload not in kept.payloads:
        kept.payloads.append(payload)
    if len(kept.assets) < MAX_TOPICS:
        kept.assets.update(each.asset for each in new.outcomes if isinstance(each, Reading))
    kept.refused.update(each.reason for each in new.outcomes if isinstance(each, RefusalError))
