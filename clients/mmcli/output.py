"""Printing. Results go to stdout and remarks to stderr, and text from outside stays text."""

import sys
from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Console
from rich.table import Table

# In a pipe or a file, each row stays on one line.
UNFOLDED_WIDTH = 10_000


def console(*, stderr: bool = False) -> Console:
    """A console that takes no string for markup."""
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False)


def printable(text: str) -> str:
    """Spell out line breaks and control characters, which a terminal would obey."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def note(text: str) -> None:
    """One line on stderr."""
    print(printable(text), file=sys.stderr, flush=True)


def print_table(columns: Sequence[str], rows: Iterable[Sequence[str]], *, labels: int = 1) -> None:
    """A table whose first `labels` columns are words, set left, and whose others are figures, set right."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for index, column in enumerate(columns):
        table.add_column(column, justify="left" if index < labels else "right", overflow="fold")
    for row in rows:
        table.add_row(*map(printable, row))
    output = console()
    if not output.is_terminal:
        output.width = UNFOLDED_WIDTH
    output.print(table)
