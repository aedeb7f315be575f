"""Errors as one line each."""

from typing import NamedTuple

import typer


class Failure(NamedTuple):
    message: str
    status: int = 1


def explain(error: Exception) -> Failure | None:
    """What to tell the user, or None for a fault in mmaccess itself."""
    if isinstance(error, typer.TyperException):
        context = getattr(error, "ctx", None)
        sentence = " ".join(error.format_message().split())
        stop = "" if sentence.endswith((".", "?", ")")) else "."
        hint = f" See '{context.command_path} --help'." if context else ""
        return Failure(sentence + stop + hint, error.exit_code)
    if isinstance(error, MemoryError):
        return Failure(f"Not enough memory. {error}".strip())

    from mmcore.errors import MmaccessError

    if isinstance(error, MmaccessError):
        return Failure(str(error))
    if isinstance(error, OSError):
        cause = error.strerror or str(error)
        return Failure(f"{cause}: {error.filename}" if error.filename else cause)
    return None
