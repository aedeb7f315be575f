"""From a receiver's decisions to its result."""

from mmcore.detection import Detection
from mmcore.dtypes import Bits, Integers, Real
from mmcore.frame import Frame
from mmcore.kernels.evidence import Decisions


def conclude(
    frame: Frame,
    algorithm: str,
    active: Integers,
    decisions: Decisions,
    *,
    activity: Real,
    noise_variance: float,
    iterations: int,
    packets: Bits | None = None,
    warnings: tuple[str, ...] = (),
) -> Detection:
    """On a coded frame, decode unless `packets` are given, and re-encode the packets that check."""
    code, symbols = frame.code, decisions.symbols
    payloads = verified = None
    if code is not None:
        packets = code.decode(decisions.llrs, frame.modulation) if packets is None else packets
        payloads, verified = code.unpack(packets), code.check(packets)
        symbols = symbols.copy()
        symbols[verified] = code.modulate(packets[verified], frame.modulation)
    return Detection(
        algorithm=algorithm,
        active=active,
        symbols=symbols,
        activity=activity,
        noise_variance=noise_variance,
        iterations=iterations,
        llrs=decisions.llrs if frame.soft else None,
        payloads=payloads,
        verified=verified,
        warnings=warnings,
    )
