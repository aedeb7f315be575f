"""A short cut for the routes that every frame takes."""

from collections.abc import Callable, Coroutine
from functools import lru_cache
from typing import Any, get_type_hints

from fastapi import Request, Response
from fastapi.routing import APIRoute
from starlette.datastructures import QueryParams

from mmservice.models.base import Input
from mmservice.models.station import checked_id
from mmservice.web.call import lone_call, station_call


class DirectRoute(APIRoute):
    """Calls an endpoint `(call, options)` itself, with the same checks that its signature declares.

    FastAPI's solver inspects the type of every option on every request, which takes longer than a
    matrix product of the receiver.
    """

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        model = get_type_hints(self.endpoint)["options"]

        async def handle(request: Request) -> Response:
            station_id = request.path_params.get("id")
            call = await (station_call(request, checked_id(station_id)) if station_id else lone_call(request))
            response: Response = await self.endpoint(call, _options(model, request.scope["query_string"]))
            return response

        return handle


@lru_cache(maxsize=128)
def _options(model: type[Input], query: bytes) -> Input:
    return model.checked(dict(QueryParams(query)))
