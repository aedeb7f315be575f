from typing import Annotated

from fastapi import APIRouter, Query, Response

from mmservice.models.options import AcquireOptions
from mmservice.models.results import Acquisition
from mmservice.models.station import Preambles
from mmservice.operations import acquisition
from mmservice.web.call import NO_OPTIONS, StationCall
from mmservice.web.reference import takes_arrays, takes_document

# Enough for 50,000 preambles of 256 slots.
PREAMBLE_BYTES = 64_000_000

router = APIRouter(tags=["Acquisition"])


@router.put(
    "/v1/stations/{id}/preambles",
    response_model=Preambles,
    dependencies=NO_OPTIONS,
    openapi_extra=takes_document(Preambles),
)
async def put_preambles(call: StationCall) -> Response:
    """Set what each device sends as its preamble."""
    return await call.answer(acquisition.put_preambles, most_bytes=PREAMBLE_BYTES)


@router.get("/v1/stations/{id}/preambles", response_model=Preambles, dependencies=NO_OPTIONS)
async def get_preambles(call: StationCall) -> Response:
    """The preambles that were put, or else a default that depends only on the devices and modulation."""
    return await call.answer(acquisition.get_preambles)


@router.post(
    "/v1/stations/{id}/acquire",
    response_model=Acquisition,
    openapi_extra=takes_arrays("Y, Nr x P: a frame of preambles.", ["Y"]),
)
async def acquire(call: StationCall, options: Annotated[AcquireOptions, Query()]) -> Response:
    """Find who sent a preamble, and store those devices' channels."""
    return await call.answer(acquisition.acquire, options)
