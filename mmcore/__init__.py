"""Grant-free massive access with media modulation: receivers, channel tracking and simulation."""

from mmcore.channel import ChannelModel
from mmcore.coding.packet import PacketCode
from mmcore.detection import Detection
from mmcore.errors import InputError, MmaccessError
from mmcore.frame import Frame
from mmcore.metrics import ErrorCounts, count_errors, nmse
from mmcore.modulation import Modulation
from mmcore.prepared import PreparedChannel
from mmcore.receive import ALGORITHMS, detect
from mmcore.scenario import Scenario
from mmcore.transmitter import Transmission

__all__ = [
    "ALGORITHMS",
    "ChannelModel",
    "Detection",
    "ErrorCounts",
    "Frame",
    "InputError",
    "MmaccessError",
    "Modulation",
    "PacketCode",
    "PreparedChannel",
    "Scenario",
    "Transmission",
    "count_errors",
    "detect",
    "nmse",
]
