"""Keeps web pages away from a service that has no key."""

from functools import lru_cache
from ipaddress import ip_address
from urllib.parse import urlsplit

from mmservice.errors import ForbiddenError
from mmservice.settings import Settings


@lru_cache(maxsize=64)
def is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def check_origin(settings: Settings, host: str | None, origin: str | None) -> None:
    """A foreign `Host` is how a page reaches loopback by DNS rebinding; a foreign `Origin`, directly."""
    name, port = _split(f"//{host}")

    def is_ours(name: str) -> bool:
        return is_loopback(name) or name in settings.allowed_hosts

    names_are_known = is_loopback(settings.host) or settings.allowed_hosts
    if host is not None and names_are_known and not is_ours(name):
        raise ForbiddenError(
            f"With no key set, expected a loopback Host or one of MMACCESS_ALLOWED_HOSTS, got {host!r:.80}."
        )
    if origin is not None:
        origin_name, origin_port = _split(origin)
        same_name = origin_name == name or (is_ours(origin_name) and is_ours(name))
        if not (origin_name and same_name and origin_port == port):
            raise ForbiddenError(f"With no key set, expected the service's own Origin, got {origin!r:.80}.")


def _split(url: str) -> tuple[str, int | None]:
    try:
        parts = urlsplit(url)
        return parts.hostname or "", parts.port
    except ValueError:
        return "", None
