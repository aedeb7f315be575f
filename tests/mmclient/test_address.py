from urllib.parse import unquote

import httpx
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mmclient import Client
from mmclient.address import station_path
from mmcore import InputError
from tests.mmclient.proxy import answer


@pytest.mark.parametrize(
    "url",
    [
        "",
        "127.0.0.1:8000",
        "ftp://127.0.0.1",
        "http://",
        "http://127.0.0.1:port",
        "http://127.0.0.1:99999",
        "http://127.0.0.1/?page=1",
        "http://127.0.0.1/#top",
        "http://user:sesame@127.0.0.1",
        None,
    ],
)
def test_a_wrong_address_is_refused_without_showing_a_password(url):
    with pytest.raises(InputError, match=r"^Expected an address") as refusal:
        Client(url)
    assert "sesame" not in str(refusal.value)


@pytest.mark.parametrize("station", ["", ".", "..", "a/b", 7, None])
def test_an_id_that_cannot_be_one_segment_is_refused(station):
    with pytest.raises(InputError, match="station id"):
        station_path(station)


@given(st.text(min_size=1).filter(lambda text: "/" not in text and text.strip(".")))
def test_any_other_id_stays_one_segment(station):
    target = httpx.URL("http://127.0.0.1" + station_path(station, "/channel")).raw_path.decode()
    assert [unquote(part) for part in target.split("/")] == ["", "v1", "stations", station, "channel"]


def test_the_environments_proxy_is_used_except_for_this_machine(service, proxy, monkeypatch):
    monkeypatch.setenv("http_proxy", proxy.url)
    monkeypatch.setenv("no_proxy", "")
    monkeypatch.delenv("NO_PROXY", raising=False)
    proxy.faults.append(answer("200 OK"))
    with Client(service.url) as near, Client("http://receiver.invalid") as far:
        assert near.healthy()
        assert far.healthy()
    assert [line for line, _ in proxy.requests] == ["GET http://receiver.invalid/healthz HTTP/1.1"]
