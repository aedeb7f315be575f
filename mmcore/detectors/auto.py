"""`auto`: the best receiver for this channel and this frame."""

from mmcore.detection import Detection
from mmcore.detectors.block_ep import block_ep
from mmcore.detectors.diagnosis import UNEXPLAINED
from mmcore.detectors.frame_amp import DIVERGED, frame_amp
from mmcore.frame import Frame
from mmcore.prepared import PreparedChannel

# AMP rests on sums over many antennas. Below this, EP is better and costs little.
LEAST_ANTENNAS_FOR_AMP = 48
# Mean |cos|² is 1/Nr for independent entries. These are the most it may be between devices, as a factor
# on that, and between a device's own columns, as an excess.
MOST_COHERENCE_ACROSS = 1.5
MOST_COHERENCE_WITHIN = 0.015


def suits_amp(channel: PreparedChannel) -> bool:
    """Whether the entries of H are near enough to independent."""
    across, within = channel.coherence
    return (
        channel.antennas >= LEAST_ANTENNAS_FOR_AMP
        and across * channel.antennas < MOST_COHERENCE_ACROSS
        and within - 1 / channel.antennas < MOST_COHERENCE_WITHIN
    )


def auto(frame: Frame) -> Detection:
    """`frame-amp` where it suits the channel; `block-ep` elsewhere, and when `frame-amp` goes astray."""
    if not suits_amp(frame.channel):
        return block_ep(frame)
    found = frame_amp(frame)
    if not any(warning.startswith((DIVERGED, UNEXPLAINED)) for warning in found.warnings):
        return found
    second = block_ep(frame)
    return second if len(second.warnings) < len(found.warnings) else found
