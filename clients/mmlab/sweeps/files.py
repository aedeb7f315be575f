"""Writing that never leaves half a file."""

import os
from pathlib import Path


def replace_file(path: Path, content: bytes) -> None:
    """After a crash, `path` holds either what it held or all of `content`."""
    path = path.resolve()
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        with draft.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        error.filename = str(path)
        raise
    finally:
        draft.unlink(missing_ok=True)
