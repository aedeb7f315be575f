"""Programs from the system's packages, which some tests need."""

import os
import shutil

import pytest


def require_program(*names):
    """The path of the first of these that is installed. With none, the test skips, or fails under CI."""
    search = os.pathsep.join([os.environ.get("PATH", ""), "/usr/sbin"])
    found = next(filter(None, (shutil.which(name, path=search) for name in names)), None)
    if found is None:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(f"{names[0]} is not installed")
    return found
