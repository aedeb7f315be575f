"""Two processes behind one port. No connection is kept alive, so requests spread over both."""

import json
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.mmservice.support import (
    connect,
    eventually,
    make_station,
    npy,
    npz,
    ok,
    random_channel,
    stored,
    until_admitted,
)
from tests.server import running_service

pytestmark = pytest.mark.slow
KEY = "workers-secret"


@pytest.fixture(scope="module")
def pair(new_store):
    with (
        running_service(new_store(), "--workers", 2, "--api-key", KEY) as service,
        connect(service, headers={"Authorization": f"Bearer {KEY}", "Connection": "close"}) as http,
    ):
        eventually(lambda: service.log().count("Ready.") == 2, seconds=900)
        yield service, http


def workers_that_served(service, path):
    lines = map(json.loads, service.log().splitlines()[:-1])
    return {line["process"] for line in lines if line.get("path", "").startswith(path)}


def samples(http, name):
    families = text_string_to_metric_families(http.get("/metrics").text)
    return [sample for family in families for sample in family.samples if sample.name == name]


def test_a_hundred_writes_each_sent_twice_are_applied_once(pair, rng):
    service, http = pair
    path, channel = make_station(http, devices=100), random_channel(rng, 100)

    def patch(device):
        body, headers = npy(channel[:, 4 * device : 4 * device + 4]), {"Idempotency-Key": f"write-{device}"}
        answer = until_admitted(
            lambda: http.patch(f"{path}/channel?devices={device}", content=body, headers=headers)
        )
        return device, ok(answer)["channel_version"]

    with ThreadPoolExecutor(100) as pool:
        answers = Counter(pool.map(patch, np.repeat(np.arange(100), 2).tolist()))
    assert set(answers.values()) == {2}
    assert sorted(version for _, version in answers) == list(range(1, 101))
    found, version = stored(http, path)
    assert version == 100
    assert np.array_equal(found, channel)
    assert len(workers_that_served(service, path)) == 2


def test_concurrent_learning_loses_no_frame(pair, drawn):
    _, http = pair
    (channel, sent), signal = drawn, np.zeros((80, 12))
    path, body = make_station(http, channel), npz(Y=sent.received, X=signal)

    def learn(route):
        return ok(until_admitted(lambda: http.post(f"{path}/{route}", content=body)))["channel_version"]

    with ThreadPoolExecutor(8) as pool:
        assert sorted(pool.map(learn, ["detect?update_csi=true", "channel/update"] * 12)) == list(
            range(2, 26)
        )
    assert max(ok(http.get(f"{path}/channel/status"))["age"]) == 24


def test_a_read_after_a_write_sees_it_on_every_worker(pair, rng):
    _, http = pair
    path = make_station(http)
    with ThreadPoolExecutor(4) as pool:
        for _ in range(5):
            ok(http.put(f"{path}/channel", content=npy(channel := random_channel(rng))))
            assert all(
                np.array_equal(found, channel) for found, _ in pool.map(stored, [http] * 8, [path] * 8)
            )


def test_metrics_add_up_over_workers_and_hold_no_names(pair):
    _, http = pair
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(http.get, [f"/v1/stations/absent{number}/preambles" for number in range(60)]))
    http.request("PURGE", "/absent")
    labels = {"method": "GET", "route": "/v1/stations/{id}/preambles", "status": "404"}

    def counted():
        return [
            sample.value for sample in samples(http, "mmaccess_requests_total") if sample.labels == labels
        ]

    eventually(lambda: counted() == [60])
    assert all(counted() == [60] for _ in range(5))
    for name in ("absent", "PURGE", "pid"):
        assert name not in http.get("/metrics").text


def test_the_key_reaches_no_workers_command_line_or_environment(pair):
    children = psutil.Process(pair[0].process.pid).children(recursive=True)
    assert len(children) >= 2
    assert not any(KEY in str((child.cmdline(), child.environ())) for child in children)
