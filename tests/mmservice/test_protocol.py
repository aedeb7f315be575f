"""Requests that an ordinary client would not send."""

import json
import socket
from contextlib import suppress
from http.client import HTTPResponse

import pytest

from tests.mmservice.support import eventually, npy, ok, refused

START = b"POST /v1/detect HTTP/1.1\r\nHost: localhost\r\n"


@pytest.mark.parametrize(
    ("request_bytes", "status"),
    [
        (b"\x16\x03\x01 a TLS hello", 400),
        (START + b"Content-Length: -1\r\n\r\n", 400),
        (START + b"Content-Length: " + b"9" * 30 + b"\r\n\r\n", 400),
        (START + b"Content-Length: " + b"0" * 5000 + b"\r\n\r\n", 422),
        (START + b"X-Odd: a\x00b\r\n\r\n", 400),
        (START + b"Transfer-Encoding: chunked\r\n\r\nzz\r\n", 400),
        (START + b"X-Endless: " + b"a" * (1 << 20), 413),
        (b"GET /" + b"a" * 70_000 + b" HTTP/1.1\r\n\r\n", 400),
        (b"OPTIONS * HTTP/1.1\r\n\r\n", 404),
    ],
    ids=lambda value: ascii(value)[-24:],
)
def test_broken_http_gets_a_problem_document(service, request_bytes, status):
    with socket.create_connection(("127.0.0.1", service.port), timeout=120) as connection:
        with suppress(ConnectionError):
            connection.sendall(request_bytes)
        with HTTPResponse(connection) as answer:
            answer.begin()
            assert answer.headers["Content-Type"] == "application/problem+json"
            assert answer.status == json.loads(answer.read())["status"] == status


def test_a_body_that_is_cut_off_changes_nothing(service, http, station, drawn):
    body = npy(drawn[0])
    head = f"PUT {station}/channel HTTP/1.1\r\nHost: localhost\r\nX-Request-ID: cut-off\r\n"
    with socket.create_connection(("127.0.0.1", service.port)) as connection:
        connection.sendall(f"{head}Content-Length: {len(body) + 1}\r\n\r\n".encode() + body)
    eventually(lambda: "cut-off" in service.log())
    assert ok(http.get(station))["channel_version"] == 1
    assert "Traceback" not in service.log()


def test_an_offer_of_http_2_is_explained(http, station):
    offer = {"Connection": "Upgrade", "Upgrade": "h2c"}
    ok(http.get(station, headers=offer))
    refused(
        http.put(station, content=b"{}", headers=offer | {"Connection": "Upgrade, close"}), 422, "Upgrade"
    )
