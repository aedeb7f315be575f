"""A channel as one row for each device, so that a change costs only the rows it touches."""

import numpy as np
from sqlalchemy import Connection, bindparam, select
from sqlalchemy.dialects import postgresql, sqlite

from mmcore.csi.state import ChannelChange, ChannelState
from mmservice.store.schema import device_channels, stations
from mmservice.store.stations import StationRow

ENTRY = np.dtype("<c8")
VARIANCE = np.dtype("<f8")
# Rows travel in batches of about this size, so a large channel is never held a second time as rows.
BATCH_BYTES = 8 << 20
MOST_BATCH_ROWS = 2000

_rows = device_channels.c
_OF_STATION = _rows.station_key == bindparam("key")
_WRITTEN_SINCE = select(_rows.device).where(_OF_STATION, _rows.version > bindparam("version"))
_OF_DEVICES = select(
    _rows.device, _rows.error_variance, _rows["columns"], _rows.frames, _rows.fading, _rows.shrinkage
).where(_OF_STATION, _rows.device.in_(bindparam("devices", expanding=True)))
_UPSERT = {
    name: insert.on_conflict_do_update(
        index_elements=list(device_channels.primary_key),
        set_={column.name: insert.excluded[column.name] for column in _rows if not column.primary_key},
    )
    for name, insert in (
        ("sqlite", sqlite.insert(device_channels)),
        ("postgresql", postgresql.insert(device_channels)),
    )
}
_ADVANCE = stations.update().where(stations.c.key == bindparam("station_key"))


def read_channel(connection: Connection, row: StationRow, *, base: ChannelState, since: int) -> ChannelState:
    """The channel at `row`'s version: `base`, the channel at version `since`, under the rows written later.

    `row` must come from the same transaction.
    """
    devices = sorted(connection.scalars(_WRITTEN_SINCE, {"key": row.key, "version": since}))
    if not devices:
        return base.at(row.clock)
    columns, error_variance, stamps = base.columns.copy(), base.error_variance.copy(), base.stamps.copy()
    step = _batch_rows(columns[0].nbytes)
    for start in range(0, len(devices), step):
        batch = connection.execute(_OF_DEVICES, {"key": row.key, "devices": devices[start : start + step]})
        for device, variance, entries, *stamp in batch:
            columns[device] = np.frombuffer(entries, ENTRY).reshape(columns.shape[1:])
            error_variance[device] = np.frombuffer(variance, VARIANCE)
            stamps[device] = stamp
    return ChannelState(columns=columns, error_variance=error_variance, stamps=stamps, clock=row.clock)


def write_channel(connection: Connection, row: StationRow, change: ChannelChange) -> StationRow:
    """Store a change as the next version. The caller holds the station's write lock."""
    version, clock = row.channel_version + 1, change.clock._asdict()
    shared = {"station_key": row.key, "version": version, **clock}
    columns = change.columns.astype(ENTRY, copy=False)
    variances = change.error_variance.astype(VARIANCE, copy=False)
    devices = change.devices.tolist()
    step = _batch_rows(columns[:1].nbytes)
    for start in range(0, len(devices), step):
        batch = [
            {
                **shared,
                "device": device,
                "error_variance": variances[index].tobytes(),
                "columns": columns[index].tobytes(),
            }
            for index, device in enumerate(devices[start : start + step], start)
        ]
        connection.execute(_UPSERT[connection.dialect.name], batch)
    connection.execute(_ADVANCE, {"station_key": row.key, "channel_version": version, **clock})
    return row._replace(channel_version=version, clock=change.clock)


def _batch_rows(row_bytes: int) -> int:
    return min(MOST_BATCH_ROWS, 1 + BATCH_BYTES // max(row_bytes, 1))
