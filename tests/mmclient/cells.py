"""Small cells in which a sound receiver makes no errors."""

from dataclasses import replace

from mmcore.coding.packet import PacketCode
from mmcore.scenario import Scenario

CELL = Scenario(devices=40, active=4, antennas=48, snr_db=20)
CODED_CELL = replace(CELL, code=PacketCode(crc="crc16"))
