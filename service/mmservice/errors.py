"""Refusals that are the service's own. Bad input raises the errors of `mmcore`."""

from mmcore.errors import MmaccessError


class SettingsError(MmaccessError):
    """The service cannot start as it was told to."""


class NoSuchStationError(MmaccessError):
    def __init__(self, station_id: str) -> None:
        super().__init__(f"Expected the id of a station, got {station_id!r}, which does not exist.")


class ConflictError(MmaccessError):
    """The request does not fit the station as it stands."""


class PreconditionError(MmaccessError):
    """`If-Match` or `If-None-Match` does not hold."""


class UnauthenticatedError(MmaccessError):
    """The request carries no known key."""


class ForbiddenError(MmaccessError):
    """The key, host or origin may not do this."""


class StalledError(MmaccessError):
    """The client stopped sending its body."""


class BusyError(MmaccessError):
    """There is no room for the request now."""


class UnavailableError(MmaccessError):
    """The store does not answer, or cannot write."""
