"""Every store that a past version wrote must open whole."""

import sqlite3
from contextlib import closing
from importlib.resources import files

import numpy as np
import pytest

from tests.mmservice.store.fixture import COLUMNS, EMPTY, FOLDER, PREAMBLES, REPEATABLE, TRACKED
from tests.mmservice.support import connect, ok, sqlite_url, stored
from tests.server import running_service

MIGRATIONS = files("mmservice.store") / "migrations" / "versions"


@pytest.mark.parametrize("format", sorted(file.name[:4] for file in MIGRATIONS.iterdir() if file.is_file()))
def test_a_store_of_each_format_opens_whole(tmp_path, format):
    with closing(sqlite3.connect(tmp_path / "store.db")) as store:
        store.executescript((FOLDER / f"{format}.sql").read_text())
    with running_service(sqlite_url(tmp_path), wait_for="/healthz") as service, connect(service) as http:
        empty, tracked = ok(http.get("/v1/stations"))["stations"]
        assert empty.items() >= (EMPTY | {"id": "empty", "channel_version": 0}).items()
        assert tracked.items() >= (TRACKED | {"id": "tracked", "channel_version": 3}).items()
        path = "/v1/stations/tracked"
        assert ok(http.patch(**REPEATABLE)) == {"channel_version": 1}
        channel, version = stored(http, path)
        assert version == 3
        assert np.array_equal(channel, np.hstack([0.75 * COLUMNS[:, :2], COLUMNS[:, 2:], np.zeros((8, 2))]))
        status = ok(http.get(f"{path}/channel/status"))
        assert (status["known"], status["age"]) == ([True, True, False], [2, 0, 2])
        assert status["error_variance"] == pytest.approx([1 - 0.75**2, 0, 1])
        assert ok(http.get(f"{path}/preambles")) == PREAMBLES
        assert [frame["active"] for frame in ok(http.get(f"{path}/recent"))["frames"]] == [1]
