"""The keys of one stream. docs/configuration.md explains each."""

from collections.abc import Sequence
from datetime import UTC, tzinfo
from pathlib import Path
from typing import Annotated, Literal
from zoneinfo import ZoneInfo

from msgspec import Meta

from edge.config.broker import Text
from edge.config.typed_yaml import BadKeyError
from edge.ingest.topics import TopicPattern
from edge.model.settings import Settings


class StreamConfig(Settings, kw_only=True):
    topic: str
    asset: str = "{asset}"
    prior: Path | None = None
    threshold: float | None = None
    expected_life: Annotated[float, Meta(gt=0)] | None = None
    direction: Literal["up", "down"] | None = None
    time_unit: Text | None = None
    timezone: Text | None = None
    stale_after: Annotated[float, Meta(gt=0)] | None = None  # seconds of silence

    def __post_init__(self) -> None:
        try:
            TopicPattern(self.topic).check_template(self.asset)
        except ValueError as error:
            raise BadKeyError("topic", str(error)) from None
        try:
            self.zone()
        except (KeyError, ValueError, OSError):
            raise BadKeyError("timezone", "not a known zone. Give one such as Europe/Berlin") from None
        if self.prior is not None:
            for key in ("threshold", "expected_life", "direction", "time_unit"):
                if getattr(self, key) is not None:
                    raise BadKeyError(key, "the prior settles this. Remove it, or remove 'prior'")
        elif self.threshold is None or self.expected_life is None:
            raise ValueError("a stream needs 'prior' or, with no history, 'threshold' and 'expected_life'")

    def zone(self) -> tzinfo:
        return UTC if self.timezone is None else ZoneInfo(self.timezone)


def check_topics(streams: Sequence[StreamConfig], output_prefix: str) -> None:
    patterns = [TopicPattern(stream.topic) for stream in streams]
    for index, pattern in enumerate(patterns):
        if pattern.filter.startswith(output_prefix):
            raise BadKeyError("streams", f"{pattern.filter!r} is the daemon's own output. Use another")
        if clash := next(filter(pattern.overlaps, patterns[:index]), None):
            both = f"{clash.filter!r} and {pattern.filter!r}"
            raise BadKeyError("streams", f"{both} overlap, so readings would count twice. Narrow one")
