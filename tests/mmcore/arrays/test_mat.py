from contextlib import suppress
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
from scipy.sparse import csc_array

from mmcore.errors import InputError, LimitError, UnknownFormatError
from tests.mmcore.arrays.files import (
    H,
    X,
    Y,
    assert_holds,
    hdf5,
    mat,
    mat73,
    noise,
    octave_text,
    pairs,
    read,
    refused,
    written,
)

# SciPy's own test files were saved by MATLAB 6.1 to 7.4, on machines of both byte orders.
SAVED_BY_MATLAB = Path(scipy.io.matlab.__file__).parent / "tests" / "data"
NUMERIC = ("double", "complex", "matrix", "minus", "3dmatrix", "sparse", "sparsecomplex", "sparsefloat")
WRITERS = {"v6": mat, "v7": lambda **variables: mat(compressed=True, **variables), "v7.3": mat73}
every_version = pytest.mark.parametrize("write", WRITERS.values(), ids=WRITERS)


@every_version
def test_a_whole_workspace(write):
    others = {"note": "run 7", "settings": {"Y": np.ones((6, 3))}, "big": np.zeros((300, 300))}
    file = write(**others, y=Y.astype(complex), chan=H.reshape(6, 5, 4), X=csc_array(X))
    # The limit shows that `big` is never unpacked.
    assert_holds(read(file, "YHX", h_name="chan", max_bytes=100_000), Y=Y, H=H, X=X)


@every_version
def test_real_values_and_an_all_zero_sparse_matrix(write):
    assert_holds(read(write(Y=Y.real, X=csc_array(X.shape)), "YX"), Y=Y.real, X=0 * X)


@every_version
@pytest.mark.parametrize(("value", "words"), [("hello", "text"), ({"a": np.ones(2)}, "a struct")])
def test_variables_that_are_not_numbers(write, value, words):
    with refused(f"'Y'.*got {words}"):
        read(write(Y=value))


@every_version
def test_a_dotted_name_reaches_into_a_struct(write):
    fields = {"snr": 3.0, "rx": Y, "H": H}
    file = write(
        frame={name: pairs(np.transpose(a)) for name, a in fields.items()} if write is mat73 else fields
    )
    assert_holds(read(file, "YH", y_name="frame.rx", h_name="frame.H"), Y=Y, H=H)
    with refused("y_name says which variable, or struct.field"):
        read(file)
    for name in ("frame.Y", "frame.", "frame.rx.more"):
        with refused("no such field"):
            read(file, y_name=name)
    with refused("once unpacked", LimitError):
        read(file, "H", h_name="frame.H", max_bytes=500)


def test_a_nested_struct_that_matlab_saved():
    file = (SAVED_BY_MATLAB / "teststructnest_7.4_GLNX86.mat").read_bytes()
    assert_holds(read(file, sizes={}, y_name="teststructnest.one"), Y=[[1]])
    with refused("got text"):
        read(file, y_name="teststructnest.two.three")


def test_no_damaged_struct_escapes_as_another_error():
    file = mat(frame={"a": 1, "Y": Y})
    for place in range(128, len(file) - Y.nbytes):
        for byte in (b"\0", b"\xff"):
            with suppress(InputError):
                assert (
                    read(file[:place] + byte + file[place + 1 :], y_name="frame.Y").matrices["Y"].shape
                    == Y.shape
                )


def test_logical_empty_and_cell_variables():
    for value, words in ((Y.real > 0, "logical"), (np.zeros((0, 0)), "0 x 0"), (Y.astype(object), "cell")):
        with refused(words):
            read(mat(Y=value))


@every_version
def test_sparse_indices_are_not_trusted(write):
    broken = csc_array(X)
    broken.indices[-1] = 10**6
    with refused("indices"):
        read(write(Y=Y, X=broken), "YX")


@pytest.mark.parametrize("kind", NUMERIC)
def test_files_that_matlab_saved_read_as_scipy_reads_them(kind):
    paths = sorted(SAVED_BY_MATLAB.glob(f"test{kind}_[67]*.mat"))
    assert paths
    for path in paths:
        expected = scipy.io.loadmat(path, spmatrix=False)[name := f"test{kind}"]
        expected = expected.toarray() if "sparse" in kind else expected
        found = read(path.read_bytes(), "H", sizes={}, h_name=name, h_layout="shared")
        assert_holds(found, H=expected.reshape(len(expected), -1))


def test_a_v73_file_that_matlab_saved():
    file = (SAVED_BY_MATLAB / "testhdf5_7.4_GLNX86.mat").read_bytes()
    assert_holds(read(file, sizes={}, y_name="testdouble"), Y=[np.arange(9) * np.pi / 4])


@pytest.mark.parametrize("kind", ["func", "object", "structnest", "cellnest", "unicode"])
def test_matlabs_other_classes_are_stepped_over(kind):
    file = (SAVED_BY_MATLAB / f"test{kind}_7.4_GLNX86.mat").read_bytes()
    assert_holds(read(file + mat(Y=Y)[128:]), Y=Y)


@pytest.mark.parametrize("compressed", [False, True])
def test_no_cut_file_is_read(compressed):
    file = mat(Y=Y, compressed=compressed)
    for length in range(len(file)):
        with refused("^Expected"):
            read(file[:length])


def test_a_wrong_checksum_is_noticed():
    file = mat(Y=Y, compressed=True)
    with refused("damaged"):
        read(file[:-1] + bytes([file[-1] ^ 1]))


def test_version_4_is_refused_with_the_way_to_save():
    with refused("save -v7", UnknownFormatError):
        read(written(scipy.io.savemat, {"Y": Y}, format="4"))


def test_plain_hdf5_keeps_its_axes():
    assert_holds(read(hdf5(lambda root: root.update(Y=Y, H=H)), "YH"), Y=Y, H=H)


def test_matlabs_complex_pairs_mean_reversed_axes_without_its_header_and_attributes():
    square = noise(6, 6)
    file = hdf5(lambda root: root.update(Y=pairs(square.T), H=pairs(H.reshape(6, 5, 4).T)))
    assert_holds(read(file, "YH"), Y=square, H=H)


def test_a_cut_v73_file():
    with refused("cut short"):
        read(mat73(Y=Y)[:-100])


def virtual(root, folder):
    layout = h5py.VirtualLayout(Y.shape, Y.dtype)
    layout[:] = h5py.VirtualSource(folder / "other.h5", "Y", Y.shape)
    root.create_virtual_dataset("Y", layout)


def through_a_soft_link(root, folder):
    root.update(door=h5py.ExternalLink(folder / "other.h5", "/"), Y=h5py.SoftLink("/door/Y"))


def within_a_sparse_matrix(root, folder):
    root.create_group("Y").attrs["MATLAB_sparse"] = 6
    root["Y/jc"] = h5py.ExternalLink(folder / "other.h5", "Y")


ESCAPES = {
    "link": lambda root, folder: root.update(Y=h5py.ExternalLink(folder / "other.h5", "Y")),
    "soft link": through_a_soft_link,
    "sparse": within_a_sparse_matrix,
    "storage": lambda root, folder: root.create_dataset("Y", Y.shape, Y.dtype, external=str(folder / "raw")),
    "virtual": virtual,
    "plugin": lambda root, _: root.create_dataset(
        "Y", (6, 3), "f4", compression=32001, allow_unknown_filter=True
    ),
}


@pytest.mark.parametrize("escape", ESCAPES.values(), ids=ESCAPES)
def test_hdf5_cannot_reach_outside_itself(escape, tmp_path):
    (tmp_path / "other.h5").write_bytes(hdf5(lambda root: root.update(Y=Y)))
    (tmp_path / "raw").write_bytes(Y.tobytes())
    with refused("never followed|never read|compression other than"):
        read(hdf5(lambda root: escape(root, tmp_path)))


@pytest.mark.parametrize("name", ["frame.door.Y", "frame.door/Y"])
def test_a_dotted_name_cannot_cross_a_link(name, tmp_path):
    (tmp_path / "other.h5").write_bytes(hdf5(lambda root: root.update(Y=Y)))
    file = hdf5(lambda root: root.update({"frame/door": h5py.ExternalLink(tmp_path / "other.h5", "/")}))
    with refused("never followed|no such field"):
        read(file, y_name=name)


def test_a_dataset_that_was_never_written_is_not_read_as_zeros():
    with refused("never written"):
        read(hdf5(lambda root: root.create_dataset("Y", (6, 3), "f4")))


def test_octave_text_takes_only_top_level_variables():
    struct = b"# name: s\n# type: scalar struct\n# ndims: 2\n 1 1\n# length: 1\n" + octave_text(Y=-Y)
    lookalike = octave_text(Y=2 * Y)
    text = b"# name: t\n# type: string\n# elements: 1\n# length: %d\n%s\n" % (len(lookalike), lookalike)
    assert_holds(read(octave_text(Y=Y) + struct + text), Y=Y)
    assert_holds(read(octave_text(Y=Y).replace(b"\n", b"\r\n")), Y=Y)
    with refused("cut short"):
        read(octave_text(Y=Y)[:-6])
