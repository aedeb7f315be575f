"""A request's bytes, read as arrays or as a JSON document, whatever their Content-Type says."""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from typing import TypeVar

from mmcore.arrays import Arrays, ReadLimits, parse_json, read_arrays
from mmservice.models.base import Input
from mmservice.models.options import FileOptions
from mmservice.operations.multipart import find_boundary, split_parts

Model = TypeVar("Model", bound=Input)


class Body:
    def __init__(self, data: bytes, *, limits: ReadLimits, content_type: str = "") -> None:
        self._data = data
        self._limits = limits
        self._content_type = content_type
        self._parts: dict[str, bytes] | None = None

    def arrays(
        self,
        options: FileOptions,
        required: Sequence[str],
        optional: Sequence[str] = (),
        *,
        sizes: Mapping[str, int],
        channel_power: Callable[[], float] | None = None,
    ) -> Arrays:
        """The named matrices of one frame. The keywords tell the reader what the station knows."""
        return read_arrays(
            self._source(),
            required=required,
            optional=optional,
            options=options.for_reader(),
            limits=self._limits,
            channel_power=channel_power,
            **sizes,
        )

    def document(self, model: type[Model]) -> Model:
        return model.checked(parse_json(self._data, self._limits))

    def digest(self) -> bytes:
        """Ignores multipart boundaries, which clients draw anew for each try."""
        source, digest = self._source(), hashlib.sha256()
        for name, content in sorted(source.items()) if isinstance(source, dict) else [("", source)]:
            digest.update(f"{name!a} {len(content)} ".encode())
            digest.update(content)
        return digest.digest()

    def _source(self) -> bytes | dict[str, bytes]:
        if self._parts is None and (boundary := find_boundary(self._data, self._content_type)):
            self._parts = split_parts(self._data, boundary)
        return self._data if self._parts is None else self._parts
