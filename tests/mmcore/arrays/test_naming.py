import numpy as np
import pytest

from tests.mmcore.arrays.files import H, X, Y, assert_holds, mat, npy, npz, read, refused


def test_lower_case_names():
    assert_holds(read(mat(y=Y, h=H), "Y", "H"), Y=Y, H=H)


def test_both_cases_of_a_name():
    file = mat(y=-Y, Y=Y)
    assert_holds(read(file), Y=Y, warning="both Y and y")
    assert_holds(read(file, y_name="y"), Y=-Y)


@pytest.mark.parametrize("handle", [1.0, "figure"])
def test_an_h_that_is_no_channel_does_not_hide_the_stored_one(handle):
    assert_holds(read(mat(Y=Y, h=handle), "Y", "H"), Y=Y, warning="h was not taken")
    with refused("^Expected"):
        read(mat(Y=Y, H=handle), "Y", "H")


def test_other_names_need_the_option():
    file = npz(rx=Y, chan=H)
    with refused("named Y, got 'rx', 'chan'; the option y_name"):
        read(file)
    assert_holds(read(file, "Y", "H", y_name="rx", h_name="chan"), Y=Y, H=H)
    with refused("named 'chn'"):
        read(file, "Y", "H", y_name="rx", h_name="chn")


def test_an_empty_name_leaves_the_channel_unread():
    assert_holds(read(npz(Y=Y, H=H), "Y", "H", h_name=""), Y=Y)


def test_a_channel_is_never_taken_for_a_frame():
    for source in (npz(H=H), {"Y": npz(H=H)}, {"H": npy(H)}):
        with refused("named Y"):
            read(source, "Y", "H")


def test_one_unnamed_array_cannot_be_two():
    with refused("Y and H by name, got one unnamed array"):
        read(npy(Y), "YH")


def test_parts():
    assert_holds(read({"Y": npy(Y), "x": mat(pilots=X)}, "YX"), Y=Y, X=X)
    assert_holds(read({"file": npz(Y=Y, H=H)}, "YH"), Y=Y, H=H)
    assert_holds(read({"file": npz(Y=Y, H=-H), "H": npy(H)}, "YH"), Y=Y, H=H)
    assert_holds(read({"file": npy(Y)}, "Y", "H"), Y=Y)


@pytest.mark.parametrize(
    ("parts", "words"),
    [
        ({"Y": npy(Y), "HH": npy(H)}, "got 'HH' as well"),
        ({"Y": npy(Y), "y": npy(Y)}, "got 'y' as well"),
        ({"Y": npy(Y), "X": npy(X)}, "got 'X' as well"),
        ({"a": npy(Y), "b": npy(H)}, "more than one"),
        ({"a": npz(Y=Y), "b": npz(Y=-Y)}, "more than one"),
        ({"Y": npy(Y), "H": npy(H)[:-1]}, "cut short.*the file for 'H'"),
        ({}, "got nothing"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_no_part_is_ignored(parts, words):
    with refused(words):
        read(parts, "Y", "H")


def test_names_from_a_file_stay_short_and_harmless():
    with refused("and more") as caught:
        read(npz(**{f"\x1b[2J\n{n}" + "x" * 500: np.ones(1) for n in range(40)}))
    assert str(caught.value).isprintable()
    assert len(str(caught.value)) < 1000
