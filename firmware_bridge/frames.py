"""The binary frame that sender/rulmon_frame.h writes. docs/bridge.md has its layout."""

import struct
import zlib
from array import array

from edge.config.bridge import Channel
from firmware_bridge.decoder import Decoder
from firmware_bridge.outlet import Outlet
from firmware_bridge.values import as_written, burst_features, scaled

VERSION = 1
_HEADER = struct.Struct("<BBBHI")  # version, kind, channel, sequence, age
_VALUE, _BURST = 0, 1
_WRAPPED = 0x80  # in the kind: the sequence number has wrapped since the device started
_NO_AGE = 0xFFFFFFFF


def cobs_decode(encoded: bytes) -> bytes:
    """Each block starts with the distance to the next zero. Gives nothing if the last block is cut short."""
    decoded, at = bytearray(), 0
    while at < len(encoded):
        size = encoded[at]
        decoded += encoded[at + 1 : at + size]
        at += size
        if size < 255 and at < len(encoded):
            decoded.append(0)
    return bytes(decoded) if at == len(encoded) else b""


class FrameDecoder(Decoder):
    delimiters = b"\0"
    longest = 1024

    def __init__(self, outlet: Outlet) -> None:
        super().__init__(outlet)
        outlet.counts.update(lost_frames=0, reboots=0)
        self._channels = {each.channel: each for each in outlet.source.channels or ()}
        self._last: tuple[bool, int] | None = None  # whether it had wrapped, and the sequence number
        self._bursts: dict[int, array[int] | None] = {}  # by channel; None while passing over a broken one

    def read(self, record: bytes) -> None:
        frame = cobs_decode(record)
        frame, crc = frame[:-4], int.from_bytes(frame[-4:], "little")
        if len(frame) < _HEADER.size or zlib.crc32(frame) != crc:
            self.outlet.skip("noise", f"{record[:40]!r} is not a frame. If this lasts, check baud and wiring")
            return
        version, kind, number, sequence, age = _HEADER.unpack_from(frame)
        if version != VERSION:
            self.outlet.skip("unsupported", f"the frame has version {version}. Upgrade rulmon")
            return
        self._follow(bool(kind & _WRAPPED), sequence)
        kind, body, when = kind & ~_WRAPPED, frame[_HEADER.size :], {} if age == _NO_AGE else {"age": age}
        if (channel := self._channels.get(number)) is None:
            self.outlet.skip("unknown_channel", f"channel {number} is not listed. Add it to 'channels'")
        elif kind == _VALUE and len(body) == 4:
            value = scaled(as_written(struct.unpack("<f", body)[0]), channel)
            self.outlet.put(channel.asset, {channel.signal: value}, when)
        elif kind == _BURST and len(body) >= 6 and len(body) % 2 == 0:
            self._gather(channel, body, when)
        else:
            self.outlet.skip("unsupported", f"a frame of kind {kind} with a body of {len(body)} bytes")

    def _follow(self, wrapped: bool, sequence: int) -> None:
        """Only a reboot clears the flag, or takes the number back while the flag is clear."""
        last, self._last = self._last, (wrapped, sequence)
        if last is None:
            return
        rebooted = not wrapped and self._last <= last
        lost = sequence if rebooted else (sequence - last[1] - 1) % 65536
        self.outlet.counts["reboots"] += rebooted
        self.outlet.counts["lost_frames"] += lost
        if rebooted or lost:  # or the start of one burst could be joined to the end of the next
            for number, samples in self._bursts.items():
                if samples is not None:
                    self._give_up(number)

    def _gather(self, channel: Channel, body: bytes, when: dict[str, int]) -> None:
        total, first, *part = struct.unpack(f"<HH{len(body) // 2 - 2}h", body)
        number = channel.channel
        if first == 0:
            if self._bursts.get(number):
                self._give_up(number)
            self._bursts[number] = array("h")
        samples = self._bursts.get(number, array("h"))
        if samples is not None and len(samples) == first and first + len(part) <= total:
            samples.extend(part)
            if len(samples) == total:
                self.outlet.put(channel.asset, burst_features(samples, channel.signal, channel.scale), when)
        elif samples is not None:
            self._give_up(number)
        if first + len(part) >= total:
            del self._bursts[number]

    def _give_up(self, number: int) -> None:
        self._bursts[number] = None
        self.outlet.skip("broken_burst", f"part of a burst on channel {number} is missing")
