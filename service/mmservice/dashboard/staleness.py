"""How stale a station's channel is, read without loading the channel."""

from dataclasses import dataclass

import numpy as np
from sqlalchemy import Connection, func, select

from mmcore.csi.state import ChannelState
from mmservice.dashboard.frames import group_size
from mmservice.store import StationRow
from mmservice.store.channels import VARIANCE
from mmservice.store.schema import device_channels

_rows = device_channels.c


@dataclass(frozen=True, kw_only=True)
class Staleness:
    """An entry for each group of devices: how many have no channel, and the state of the oldest channel.

    `age` is in frames. It and `error_variance` are null where no device has a channel.
    """

    missing: list[int]
    age: list[int | None]
    error_variance: list[float | None]


def read_staleness(connection: Connection, row: StationRow, *, devices: int, patterns: int) -> Staleness:
    """The database picks each group's row, so a large station sends no more rows than a small one."""
    size = group_size(devices)
    group = (_rows.device // size).label("group")
    ranked = (
        select(
            *(group, _rows.error_variance, _rows.frames, _rows.fading, _rows.shrinkage),
            func.count().over(partition_by=group).label("known"),
            func.row_number().over(partition_by=group, order_by=(_rows.frames, _rows.device)).label("place"),
        )
        .where(_rows.station_key == row.key, _rows.error_variance != np.ones(patterns, VARIANCE).tobytes())
        .subquery()
    )
    members = np.bincount(np.arange(devices) // size)
    known = np.zeros_like(members)
    # A channel with no antennas and a device for each group ages by the same rule as the real one.
    oldest = ChannelState.empty(devices=len(members), patterns=patterns, antennas=0).at(row.clock)
    for index, variance, *stamp, count, _ in connection.execute(select(ranked).where(ranked.c.place == 1)):
        known[index] = count
        oldest.error_variance[index] = np.frombuffer(variance, VARIANCE)
        oldest.stamps[index] = stamp
    ages, errors = oldest.ages().tolist(), oldest.current_error_variance().mean(axis=1).tolist()
    return Staleness(
        missing=(members - known).tolist(),
        age=[age if count else None for age, count in zip(ages, known, strict=True)],
        error_variance=[error if count else None for error, count in zip(errors, known, strict=True)],
    )
