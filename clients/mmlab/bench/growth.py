"""How time and memory grow with the number of devices and of slots."""

import math
import tracemalloc
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

from mmcore import PreparedChannel, Scenario, detect
from mmlab.bench.timing import Bench

FRAMES = 20


@dataclass(frozen=True)
class Growth:
    """`peak_megabytes` is the most that preparing the channel and detecting one frame allocate."""

    devices: int
    slots: int
    milliseconds: float
    peak_megabytes: float


def measure_growth(budget: float, seed: int) -> Iterator[Growth]:
    """`auto` at the default size, at ten times K and at ten times J."""
    for devices, slots in ((500, 12), (5000, 12), (500, 120)):
        bench = Bench(Scenario(devices=devices, slots=slots, snr_db=8), math.ceil(FRAMES * budget), seed)
        timing = bench.time(partial(detect, channel=bench.channel))
        # The kernels allocate nothing themselves, so NumPy's allocations are all there is.
        tracemalloc.start()
        try:
            detect(bench.frames[0].received, PreparedChannel(bench.matrix))
            peak = tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()
        yield Growth(devices, slots, timing.milliseconds, peak / 1e6)
