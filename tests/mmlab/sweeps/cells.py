"""A small cell and helpers for the sweep tests. Worker processes import this module."""

import os
import signal
import time
from contextlib import suppress
from pathlib import Path

from mmcore import Scenario
from mmcore.baselines import BASELINES

CELL = Scenario(devices=30, active=4, antennas=24, slots=4, snr_db=0)
GENIE = BASELINES["genie"].receiver


def dying_once(marker: Path):
    """The genie, but that the first worker to call it is killed."""

    def detector(frame):
        with suppress(FileExistsError):
            marker.touch(exist_ok=False)
            os.kill(os.getpid(), signal.SIGKILL)
        return GENIE(frame)

    return detector


def wait_for(condition, seconds=300):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.05)


def has_saved_frames(checkpoint: Path):
    return checkpoint.exists() and "counts" in checkpoint.read_text()
