"""Who holds a key, and which stations it opens."""

import hashlib
import hmac
import re
import tomllib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from mmservice.errors import ForbiddenError, SettingsError, UnauthenticatedError
from mmservice.settings import Settings

MAIN_KEY_NAME = "api-key"


@dataclass(frozen=True)
class Grant:
    """What a key may do. `stations` is None when it opens them all."""

    name: str
    stations: frozenset[str] | None = None

    def require(self, station_id: str | None) -> None:
        """Refuse a station outside the grant. None stands for work that belongs to no station."""
        if self.stations is not None and station_id not in self.stations:
            wanted = "all stations" if station_id is None else f"station {station_id!r}"
            raise ForbiddenError(f"Expected a key for {wanted}, got one that is limited to others.")


class Keyring:
    """The service's keys, held as digests. With none, anyone may do anything."""

    def __init__(self, settings: Settings) -> None:
        self._grants: dict[bytes, Grant] = {}
        if settings.api_key is not None:
            self._add(settings.api_key.get_secret_value(), Grant(MAIN_KEY_NAME))
        if settings.keys_file is not None:
            for key, grant in _read_keys(settings.keys_file):
                self._add(key, grant)

    def __bool__(self) -> bool:
        return bool(self._grants)

    def admit(self, authorization: bytes | None) -> Grant:
        """The grant behind an `Authorization` header."""
        if not self._grants:
            return Grant("")
        scheme, _, key = (authorization or b"").partition(b" ")
        if scheme.lower() != b"bearer":
            raise UnauthenticatedError("Expected a key in the header 'Authorization: Bearer KEY', got none.")
        offered = hashlib.sha256(key.strip()).digest()
        matches = [grant for digest, grant in self._grants.items() if hmac.compare_digest(digest, offered)]
        if not matches:
            raise UnauthenticatedError("Expected one of the service's keys, got another.")
        return matches[0]

    def _add(self, key: str, grant: Grant) -> None:
        if not re.fullmatch(r"[!-~]+", key.strip()):
            raise SettingsError(
                f"Expected the key {grant.name!r} to be printable ASCII with no spaces, got something else."
            )
        digest = hashlib.sha256(key.strip().encode()).digest()
        if digest in self._grants or any(grant.name == other.name for other in self._grants.values()):
            raise SettingsError(f"Expected every key and its name once, got {grant.name!r} as a repeat.")
        self._grants[digest] = grant


def _read_keys(path: Path) -> Iterator[tuple[str, Grant]]:
    try:
        tables = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise SettingsError(f"Could not read the keys file {path}: {error.strerror}.") from None
    except ValueError:
        # The parser's own message could quote a key.
        raise SettingsError(f"Expected the keys file {path} to be TOML, got something else.") from None
    if not tables:
        raise SettingsError(f"Expected at least one key in {path}, got none.")
    for number, (name, table) in enumerate(tables.items(), start=1):
        match table:
            case {"key": str(key), **rest} if not rest:
                yield key, Grant(name)
            case {"key": str(key), "stations": [*stations], **rest} if not rest and all(
                isinstance(station, str) for station in stations
            ):
                yield key, Grant(name, frozenset(stations))
            case _:
                raise SettingsError(
                    f'Expected entry {number} of {path} to be a table with key = "..." and perhaps '
                    'stations = ["..."], got something else.'
                )
