"""What a block of 25,600 samples costs, from its message to its reading: python -m benchmarks.waveform

On an AMD EPYC, its velocity takes 3.2 ms from a list and 2.1 ms from base64, which is 21 and 14 times one FFT
of the block. All five signals, a band and two lines take 5.2 and 4.8 ms.
"""

import base64
import time
import timeit
from collections.abc import Callable
from functools import partial

import msgspec
import numpy as np

from edge.config.failure_modes import load_failure_modes
from edge.config.stream import StreamConfig
from edge.intake.formats.births import Births
from edge.intake.formats.sparkplug_host import SparkplugHost
from edge.intake.reading import Reading
from edge.intake.router import Router
from edge.intake.stream import Stream
from edge.mqtt.packets import Message

RATE = 25_600
WAVEFORM = {"rate": RATE, "bands": {"gears": [2000, 4000]}, "lines": {"outer": 107.3, "inner": 162.2}}
SIGNALS = {
    "velocity": ["velocity"],
    "all five, a band and two lines": [
        "velocity",
        "rms",
        "peak",
        "crest",
        "kurtosis",
        "gears",
        "outer",
        "inner",
    ],
}


def seconds_for(work: Callable[[], object]) -> float:
    """The least CPU time of several tries."""
    return min(timeit.repeat(work, timer=time.process_time, number=20, repeat=7)) / 20


def cost(field: object, signals: list[str]) -> float:
    keys = {"payload": {"waveform": WAVEFORM}, "signals": {name: {"direction": "up"} for name in signals}}
    config = msgspec.convert({"topic": "{asset}"} | keys, StreamConfig)
    router = Router([Stream(config, load_failure_modes(config))], SparkplugHost(Births({})))
    message = Message("fan", msgspec.json.encode({"time": time.time(), "value": field}), 1, False, False)
    read = partial(router.read, router.route("fan"), message)
    [(_, reading)] = read()
    assert isinstance(reading, Reading)
    return seconds_for(read)


def main() -> None:
    samples = np.random.default_rng(0).normal(1, 0.3, RATE).round(4)
    forms = {"a list": samples.tolist(), "base64": base64.b64encode(samples.astype("<f4").tobytes()).decode()}
    one_fft = seconds_for(lambda: np.fft.rfft(samples))
    print("| sent as | signals | CPU | against one FFT of the block |\n|---|---|---|---|")
    for form, field in forms.items():
        for label, signals in SIGNALS.items():
            seconds = cost(field, signals)
            print(f"| {form} | {label} | {seconds * 1000:.1f} ms | {seconds / one_fft:.0f} x |")


if __name__ == "__main__":
    main()
