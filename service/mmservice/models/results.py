"""The answers of the channel and detection routes.

They describe answers and do not build them: checking a result again would cost as much as finding it.
"""

from mmservice.models.base import Output


class ComplexList(Output):
    real: list[float]
    imag: list[float]


class Device(Output):
    device: int
    activity: float
    """The receiver's own indicator, before any min-max step."""
    symbols: list[int]
    """A label for each slot: pattern·M + point. Re-encoded for a verified packet."""
    bits: str
    """The labels' bits, most significant first."""
    payload: str | None
    """The packet without signature and CRC. Null when uncoded."""
    verified: bool | None
    """Whether the packet passed every check it carries. Null when uncoded."""
    llrs: list[list[float]] | None = None
    """With `soft`: J x η values of ln P(0)/P(1)."""
    equalised: ComplexList | None = None
    """With `equalised`: the received point in each slot."""


class Result(Output):
    """Who sent, and what."""

    algorithm: str
    """The receiver that ran."""
    active: list[int]
    devices: list[Device]
    noise_variance: float
    """In the units of Y."""
    iterations: int
    channel_version: int | None
    """The version after the request. Null where there is no station."""
    warnings: list[str]
    activity: list[float] | None = None
    """With `soft`: the indicator of all K devices."""
    constellation: ComplexList | None = None
    """With `equalised`: the points that devices send, by label."""


class ChannelVersion(Output):
    channel_version: int
    warnings: list[str] | None = None
    """Present only if reading the file gave any."""


class ChannelUpdate(Output):
    channel_version: int
    updated: list[int]
    """The devices whose channels changed."""
    warnings: list[str]


class Acquisition(Output):
    active: list[int]
    """The devices whose preambles were heard, and whose channels are now stored."""
    channel_version: int
    warnings: list[str]


class ChannelStatus(Output):
    """One entry for each of the K devices."""

    channel_version: int
    known: list[bool]
    """Whether the device has a channel."""
    error_variance: list[float]
    """Mean over the device's columns, as a share of their power: 0 is exact and 1 is unknown."""
    age: list[int]
    """Frames since the device's channel was last written."""


class Status(Output):
    status: str


class Problem(Output):
    """An RFC 9457 problem document."""

    type: str
    title: str
    status: int
    detail: str
    """What was expected, and what came."""
