"""One asset's readings, as tables give them and as fitting and replay take them."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from edge.common.arrays import Floats
from edge.model.kernels.accept import LARGEST


@dataclass(frozen=True)
class Series:
    asset: str
    ages: Floats  # finite, not negative, strictly rising; of a table read `as_sent`, only finite
    values: Floats  # a row an age and a column a signal or condition; NaN where there was no reading
    failed: bool | None = None  # whether it failed at its last row, where the table says
    earlier_failures: tuple[float, ...] = ()  # ages that the table marks as failures, with rows after them
    # The epoch seconds of age 0, if dates gave the ages.
    start: float | None = field(default=None, compare=False)
    # The epoch seconds of each row or NaN, if a table read `as_sent` has dates beside its counter.
    times: Floats | None = field(default=None, compare=False)


def is_reading(values: Floats) -> NDArray[np.bool_]:
    """Which values are readings: not NaN, nor the huge number by which a device says that it has none."""
    return np.abs(values) < LARGEST
