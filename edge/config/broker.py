"""How to reach a broker."""

from pathlib import Path
from typing import Annotated, Literal

from msgspec import Meta, Struct

from edge.config.typed_yaml import BadKeyError

Port = Annotated[int, Meta(ge=1, le=65535)]
Text = Annotated[str, Meta(max_length=1024)]


class Tls(Struct, kw_only=True, frozen=True):
    ca_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None
    verify: bool = True

    def __post_init__(self) -> None:
        if self.key_file is not None and self.cert_file is None:
            raise BadKeyError("key_file", "needs its certificate. Add 'cert_file'")


class Broker(Struct, kw_only=True, frozen=True):
    host: Text = "127.0.0.1"
    port: Port | None = None
    client_id: Text | None = None
    username: Text | None = None
    password_file: Path | None = None
    password_env: Text | None = None
    tls: Tls | bool = False
    protocol: Literal["auto", "5", "3.1.1"] = "auto"
    keepalive: Annotated[int, Meta(ge=1, le=65535)] = 60
    window: Annotated[int, Meta(ge=1, le=30_000)] | None = None

    def __post_init__(self) -> None:
        if any(mark in self.host for mark in "/@ ") or self.host.count(":") == 1:
            raise BadKeyError("host", "give only a name or an address. Use 'port' and 'tls' for the rest")
        if self.password_file is not None and self.password_env is not None:
            raise BadKeyError("password_env", "'password_file' is set too. Keep one of them")
        if self.username is None and (self.password_file or self.password_env):
            raise BadKeyError("username", "a password needs one. Add it")

    @property
    def address(self) -> tuple[str, int]:
        return self.host, self.port or (1883 if self.tls is False else 8883)
