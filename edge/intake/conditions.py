"""Conditions that come on other topics than their signals: where they are, and their newest values."""

import math
from collections.abc import Callable
from typing import NamedTuple

from edge.common.key_paths import Record
from edge.common.measurements import to_measurement
from edge.common.topics import TopicPattern
from edge.config.stream import StreamConfig
from edge.intake.decoders.fields import FieldReader, is_running
from edge.intake.reading import Reading

Levels = dict[str, str]


class Source(NamedTuple):
    """The topic of one condition of one stream."""

    name: str
    column: int
    pattern: TopicPattern
    reader: FieldReader
    stream: StreamConfig

    def key(self, levels: Levels, asset: str = "") -> str:
        """Return under what a value is kept for the assets that have these levels in their topics."""
        own = (levels.get(name, asset) for name in self.pattern.places)
        return "/".join([self.name, self.pattern.filter, self.reader.paths[0].text, *own])

    def read(self, record: Record) -> float:
        """Return the condition's value, or NaN. A switch is 0 or 1."""
        field = self.reader.read(record)
        return to_measurement(field) if not isinstance(field, bool) else float(field)

    def says_running(self, value: float) -> bool | None:
        """Return whether the machine runs, if this is the condition that tells."""
        running = self.stream.running
        return is_running(running, value) if running and running.signal == self.name else None


def sources_of(config: StreamConfig, columns: tuple[str, ...]) -> list[Source]:
    return [
        Source(name, columns.index(name), TopicPattern(topic), FieldReader(path, name, "value"), config)
        for name, (topic, path) in config.elsewhere.items()
    ]


class Newest:
    """The newest value of each. They are stored, as a PLC may not send one again until it changes."""

    def __init__(self, values: dict[str, float], on_change: Callable[[], None] = lambda: None) -> None:
        self.values = values
        self._on_change = on_change

    def note(self, source: Source, levels: Levels, value: float, most: int) -> None:
        """Keep a value. Beyond `most`, the one that has stood longest makes room."""
        if self.values.pop(key := source.key(levels), None) != value:
            self._on_change()
        if len(self.values) >= most:
            del self.values[next(iter(self.values))]
        self.values[key] = value

    def fill(self, reading: Reading, sources: list[Source], levels: Levels) -> None:
        """Give a reading the conditions that it lacks, and what they say of whether the machine runs."""
        for source in sources:
            if (value := self.values.get(source.key(levels, reading.asset))) is None:
                continue
            if reading.values and math.isnan(reading.values[source.column]):
                reading.values[source.column] = value
            if reading.running is None:
                reading.running = source.says_running(value)
