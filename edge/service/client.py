"""A paho client for one connection, set up from the config."""

import os
import ssl

from paho.mqtt import client as paho
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from edge.config.broker import Broker, Tls
from edge.errors import InputError

RECEIVE_MAXIMUM = 30_000
MAX_PACKET_BYTES = 8 * 1024 * 1024
_SESSION_NEVER_EXPIRES = 0xFFFFFFFF
_CHUNK_BYTES = 64 * 1024  # more than a TLS record, so that none is left half read where poll cannot see it


class Client(paho.Client):
    """paho makes three system calls to read a packet and one to write it. This makes one for hundreds."""

    def __init__(self, broker: Broker, client_id: str, version_5: bool, persistent: bool) -> None:
        super().__init__(
            CallbackAPIVersion.VERSION2,
            client_id,
            clean_session=None if version_5 else not persistent,
            protocol=paho.MQTTv5 if version_5 else paho.MQTTv311,
            reconnect_on_failure=False,
            manual_ack=True,
        )
        self._received = b""
        self._read_up_to = 0
        self.unsent = bytearray()
        self.max_inflight_messages = 0  # the link keeps to the broker's limit, which paho does not read
        if broker.username is not None:
            self.username_pw_set(broker.username, _password(broker))
        if broker.tls is not False:
            self.tls_set_context(_tls_context(Tls() if broker.tls is True else broker.tls))
        if version_5:
            properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
            properties.ReceiveMaximum = RECEIVE_MAXIMUM
            properties.MaximumPacketSize = MAX_PACKET_BYTES
            properties.SessionExpiryInterval = _SESSION_NEVER_EXPIRES if persistent else 0
            self.connect_async(
                *broker.address, broker.keepalive, clean_start=not persistent, properties=properties
            )
        else:
            self.connect_async(*broker.address, broker.keepalive)

    def read_available(self) -> None:
        """Read once from the socket and hand every whole packet to the callbacks."""
        try:
            self._received, self._read_up_to = super()._sock_recv(_CHUNK_BYTES), 0
        except BlockingIOError:
            return
        if not self._received:
            raise ConnectionError("closed by the broker")
        while self._read_up_to < len(self._received) and self.socket() is not None:
            self.loop_read()

    def flush(self) -> None:
        try:
            while self.unsent:
                del self.unsent[: super()._sock_send(self.unsent[:_CHUNK_BYTES])]
        except BlockingIOError:
            pass

    def _sock_recv(self, bufsize: int) -> bytes:
        start = self._read_up_to
        if start >= len(self._received):
            raise BlockingIOError
        self._read_up_to = start + bufsize
        return self._received[start : start + bufsize]

    def _sock_send(self, buf: bytes | bytearray) -> int:
        self.unsent += buf
        return len(buf)


def check_credentials(broker: Broker) -> None:
    """Raise InputError if the password or a certificate cannot be loaded."""
    _password(broker)
    if isinstance(broker.tls, Tls):
        _tls_context(broker.tls)


def _password(broker: Broker) -> str | None:
    if broker.password_env is not None:
        if broker.password_env not in os.environ:  # not quoted: it may be the password, put there by mistake
            raise InputError("password_env: no such environment variable. Give the name of one that is set.")
        return os.environ[broker.password_env]
    if broker.password_file is None:
        return None
    try:
        return broker.password_file.read_text(encoding="utf-8-sig").rstrip("\r\n")
    except (OSError, UnicodeError) as error:
        problem = error.strerror if isinstance(error, OSError) else "not UTF-8 text"
        raise InputError(f"password_file: {broker.password_file}: {problem}. Check the file.") from None


def _tls_context(tls: Tls) -> ssl.SSLContext:
    key, path = "ca_file", tls.ca_file
    try:
        context = ssl.create_default_context(cafile=tls.ca_file)
        if tls.cert_file is not None:
            key, path = "cert_file and key_file", tls.cert_file
            context.load_cert_chain(tls.cert_file, tls.key_file, password="")  # never prompt for one
    except OSError as error:
        raise InputError(f"tls: {key}: {path}: {error.strerror}. Give unencrypted PEM files.") from None
    if not tls.verify:
        context.check_hostname = False
        context.verify_mode = ssl.CERT_NONE
    return context
