"""The keys of the config file. docs/configuration.md explains each."""

from pathlib import Path
from typing import Annotated, Any

from msgspec import Meta, Struct

from edge.config.broker import Broker, Port, Text
from edge.config.stream import StreamConfig, check_topics
from edge.config.typed_yaml import BadKeyError, load_yaml
from edge.ingest.topics import MAX_NAME_LENGTH, is_name

MAX_STREAMS = 1000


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
        check_topics(self.streams, self.output_prefix)

    @property
    def output_prefix(self) -> str:
        return f"rul/{self.gateway}/"


def load_config(path: Path) -> Config:
    return load_yaml(path, Config)
