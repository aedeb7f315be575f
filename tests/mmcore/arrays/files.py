"""Files written by other programs' writers, and shorthands for reading them."""

import base64
import io
import json
import tarfile

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse

from mmcore import InputError
from mmcore.arrays import ReadLimits, ReadOptions, read_arrays

ANTENNAS, DEVICES, PATTERNS, SLOTS = 6, 5, 4, 3
STATION = {"antennas": ANTENNAS, "devices": DEVICES, "patterns": PATTERNS}


def noise(*shape, seed=0):
    parts = np.random.default_rng([seed, *shape]).standard_normal((2, *shape))
    return (parts[0] + 1j * parts[1]).astype(np.complex64)


Y, H = noise(ANTENNAS, SLOTS), noise(ANTENNAS, DEVICES * PATTERNS)
X = noise(DEVICES * PATTERNS, SLOTS) * (np.arange(DEVICES * PATTERNS * SLOTS).reshape(-1, SLOTS) % 7 == 0)


def read(source, required="Y", optional="", *, sizes=STATION, max_bytes=10**9, **options):
    return read_arrays(
        source,
        required=list(required),
        optional=list(optional),
        options=ReadOptions(**options),
        limits=ReadLimits(max_bytes=max_bytes),
        **sizes,
    )


def assert_holds(arrays, *, warning=None, **expected):
    assert arrays.matrices.keys() == expected.keys()
    for name, matrix in arrays.matrices.items():
        np.testing.assert_array_equal(matrix, np.asarray(expected[name], np.complex64), strict=True)
        assert matrix.flags.carray
    assert [warning in text for text in arrays.warnings] == [True] if warning else not arrays.warnings


def refused(words, error=InputError):
    return pytest.raises(error, match=words)


def written(save, *arguments, **keywords):
    file = io.BytesIO()
    save(file, *arguments, **keywords)
    return file.getvalue()


def npy(array):
    return written(np.save, array)


def npz(**arrays):
    return written(np.savez, **arrays)


def mat(*, compressed=False, **variables):
    return written(scipy.io.savemat, variables, do_compression=compressed)


def hdf5(fill, **keywords):
    file = io.BytesIO()
    with h5py.File(file, "w", **keywords) as root:
        fill(root)
    return file.getvalue()


def pairs(values):
    if not np.iscomplexobj(values):
        return values
    return np.rec.fromarrays([values.real, values.imag], names="real,imag")


def mat73(**variables):
    """The layout of MATLAB's v7.3: reversed axes, complex numbers as pairs, sparse matrices as groups."""

    def fill(root):
        root.create_group("#refs#")
        for name, value in variables.items():
            if isinstance(value, str):
                node, kind = root.create_dataset(name, data=np.uint16([[ord(c)] for c in value])), "char"
            elif isinstance(value, dict):
                node, kind = root.create_group(name), "struct"
                node.update(value)
            elif scipy.sparse.issparse(value):
                node, kind = root.create_group(name), "double"
                node.attrs["MATLAB_sparse"] = np.uint64(value.shape[0])
                node["jc"] = value.indptr.astype(np.uint64)
                if value.nnz:
                    node.update(ir=value.indices.astype(np.uint64), data=pairs(value.data))
            else:
                node, kind = root.create_dataset(name, data=pairs(value.T), compression="gzip"), "single"
            node.attrs["MATLAB_class"] = np.bytes_(kind)

    header = b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM"
    return header + hdf5(fill, userblock_size=512)[len(header) :]


def as_lists(array):
    return {"real": array.real.tolist(), "imag": array.imag.tolist()}


def as_base64(array):
    text = base64.b64encode(array.tobytes()).decode()
    return {"shape": array.shape, "dtype": array.dtype.name, "base64": text}


def json_file(**fields):
    return json.dumps(fields).encode()


def table(matrix, delimiter=",", unit="i"):
    """As MATLAB's writematrix does it, with enough digits for single precision."""
    rows = (delimiter.join(f"{z.real:.9g}{z.imag:+.9g}{unit}" for z in row) for row in matrix)
    return "".join(f"{row}\n" for row in rows)


def sigmf_pair(matrix, datatype="cf32_le", dtype="<f4", *, starts=(0,), **settings):
    settings = {"datatype": datatype, "num_channels": len(matrix), "version": "1.2.0"} | settings
    metadata = {
        "global": {f"core:{name}": value for name, value in settings.items()},
        "captures": [{"core:sample_start": start} for start in starts],
        "annotations": [],
    }
    samples = np.stack([matrix.T.real, matrix.T.imag], axis=-1).astype(dtype)
    return {"Y.sigmf-meta": json.dumps(metadata).encode(), "Y.sigmf-data": samples.tobytes()}


def tar(files, form=tarfile.PAX_FORMAT):
    file = io.BytesIO()
    with tarfile.open(fileobj=file, mode="w", format=form) as archive:
        for name, content in files.items():
            member = tarfile.TarInfo(name)
            member.size = len(content)
            archive.addfile(member, io.BytesIO(content))
    return file.getvalue()


def octave_text(**matrices):
    text = "# Created by Octave 7.3.0\n"
    for name, matrix in matrices.items():
        text += f"# name: {name}\n# type: complex matrix\n# rows: {len(matrix)}\n# columns: {len(matrix.T)}\n"
        text += (
            "".join("".join(f" ({z.real:.9g},{z.imag:.9g})" for z in row) + "\n" for row in matrix) + "\n\n"
        )
    return text.encode()
