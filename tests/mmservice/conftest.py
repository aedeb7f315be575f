import pytest

from tests.mmservice.support import CELL, connect, make_station, sqlite_url
from tests.postgres import running_postgres
from tests.server import running_service

BACKENDS = ["sqlite", pytest.param("postgresql", marks=pytest.mark.deploy)]


@pytest.fixture(scope="session")
def service(tmp_path_factory):
    """One keyless service with default settings. Tests keep apart by making their own stations."""
    with running_service(sqlite_url(tmp_path_factory.mktemp("service"))) as running:
        yield running


@pytest.fixture(scope="session")
def http(service):
    with connect(service) as client:
        yield client


@pytest.fixture
def drawn(rng):
    """A channel, and a frame sent over it."""
    return CELL.draw(rng)


@pytest.fixture
def station(http, drawn):
    """The path of a station that holds the drawn channel."""
    return make_station(http, drawn[0])


@pytest.fixture(scope="session")
def postgres():
    with running_postgres() as server:
        yield server


@pytest.fixture(scope="module", params=BACKENDS)
def new_store(request, tmp_path_factory):
    """A function that gives the URL of an empty store, of each kind in turn."""
    if request.param == "postgresql":
        return request.getfixturevalue("postgres").new_database
    return lambda: sqlite_url(tmp_path_factory.mktemp("store"))
