"""The page at `/`, and the statistics of recent frames behind it."""

from mmservice.dashboard.recorder import Recorder
from mmservice.dashboard.routes import router

__all__ = ["Recorder", "router"]
