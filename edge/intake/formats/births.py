"""What Sparkplug births have told us. Data messages cannot be read without it, so it outlives restarts."""

from collections.abc import Callable, Iterator

import msgspec

from edge.common.key_paths import Record
from edge.common.refusal import RefusalError
from edge.common.sparkplug_topics import SparkplugTopic
from edge.intake.formats.sparkplug import Metric, signed

MAX_METRICS = 200_000  # in all births together


class Birth(msgspec.Struct, array_like=True):
    names: dict[int, str] = {}  # by alias
    datatypes: dict[str, int] = {}  # by name
    session: int | None = None  # a node's bdSeq
    frozen_stamp: int | None = None  # see frozen_stamps.py


Catalogue = dict[str, Birth]  # by the topic that the data comes on


class Births:
    """The latest birth of each node and device that is alive."""

    def __init__(self, catalogue: Catalogue, on_change: Callable[[], None] = lambda: None) -> None:
        self.catalogue = catalogue
        self._on_change = on_change
        self._size = sum(len(birth.datatypes) + 1 for birth in catalogue.values())

    def learn(self, address: SparkplugTopic, metrics: list[Metric]) -> None:
        """Keep a birth's aliases and datatypes. A node's new birth voids those of its devices."""
        topic = address.topic("DATA")
        birth = Birth(session=_session(metrics), frozen_stamp=self.frozen_stamp(topic))
        for name, metric in _flattened(metrics, birth):
            if name is not None:
                birth.datatypes[name] = metric.datatype
                if metric.alias is not None:
                    birth.names[metric.alias] = name
        if birth == self.catalogue.get(topic):  # a rebirth, or the same birth delivered again
            return
        self._forget(address)
        if self._size + len(birth.datatypes) >= MAX_METRICS:
            raise RefusalError("too_large", f"births have named {MAX_METRICS:,} metrics. Narrow the topic")
        self.add(topic, birth)

    def add(self, topic: str, birth: Birth) -> None:
        """Keep a birth for a data topic, unless it has one."""
        if topic not in self.catalogue:
            self.catalogue[topic] = birth
            self._size += len(birth.datatypes) + 1
            self._on_change()

    def frozen_stamp(self, topic: str) -> int | None:
        """Return the stamp at which a data topic's metrics are known to stand still, if any."""
        return birth.frozen_stamp if (birth := self.catalogue.get(topic)) else None

    def keep_frozen_stamp(self, topic: str, stamp: int) -> bool:
        """Keep such a stamp with the topic's birth. Returns whether it has one, and that is news."""
        if (birth := self.catalogue.get(topic)) is None or birth.frozen_stamp == stamp:
            return False
        birth.frozen_stamp = stamp
        self._on_change()
        return True

    def end_session(self, address: SparkplugTopic, metrics: list[Metric]) -> bool:
        """Forget the birth that a death ends. Returns False for a will that came after the next birth."""
        session = self.catalogue.get(address.topic("DATA"), Birth()).session
        ending = _session(metrics)
        if None not in (session, ending) and session != ending:
            return False
        self._forget(address)
        return True

    def records(self, address: SparkplugTopic, metrics: list[Metric]) -> list[Record | RefusalError]:
        """Return a record for each metric, or a refusal if it cannot be read without a birth."""
        birth = self.catalogue.get(address.topic("DATA")) or Birth()
        records: list[Record | RefusalError] = []
        for name, metric in _flattened(metrics, birth):
            datatype = metric.datatype or birth.datatypes.get(name or "")
            if name is None or (type(metric.value) is int and not datatype):  # its sign is unknown
                explanation = "no birth has named this metric. Restart the node, or set 'rebirth: true'"
                records.append(RefusalError("no_birth", explanation))
            else:
                value = signed(metric.value, datatype or 0)
                record = {"name": name, "value": value, "time": metric.time, "quality": metric.quality}
                records.append(record | {"historical": metric.historical})
        return records

    def _forget(self, address: SparkplugTopic) -> None:
        topics = [address.topic("DATA")] if address.device else list(filter(address.covers, self.catalogue))
        for topic in topics:
            if (birth := self.catalogue.pop(topic, None)) is not None:
                self._size -= len(birth.datatypes) + 1
                self._on_change()


def _session(metrics: list[Metric]) -> int | None:
    return next((m.value for m in metrics if m.name == "bdSeq" and type(m.value) is int), None)


def _flattened(metrics: list[Metric], birth: Birth, folder: str = "") -> Iterator[tuple[str | None, Metric]]:
    """Yield each metric with its full name, if that is known. A template's members are `instance/member`."""
    for metric in metrics:
        name = birth.names.get(metric.alias) if metric.alias is not None else None
        name = folder + metric.name if metric.name else name
        yield name, metric
        if name is not None and metric.members:
            members = [
                each._replace(historical=True) if metric.historical else each for each in metric.members
            ]
            yield from _flattened(members, birth, f"{name}/")
