"""A matrix as CSV or plain text, with whatever titles, headings and row labels came with it."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mmcore.arrays.cells import SPACE, find_delimiter, split, to_number
from mmcore.arrays.context import TOKEN_BYTES, UNNAMED, Array, Context, Variables, quote
from mmcore.errors import InputError

BINARY = re.compile(rb"[\0-\x08\x0e-\x19\x1b-\x1f]")
BLANK = ' \t,;|"\f\x1a\xa0\ufeff'
PUNCTUATION = str.maketrans({"\N{MINUS SIGN}": "-", "\xa0": " ", "\x1a": "", "\ufeff": ""})
LINE_END = re.compile(r"\r*\n|\r")
COMMON_FACTOR = re.compile(r"1\.0+e[+-]\d+ *\*")
PART_HEADING = re.compile(r"(?<![a-z])(im|imag|imaginary|q)(?![a-z])", re.IGNORECASE)


class Row(NamedTuple):
    line: int
    cells: list[str]
    values: list[complex | None]

    @property
    def numbers(self) -> int:
        return len(self.values) - self.values.count(None)


def variables(data: bytes, context: Context) -> Variables | None:
    """The file's one matrix, or None if it is no table of numbers."""
    if BINARY.search(data):
        return None
    # The text is held whole, as lines and as cells, and a cell becomes two objects.
    context.spend(3 * len(data), "the text table")
    context.spend(sum(map(data.count, b",;|\t \r\n")) * 2 * TOKEN_BYTES, "the text table")
    # Titles may be in any code page, but numbers are the same in all of them.
    text = data.decode(errors="replace")
    text = text.replace("\x1a", "") if text.isascii() else text.translate(PUNCTUATION)
    lines = {
        number: line
        for number, line in enumerate(LINE_END.split(text), 1)
        if line.strip(BLANK) and not line.lstrip(BLANK).startswith(("#", "%"))
    }
    delimiter = find_delimiter(list(lines.values()), context.options.decimal)
    split_lines = ((number, split(line, delimiter)) for number, line in lines.items())
    rows = [Row(number, cells, list(map(to_number, cells))) for number, cells in split_lines if cells]
    if not any(0 < len(row.cells) - row.cells.count("") <= 2 * row.numbers for row in rows[-3:]):
        return None
    return {UNNAMED: lambda: _matrix(rows, delimiter, text[-1] in "\r\n", context)}


def _matrix(rows: list[Row], delimiter: str, ends_line: bool, context: Context) -> Array:
    if factor := next((row for row in rows if COMMON_FACTOR.fullmatch("".join(row.cells))), None):
        raise InputError(f"Expected full values, got a display with a common factor on line {factor.line}.")
    last = max(reversed(rows[-3:]), key=lambda row: row.numbers)
    first = next(index for index, row in enumerate(rows) if not _is_title(row, last))
    titles, rows = rows[:first], rows[first:]
    if len(rows) > 1 and _is_numbered_heading(rows):
        titles, rows = [*titles, rows[0]], rows[1:]
    heading = titles[-1].cells if titles else []
    rows = _without_labels(rows, heading, context)
    _check_cells(rows, context.options.decimal)
    matrix = np.array([row.values for row in rows], np.complex128)
    imaginary = np.array([[cell[-1] in "ijIJ)" for cell in row.cells] for row in rows])
    if (
        not ends_line
        and imaginary.size > 1
        and imaginary.sum() == imaginary.size - 1
        and not imaginary[-1, -1]
    ):
        raise InputError(f"Expected a complex number last, got {quote(rows[-1].cells[-1])}; it is cut short.")
    # A format such as "%f %+fi" writes each number as two words.
    paired = len(imaginary.T) % 2 == 0 and imaginary[:, 1::2].all() and not imaginary[:, ::2].any()
    if delimiter == SPACE and paired and not matrix[:, 1::2].real.any():
        return np.asarray(matrix[:, ::2] + matrix[:, 1::2])
    if not imaginary.any():
        if len(heading) >= len(matrix.T) > 1 and any(map(PART_HEADING.search, heading)):
            raise InputError(
                f"Expected complex numbers such as 1+2j, got separate parts under {quote(' '.join(heading))}."
            )
        context.warnings.append(
            "The text table holds only real numbers and was read as such; write complex ones as 1+2j or 1+2i."
        )
    return matrix


def _is_title(row: Row, last: Row) -> bool:
    """Whether a line above the numbers is words, and not a row of numbers with a slip in it."""
    words = [cell for cell, value in zip(row.cells, row.values, strict=True) if cell and value is None]
    if not row.numbers:
        return True
    if not words or len(row.cells) == len(last.cells):
        return False
    return row.values[0] is None or row.numbers < last.numbers


def _counts(cells: Sequence[str]) -> bool:
    """Whether the cells are 0, 1, 2, ... or 1, 2, 3, ..."""
    return bool(cells) and any(all(cell == str(n) for n, cell in enumerate(cells, start)) for start in (0, 1))


def _whole_numbers(rows: Sequence[Row], first_column: int = 0) -> bool:
    return all(cell.lstrip("-").isdigit() for row in rows for cell in row.cells[first_column:])


def _is_numbered_heading(rows: Sequence[Row]) -> bool:
    """pandas heads its columns 0, 1, 2, ..., after a blank or a name if it also writes an index."""
    cells = rows[0].cells
    if rows[0].values[0] is None:
        return _counts(cells[1:]) and (rows[1].values[0] is not None or not _whole_numbers(rows[1:], 1))
    return _counts(cells) and not _whole_numbers(rows[1:])


def _without_labels(rows: list[Row], heading: Sequence[str], context: Context) -> list[Row]:
    """Drop empty margins and a first column that names or numbers the rows."""
    margin = min(next(index for index, cell in enumerate(row.cells) if cell) for row in rows)
    labels = [row.cells[margin] for row in rows]
    if all(len(row.cells) > margin + 1 for row in rows):
        named = all(row.values[margin] is None for row in rows) and len(set(labels)) > 1
        blank_corner = len(heading) == len(rows[0].cells) and not heading[margin]
        if named or blank_corner:
            margin += 1
        elif len(rows) > 1 and _counts(labels) and not _whole_numbers(rows, margin):
            context.warnings.append("The first column counts the rows, and was left out.")
            margin += 1
    return [Row(row.line, row.cells[margin:], row.values[margin:]) for row in rows]


def _check_cells(rows: Sequence[Row], decimal: str | None) -> None:
    for row in rows:
        if None in row.values:
            cell = row.cells[row.values.index(None)]
            got = quote(cell) if cell else "an empty cell"
            raise InputError(f"Expected a number such as 1.5, 1+2j or 1+2i, got {got} on line {row.line}.")
        if len(row.cells) != len(rows[0].cells):
            raise InputError(
                f"Expected {len(rows[0].cells)} numbers on line {row.line} as on line {rows[0].line}, "
                f"got {len(row.cells)}."
            )
    # With both marks in one table, one of them groups thousands.
    marks = {"point": ".", "comma": ","}
    used = {
        name: next((row for row in rows if mark in "".join(row.cells)), None) for name, mark in marks.items()
    }
    decimal = decimal or ("point" if used["point"] else "comma")
    for name, stray in used.items():
        if stray and name != decimal:
            cell = next(cell for cell in stray.cells if marks[name] in cell)
            raise InputError(
                f"Expected a decimal {decimal} throughout and no thousands separator, "
                f"got {quote(cell)} on line {stray.line}."
            )
