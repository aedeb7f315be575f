"""Progress bars. They are drawn on stderr, only on a terminal, and leave nothing behind."""

from collections.abc import Iterator
from contextlib import contextmanager

from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

from mmcli.output import console, printable


class Bar:
    """A handle on a running bar."""

    def __init__(self, display: Progress, description: str, total: float | None) -> None:
        self._display = display
        self._task = display.add_task(printable(description), total=total)

    def advance(self, steps: float = 1) -> None:
        self._display.advance(self._task, steps)

    def update(
        self, completed: float | None = None, total: float | None = None, *, description: str | None = None
    ) -> None:
        """Set what is given and keep the rest."""
        text = description and printable(description)
        self._display.update(self._task, completed=completed, total=total, description=text)


@contextmanager
def progress(description: str, total: float | None = None) -> Iterator[Bar]:
    """Show a bar with the time left while the block runs; with no total it only pulses."""
    terminal = console(stderr=True)
    display = Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        MofNCompleteColumn(),
        TimeRemainingColumn(),
        console=terminal,
        disable=not terminal.is_terminal,
        transient=True,
        refresh_per_second=4,
        # Rich would send stdout through this console, and so results to stderr.
        redirect_stdout=False,
    )
    with display:
        yield Bar(display, description, total)
