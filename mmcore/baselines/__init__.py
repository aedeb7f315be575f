"""The paper's comparison algorithms. Each is a receiver that `mmcore.detect` takes as its `algorithm`."""

from mmcore.baselines.registry import BASELINES, Baseline
from mmcore.baselines.trial import Trial

__all__ = ["BASELINES", "Baseline", "Trial"]
