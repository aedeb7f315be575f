"""Tells a file's format from its bytes."""

import re
from collections.abc import Mapping
from typing import Literal

from mmcore.arrays import json_arrays, json_text, mat5, npy, npz
from mmcore.arrays.context import Array, Context, Variables
from mmcore.arrays.encoding import to_utf8
from mmcore.errors import InputError, UnknownFormatError

KNOWN = ".npy, .npz, .mat (v5 to v7.3), JSON, SigMF or a text table of numbers"
JSON_START = re.compile(rb'\s*(\{|\[\s*[-\d\[\]{"])')


def list_variables(data: bytes, context: Context) -> Variables:
    """The variables in a file of any format that is read."""
    if data.startswith(npy.MAGIC):
        return npy.variables(data, context)
    if data.startswith(npz.MAGIC):
        return npz.variables(data, context)
    if mat5.byte_order(data):
        return mat5.variables(data, context)
    text = to_utf8(data)
    if not text or text.isspace():
        raise InputError(f"Expected {KNOWN}, got an empty file.")
    if JSON_START.match(text):
        return json_arrays.variables(json_text.parse(text, context), context)
    raise UnknownFormatError(f"Expected {KNOWN}, got bytes that start with {data[:12]!r}.")


def write_arrays(arrays: Mapping[str, Array], format: Literal["npy", "npz", "mat", "json"]) -> bytes:
    """The bytes of a file that holds these arrays. A .npy file holds one, and does not keep its name."""
    if format == "npy":
        if len(arrays) != 1:
            raise InputError(f"Expected one array for a .npy file, got {len(arrays)}.")
        return npy.write(*arrays.values())
    writers = {"npz": npz.write, "mat": mat5.write, "json": json_arrays.write}
    if format not in writers:
        raise InputError(f"Expected the format to be npy, npz, mat or json, got {format!r:.60}.")
    return writers[format](arrays)
