"""What `sweep` and `reproduce` share: lists of numbers, where the work runs, and news of it."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from decimal import Decimal
from typing import TYPE_CHECKING, Annotated

from typer import BadParameter, Option

from mmcli.output import console, note
from mmcli.progress import progress

if TYPE_CHECKING:
    from mmlab import Progress

Workers = Annotated[int | None, Option(help="Local processes.  [default: one for each core]")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler instead.")]

MOST_VALUES = 1000
LOG_SECONDS = 10


def numbers(text: str, flag: str) -> list[float]:
    """Values with commas between them; each may be a range, FIRST:LAST or FIRST:STEP:LAST as in MATLAB."""
    try:
        return [float(value) for part in text.split(",") for value in _range(*map(Decimal, part.split(":")))]
    except (ArithmeticError, TypeError, ValueError) as error:
        raise BadParameter(
            f"Expected numbers such as 0,2,4 or a range such as 0:2:10 of at most {MOST_VALUES} values, "
            f"got {text!r:.60}.",
            param_hint=flag,
        ) from error


def whole_numbers(text: str | None, flag: str) -> list[int] | None:
    if text is None:
        return None
    values = numbers(text, flag)
    if not all(value.is_integer() for value in values):
        raise BadParameter(f"Expected whole numbers, got {text!r:.60}.", param_hint=flag)
    return [int(value) for value in values]


def _range(first: Decimal, *rest: Decimal) -> list[Decimal]:
    step, last = rest if len(rest) > 1 else (Decimal(1), *(rest or [first]))
    steps = (last - first) / step
    if not 0 <= steps < MOST_VALUES:
        raise ValueError("an empty or endless range")
    return [first + index * step for index in range(int(steps) + 1)]


@contextmanager
def reporting(description: str, *, resumable: bool) -> Iterator[Callable[["Progress"], None]]:
    """A bar on a terminal, and now and then a line in a log."""
    is_log = not console(stderr=True).is_terminal
    logged: float | None = None

    def report(state: "Progress") -> None:
        nonlocal logged
        if logged is None:
            logged = time.monotonic()
            if state.resumed:
                note(f"Resuming after {state.resumed:,} frames.")
        doing = f"Making {state.stage}" if state.stage else description
        bar.update(100 * state.fraction, description=doing if state.workers else "Waiting for workers")
        if is_log and (state.stage or time.monotonic() - logged >= LOG_SECONDS):
            logged = time.monotonic()
            note(f"{description}: {state}")

    try:
        with progress(description, 100) as bar:
            yield report
    except KeyboardInterrupt:
        note("Stopped. The same command resumes." if resumable else "Stopped. With --out a sweep can resume.")
        raise
