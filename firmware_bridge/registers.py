"""Which Modbus registers to ask for in one go, and what their words mean."""

import struct
from collections.abc import Sequence
from dataclasses import dataclass

from edge.config.bridge import Register, Source, Table
from firmware_bridge.values import as_written, scaled

MAX_WORDS = 125  # in one read, by the Modbus specification
_CODES = {"int": "hiq", "uint": "HIQ", "float": "efd"}  # struct's, for 1, 2 and 4 words


@dataclass
class Block:
    table: Table
    start: int
    count: int
    registers: list[Register]

    def __str__(self) -> str:
        return f"{self.table} addresses {self.start} to {self.start + self.count - 1}"


def plan_reads(source: Source) -> list[Block]:
    """As few reads as `max_gap` allows. No value is split, so its halves are from one instant."""
    blocks: list[Block] = []
    for register in sorted(source.registers or (), key=Register.place):
        table, start = register.place()
        last = blocks[-1] if blocks else None
        if (
            last is None
            or last.table != table
            or start > last.start + last.count + source.max_gap
            or start + register.words > last.start + MAX_WORDS
        ):
            blocks.append(last := Block(table, start, 0, []))
        last.count = max(last.count, start + register.words - last.start)
        last.registers.append(register)
    return blocks


def decode(register: Register, block: Block, answer: Sequence[int], source: Source) -> float:
    at = register.place()[1] - block.start
    words = answer[at : at + register.words][:: 1 if source.word_order == "big" else -1]
    code = _CODES[register.type[:-2]][register.words // 2]
    [raw] = struct.unpack(">" + code, b"".join(word.to_bytes(2, source.byte_order) for word in words))
    return scaled(as_written(raw) if register.type == "float32" else raw, register)
