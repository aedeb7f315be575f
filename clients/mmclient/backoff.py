"""How long to wait before the next try."""

import math
import random
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime

FIRST_SECONDS = 0.1
LONGEST_BACKOFF_SECONDS = 5.0
LONGEST_WAIT_SECONDS = 60.0

# Not the shared generator: programs that seed it alike would all come back at the same moment.
_jitter = random.SystemRandom()


def wait_before_retry(failures: int, retry_after: str | None) -> float | None:
    """Seconds to wait after this many failed tries, or None when the service asks for too long a wait."""
    asked = _seconds_asked(retry_after) if retry_after else 0.0
    if asked > LONGEST_WAIT_SECONDS:
        return None
    backoff = min(FIRST_SECONDS * 2.0 ** min(failures - 1, 32), LONGEST_BACKOFF_SECONDS)
    return asked + backoff * _jitter.uniform(0.5, 1)


def _seconds_asked(retry_after: str) -> float:
    """Retry-After holds seconds or a date. Anything else asks for nothing."""
    try:
        seconds = float(retry_after)
    except ValueError:
        try:
            seconds = (parsedate_to_datetime(retry_after) - datetime.now(UTC)).total_seconds()
        except (TypeError, ValueError):
            return 0.0
    return 0.0 if math.isnan(seconds) else max(seconds, 0.0)
