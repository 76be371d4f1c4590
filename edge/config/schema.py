"""The keys of the config file. docs/configuration.md explains each."""

from datetime import UTC, tzinfo
from pathlib import Path
from typing import Annotated, Any, Literal
from zoneinfo import ZoneInfo

from msgspec import Meta, Struct

from edge.config.broker import Broker, Port, Text
from edge.config.typed_yaml import BadKeyError, load_yaml
from edge.ingest.topics import MAX_NAME_LENGTH, TopicPattern, is_name
from edge.model.settings import Settings

MAX_STREAMS = 1000


class StreamConfig(Settings, kw_only=True):
    topic: str
    asset: str = "{asset}"
    prior: Path | None = None
    threshold: float | None = None
    expected_life: Annotated[float, Meta(gt=0)] | None = None
    direction: Literal["up", "down"] | None = None
    time_unit: Text | None = None
    timezone: Text | None = None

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


class Web(Struct, kw_only=True):
    host: Text = "127.0.0.1"
    port: Port = 8317


class Config(Struct, kw_only=True):
    gateway: str
    broker: Broker = Broker()
    upstream: Broker | None = None
    state_dir: Path
    streams: list[StreamConfig]
    commit_interval: Annotated[float, Meta(ge=0, le=600)] = 1.0
    publish_interval: Annotated[float, Meta(ge=0)] = 1.0
    checkpoint_interval: Annotated[float, Meta(gt=0)] = 3600.0
    max_assets: Annotated[int, Meta(ge=1)] = 200_000
    stall_timeout: Annotated[float, Meta(ge=1, le=86400)] = 600.0
    web: Web | None = None
    bridge: list[dict[str, Any]] | None = None

    def __post_init__(self) -> None:
        if not is_name(self.gateway):
            raise BadKeyError("gateway", f"give 1 to {MAX_NAME_LENGTH} characters, without /, + or #")
        if not 1 <= len(self.streams) <= MAX_STREAMS:
            raise BadKeyError("streams", f"give 1 to {MAX_STREAMS:,} streams")
        patterns = [TopicPattern(stream.topic) for stream in self.streams]
        for index, pattern in enumerate(patterns):
            if pattern.filter.startswith(self.output_prefix):
                raise BadKeyError("streams", f"{pattern.filter!r} is the daemon's own output. Use another")
            if clash := next(filter(pattern.overlaps, patterns[:index]), None):
                both = f"{clash.filter!r} and {pattern.filter!r}"
                raise BadKeyError("streams", f"{both} overlap, so readings would count twice. Narrow one")

    @property
    def output_prefix(self) -> str:
        return f"rul/{self.gateway}/"


def load_config(path: Path) -> Config:
    return load_yaml(path, Config)
