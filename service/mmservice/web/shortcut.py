"""A short cut past FastAPI's router and solver, for the routes that every frame takes.

The solver inspects the type of every option on every request, which takes longer than one of the
receiver's matrix products.
"""

from functools import lru_cache
from typing import get_type_hints

from fastapi import APIRouter, Request
from fastapi.routing import APIRoute
from starlette.datastructures import QueryParams
from starlette.types import ASGIApp, Receive, Scope, Send

from mmservice.models.base import Input
from mmservice.models.station import checked_id
from mmservice.web.call import lone_call, station_call


class Shortcut:
    """Calls the router's POST endpoints `(call, options)` with the checks that their signatures declare."""

    def __init__(self, app: ASGIApp, router: APIRouter) -> None:
        self._app = app
        self._routes = [
            (route, get_type_hints(route.endpoint)["options"])
            for route in router.routes
            if isinstance(route, APIRoute)
        ]

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        for route, model in self._routes if scope.get("method") == "POST" else ():
            if match := route.path_regex.fullmatch(scope["path"]):
                scope["route"] = route
                request, station_id = Request(scope, receive), match.groupdict().get("id")
                call = station_call(request, checked_id(station_id)) if station_id else lone_call(request)
                response = await route.endpoint(await call, _options(model, scope["query_string"]))
                await response(scope, receive, send)
                return
        await self._app(scope, receive, send)


@lru_cache(maxsize=128)
def _options(model: type[Input], query: bytes) -> Input:
    return model.checked(dict(QueryParams(query)))
