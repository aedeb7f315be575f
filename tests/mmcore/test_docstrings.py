import doctest
from importlib import import_module
from pathlib import Path

import pytest

import mmcore

ROOT = Path(mmcore.__file__).parent
WITH_EXAMPLES = [
    ".".join(path.relative_to(ROOT.parent).with_suffix("").parts)
    for path in sorted(ROOT.rglob("*.py"))
    if ">>> " in path.read_text(encoding="utf-8")
]


@pytest.mark.parametrize("module", WITH_EXAMPLES)
def test_examples_run(module):
    failed, attempted = doctest.testmod(import_module(module))
    assert attempted
    assert not failed
