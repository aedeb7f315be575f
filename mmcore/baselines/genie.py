"""The genie bound: no receiver that has to find the devices and their interference can do better."""

import numpy as np

from mmcore.baselines import decisions
from mmcore.detection import Detection
from mmcore.frame import Frame


def genie(frame: Frame) -> Detection:
    """Decide each active device with all the others removed exactly; decode too if there is a code."""
    truth, modulation = decisions.truth_of(frame, "genie"), frame.modulation
    own = modulation.columns_of(truth.active)
    columns, signal = frame.channel.columns[own], modulation.to_signal(truth.symbols)
    noise = frame.received - columns.T @ signal
    blocks = columns.reshape(-1, modulation.patterns, frame.channel.antennas)
    alone = blocks.conj() @ blocks.swapaxes(1, 2) @ signal.reshape(-1, modulation.patterns, frame.slots)
    matched = decisions.correlate(columns, noise) + np.reshape(alone, signal.shape)
    variance = max(truth.noise_variance, frame.noise_floor)
    return decisions.oracle_detection(
        frame, "genie", truth, matched / variance, frame.channel.gains[own] / variance
    )
