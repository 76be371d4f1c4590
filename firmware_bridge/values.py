"""From what a device sends to the numbers that are published."""

import math
import struct
from collections.abc import Sequence

from edge.config.bridge import Point

_FLOAT32 = struct.Struct("<f")


def as_written(single: float) -> float:
    """A 32-bit float as a short decimal that stands for the same bits: 1.83, not 1.8300000429."""
    for digits in (6, 7, 8, 9):
        short = float(f"{single:.{digits}g}")
        if abs(short) < 3.4e38 and _FLOAT32.pack(short) == _FLOAT32.pack(single):
            return short
    return single


def scaled(raw: float, point: Point) -> float:
    if point.scale == 1 and point.offset == 0:
        return raw
    return float(f"{raw * point.scale + point.offset:.15g}")  # or 3 * 0.1 gives 0.30000000000000004


def burst_features(samples: Sequence[float], signal: str = "value", scale: float = 1.0) -> dict[str, float]:
    """RMS, peak, crest factor and kurtosis about the mean, which is gravity or bias and not vibration.

    `signal` itself is the RMS, so that a prior with one signal needs no mapping.
    """
    mean = math.fsum((sample - samples[0]) / len(samples) for sample in samples) + samples[0]
    peak = max(abs(sample - mean) for sample in samples)
    features = {"rms": 0.0, "peak": peak * abs(scale)}
    if peak > 0:
        squares = [((sample - mean) / peak) ** 2 for sample in samples]  # within 0 to 1: no overflow
        power = math.fsum(squares) / len(squares)
        features["rms"] = features["peak"] * math.sqrt(power)
        features["crest"] = 1 / math.sqrt(power)
        features["kurtosis"] = math.fsum(square**2 for square in squares) / len(squares) / power**2
    prefix = "" if signal == "value" else f"{signal}_"
    return {signal: features["rms"]} | {prefix + name: value for name, value in features.items()}
