"""The way in for every request: its id, key and place in the queue, and then its log line and metrics."""

import logging
import re
from secrets import token_hex
from time import perf_counter

from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from mmcore.errors import InputError
from mmservice.capacity import Ticket
from mmservice.service import Service
from mmservice.web.origins import check_origin
from mmservice.web.problems import Problem, problem_for

PROBES = ("/healthz", "/readyz")
METHODS = ("GET", "HEAD", "POST", "PUT", "PATCH", "DELETE")
REQUEST_ID = re.compile(rb"[\w.:=/+-]{1,128}")
# As nginx logs a client that left before its answer.
CLIENT_LEFT = 499

log = logging.getLogger("mmservice.requests")


class Gateway:
    """Plain ASGI, for speed. It leaves `service`, `grant`, `ticket` and `started` in the state."""

    def __init__(self, app: ASGIApp, service: Service) -> None:
        self._app = app
        self._service = service

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        state, headers = scope.setdefault("state", {}), dict(scope["headers"])
        state.update(service=self._service, started=perf_counter())
        offered = headers.get(b"x-request-id", b"")
        request_id = offered if REQUEST_ID.fullmatch(offered) else token_hex(8).encode()
        status: int | None = None
        problem: Problem | None = None

        async def send_marked(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                ours = [(b"x-request-id", request_id), (b"x-content-type-options", b"nosniff")]
                message["headers"] = [*message.get("headers", ()), *ours]
            await send(message)

        try:
            self._admit(scope, headers)
            await self._app(scope, receive, send_marked)
        except ClientDisconnect:
            pass
        except Exception as error:
            problem = problem_for(error)
            if problem is None:
                log.exception("A request failed.", extra={"fields": {"request_id": request_id.decode()}})
                problem = Problem(500, f"The service failed; its log has request {request_id.decode()}.")
            if status is None:
                await problem(scope, receive, send_marked)
        finally:
            if ticket := state.get("ticket"):
                ticket.release()
                self._update_gauges()
            self._record(scope, status or CLIENT_LEFT, request_id.decode(), problem)

    def _admit(self, scope: Scope, headers: dict[bytes, bytes]) -> None:
        service, path, state = self._service, scope["path"], scope["state"]
        if path in PROBES:
            return
        if not service.keyring:
            host, origin = (headers.get(name) for name in (b"host", b"origin"))
            check_origin(service.settings, _text(host), _text(origin))
        if path.startswith(("/v1/", "/metrics")):
            state["grant"] = service.keyring.admit(headers.get(b"authorization"))
            if b"%2f" in scope["raw_path"].lower():
                # The router sees the decoded path, and would take the rest of the id for another route.
                raise InputError("Expected a station id with no slash, got one with %2F.")
            lane = service.capacity.reads if scope["method"] == "GET" else service.capacity.work
            state["ticket"] = Ticket(service.capacity, lane)
            self._update_gauges()

    def _update_gauges(self) -> None:
        service = self._service
        service.metrics.admitted.set(service.capacity.work.taken)
        service.metrics.cache_bytes.set(service.ledger.cache.nbytes)

    def _record(self, scope: Scope, status: int, request_id: str, problem: Problem | None) -> None:
        state, metrics = scope["state"], self._service.metrics
        seconds = perf_counter() - state["started"]
        method = scope["method"] if scope["method"] in METHODS else "other"
        route = getattr(scope.get("route"), "path", "unrouted")
        metrics.requests.labels(method, route, status).inc()
        metrics.request_seconds.labels(method, route).observe(seconds)
        if route in (*PROBES, "/metrics"):
            level = logging.DEBUG
        else:
            level = logging.ERROR if status >= 500 else logging.INFO
        if log.isEnabledFor(level):
            # No query, header or quoted input is logged, since a key sent by mistake could be in any of them.
            fields = {
                "request_id": request_id,
                "method": scope["method"],
                "path": scope["path"][:200],
                "status": status,
                "ms": round(seconds * 1000, 2),
            }
            if (grant := state.get("grant")) and grant.name:
                fields["key_name"] = grant.name
            if problem and status >= 500:
                fields["detail"] = problem.detail
            log.log(level, "request", extra={"fields": fields})


def _text(value: bytes | None) -> str | None:
    return None if value is None else value.decode("latin-1")
