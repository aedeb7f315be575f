"""Uvicorn's fast HTTP parser, with a bound on headers and with our kind of error."""

from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from mmservice.web.problems import Problem

MOST_HEAD_BYTES = 1 << 20


class BoundedProtocol(HttpToolsProtocol):
    """The parser buffers headers without end, and does so before any key is asked for."""

    _since_last_body = 0

    def data_received(self, data: bytes) -> None:
        self._since_last_body += len(data)
        super().data_received(data)
        if self._since_last_body > MOST_HEAD_BYTES and not self.transport.is_closing():
            self._refuse(Problem(413, f"Expected headers of at most {MOST_HEAD_BYTES:,} bytes, got more."))

    def on_body(self, body: bytes) -> None:
        self._since_last_body = 0
        super().on_body(body)

    def on_message_complete(self) -> None:
        self._since_last_body = 0
        super().on_message_complete()

    def send_400_response(self, msg: str) -> None:
        self._refuse(
            Problem(400, "Expected an HTTP/1.1 request with a URL under 64 KiB, got something else.")
        )

    def _refuse(self, problem: Problem) -> None:
        headers = b"".join(b"%b: %b\r\n" % header for header in problem.raw_headers)
        start = b"HTTP/1.1 %d \r\nconnection: close\r\n" % problem.status_code
        self.transport.write(start + headers + b"\r\n" + problem.body)
        self.transport.close()
