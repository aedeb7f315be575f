"""Files that Octave itself wrote."""

import numpy as np
import pytest

from tests.mmcore.arrays.files import H, X, Y, assert_holds, read, refused

pytestmark = pytest.mark.octave

WORKSPACE = """
y = double(received); H = double(cube); X = sparse(double(signal));
note = sprintf('a\\n# name: y\\n# type: scalar\\n3'); rows = ['abc'; 'def']; nothing = ''; none = [];
settings.Y = ones(6, 3); settings.inner.y = -y; list = struct('Y', {1, 2}); bag = {1, 'a'; [1 2], settings};
flags = [true false]; steps = 1:3; counts = int16(reshape(1:18, 6, 3)); unit = eye(6); real_part = real(y);
"""


@pytest.mark.parametrize("flag", ["-text", "-v6", "-v7", "-hdf5"])
def test_a_workspace(flag, octave, tmp_path):
    extras = "f = @(t) t + y; g = @sin; singles = received;" if flag == "-text" else ""
    script = f"{WORKSPACE} {extras} clear received cube signal; save {flag} work.mat"
    octave(script, received=Y, cube=H.reshape(6, 5, 4), signal=X)
    file = (tmp_path / "work.mat").read_bytes()
    assert_holds(read(file, "YHX"), Y=Y, H=H, X=X)
    assert_holds(read(file, y_name="counts"), Y=np.arange(1, 19).reshape(3, 6).T)
    assert_holds(read(file, y_name="real_part"), Y=Y.real)
    assert_holds(read(file, y_name="settings.Y"), Y=np.ones((6, 3)))
    assert_holds(read(file, y_name="settings.inner.y"), Y=-Y)
    for name in ("list.Y", "bag.Y", "settings.y"):
        with refused(f"^Expected.*'{name}'"):
            read(file, y_name=name)
    for name in ("note", "settings", "flags", "bag", "none"):
        with refused(f"^Expected '{name}'"):
            read(file, y_name=name)
    if flag == "-text":
        assert_holds(read(file, y_name="singles"), Y=Y)
        assert_holds(read(file, y_name="unit"), Y=np.eye(6))


def test_tables_and_refused_formats(octave, tmp_path):
    script = """
    csvwrite('comma', Y); dlmwrite('tab', Y, '\\t'); dlmwrite('semicolon', Y, ';', 'newline', 'pc');
    R = real(Y); save -ascii -double ascii R; save -binary binary Y; save -v4 old Y; save -zip packed Y
    """
    octave(script, Y=Y.astype(complex))
    for name in ("comma", "tab", "semicolon"):
        assert_holds(read((tmp_path / name).read_bytes()), Y=Y)
    assert_holds(read((tmp_path / "ascii").read_bytes()), Y=Y.real, warning="only real")
    for name, advice in {"binary": "save -v7", "old": "save -v7", "packed": "unpack it"}.items():
        with refused(advice):
            read((tmp_path / name).read_bytes())
