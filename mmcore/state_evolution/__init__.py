"""State evolution: what DS-AMP's error rates will be, without simulating it."""

from mmcore.state_evolution.prediction import Prediction, predict

__all__ = ["Prediction", "predict"]
