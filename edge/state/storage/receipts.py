"""The one way in which a redelivery is known: by the packet id and the checksum of a message.

A receipt is stored by the commit that stores what its message did, and so before the acknowledgement.
"""

import struct
import zlib

import numpy as np

from edge.life.record import shuffled, unshuffled
from edge.mqtt.packets import Message
from edge.state.storage.store import Store

RECALLED = 32_768  # more messages than a broker may have sent us without an acknowledgement
_RECEIPT = struct.Struct("<HI")
_TYPE = np.dtype((np.void, _RECEIPT.size))
_RING_BYTES = RECALLED * _RECEIPT.size


class Receipts:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._ring = bytearray()  # oldest first
        self._unread: int | None = store.seq  # the last commit of an earlier run, until those are needed
        self.unsaved = 0  # how many; the ledger saves them with the readings

    def is_repeat(self, message: Message) -> bool:
        """Return whether a message has been delivered before, and otherwise note it."""
        receipt = _RECEIPT.pack(message.mid, zlib.crc32(message.payload, zlib.crc32(message.topic.encode())))
        if message.dup and self._recalled().find(receipt, -_RING_BYTES) >= 0:
            return True
        self._ring += receipt
        self.unsaved += 1
        if len(self._ring) > 2 * _RING_BYTES:
            del self._ring[:-_RING_BYTES]
            self._unread = None
        return False

    def to_save(self) -> bytes:
        """Return the receipts for the next commit."""
        first = max(len(self._ring) - self.unsaved * _RECEIPT.size, 0)
        return shuffled(np.frombuffer(self._ring[first:], _TYPE))

    def _recalled(self) -> bytearray:
        if self._unread is not None:
            commits = self._store.journal(self._store.seq_before_last(RECALLED))
            earlier = (unshuffled(commit.receipts, _TYPE) for seq, commit in commits if seq <= self._unread)
            self._ring[:0] = b"".join(each.tobytes() for each in earlier)
            self._unread = None
        return self._ring
