"""Stations and their channels in SQLite or PostgreSQL. The database is the only truth."""

from mmservice.store.database import Database
from mmservice.store.migrate import migrate
from mmservice.store.stations import StationRow

__all__ = ["Database", "StationRow", "migrate"]
