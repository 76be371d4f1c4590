"""Thousands of assets outgrow the processor's cache, so each is fetched ahead of its turn."""

from edge.model.kernels import Array, kernel
from edge.model.kernels.records import AGES, ASSET, BINS, CELL, HISTORY

LINE = 64  # bytes


def _offset(record: Array, field: str) -> int:
    return int(record.fields[field][1])


_USED_ALWAYS = _offset(ASSET, "ages") + _offset(AGES, "mark_counter")
_HISTORY = _offset(ASSET, "history")
_FIRST_BIN = _HISTORY + _offset(HISTORY, "age")
_FIRST_CELL_BIN = _offset(CELL, "history")


def prefetch(array: Array, index: int, offset: int) -> None:
    """A hint that this byte of `array[index]` will be needed. Only `compiler` gives it any effect."""


@kernel
def fetch_ahead(assets: Array, cells: Array, slots: Array, index: int) -> None:
    if index + 4 < len(slots):
        slot = slots[index + 4]
        for offset in range(0, _USED_ALWAYS + LINE, LINE):
            prefetch(assets, slot, offset)
        prefetch(assets, slot, _HISTORY - 32)
        prefetch(assets, slot, _HISTORY + 16)
        prefetch(cells, slot, 0)
        prefetch(cells, slot, _FIRST_CELL_BIN)
        slot = slots[index + 2]  # whose newest bin is known by now
        used = assets[slot].history.used
        for column in range(3):
            prefetch(assets, slot, _FIRST_BIN + 8 * (column * BINS + used))
        prefetch(cells, slot, _FIRST_CELL_BIN + 4 * used)
