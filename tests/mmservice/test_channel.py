from io import BytesIO

import numpy as np
import pytest
from scipy.io import loadmat

from tests.mmservice.support import make_station, npy, ok, random_channel, refused, stored


def from_json(answer):
    parts = answer.json()["H"]
    return (np.array(parts["real"]) + 1j * np.array(parts["imag"])).astype(np.complex64)


READERS = {
    "npy": lambda answer: np.load(BytesIO(answer.content)),
    "npz": lambda answer: np.load(BytesIO(answer.content))["H"],
    "mat": lambda answer: loadmat(BytesIO(answer.content))["H"],
    "json": from_json,
}


@pytest.mark.parametrize("format", READERS)
def test_a_channel_comes_back_bit_for_bit_and_can_be_put_again(http, rng, format):
    channel = random_channel(rng) * np.float32(3e-7)
    path = make_station(http, channel)
    answer = http.get(f"{path}/channel", params={"format": format})
    assert answer.headers["ETag"] == '"1"'
    assert READERS[format](answer).tobytes() == channel.tobytes()
    assert ok(http.put(f"{path}/channel", content=answer.content)) == {"channel_version": 2}
    assert np.array_equal(stored(http, path)[0], channel)


def test_a_channel_of_several_chunks_comes_back_whole(http, rng):
    channel = random_channel(rng, 400, 200)
    path = make_station(http, channel, devices=400, antennas=200)
    assert np.array_equal(stored(http, path)[0], channel)


def test_there_is_no_channel_at_first(http, drawn):
    path = make_station(http)
    refused(http.get(f"{path}/channel"), 409)
    refused(http.post(f"{path}/detect", content=npy(drawn[1].received)), 409)
    assert not any(ok(http.get(f"{path}/channel/status"))["known"])


def test_a_patch_changes_its_devices_in_the_order_given(http, station, drawn, rng):
    columns, expected = random_channel(rng, 2), drawn[0].copy()
    expected[:, 68:72], expected[:, 12:16] = columns[:, :4], columns[:, 4:]
    assert ok(http.patch(f"{station}/channel?devices=17,3", content=npy(columns))) == {"channel_version": 2}
    channel, version = stored(http, station)
    assert np.array_equal(channel, expected)
    assert version == ok(http.get(station))["channel_version"] == 2


def test_a_patch_can_start_a_channel(http, rng):
    path, columns = make_station(http), random_channel(rng, 1)
    ok(http.patch(f"{path}/channel?devices=1", content=npy(columns)))
    channel, _ = stored(http, path)
    assert np.array_equal(channel[:, 4:8], columns)
    assert np.count_nonzero(channel) == columns.size
    status = ok(http.get(f"{path}/channel/status"))
    assert status["known"] == [False, True] + [False] * 18
    assert status["error_variance"][:3] == [1, 0, 1]


@pytest.mark.parametrize(
    "query",
    [
        "",
        "devices=",
        "devices=3,3",
        "devices=3,20",
        "devices=-1,2",
        "devices=3",
        "devices=a,b",
        "devices=%C2%B2,1",
        f"devices=1,{10**30}",
    ],
)
def test_a_patch_with_bad_devices_is_refused(http, station, rng, query):
    refused(http.patch(f"{station}/channel?{query}", content=npy(random_channel(rng, 2))), 422)
    assert stored(http, station)[1] == 1


def test_an_unknown_format_is_refused(http, station):
    refused(http.get(f"{station}/channel?format=csv"), 422, "npz", "csv")
