from typing import Annotated

from fastapi import APIRouter, Query, Response

from mmservice.models.options import LoneDetectOptions, StationDetectOptions
from mmservice.models.results import Result
from mmservice.operations import detection
from mmservice.web.call import LoneCall, StationCall
from mmservice.web.reference import takes_arrays

router = APIRouter(tags=["Detection"])


@router.post(
    "/v1/stations/{id}/detect",
    response_model=Result,
    openapi_extra=takes_arrays("Y, Nr x J. An H beside it is used for this frame only.", ["Y"], ["H"]),
)
async def detect(call: StationCall, options: Annotated[StationDetectOptions, Query()]) -> Response:
    """Find the active devices and their data. Nothing changes unless `update_csi` is set."""
    return await call.answer(detection.detect_at_station, options)


@router.post(
    "/v1/detect",
    response_model=Result,
    openapi_extra=takes_arrays("Y, Nr x J, and H, Nr x (K·Nt).", ["Y", "H"]),
)
async def detect_without_station(call: LoneCall, options: Annotated[LoneDetectOptions, Query()]) -> Response:
    """Detect a frame that comes with its channel, and store nothing."""
    return await call.answer(detection.detect_alone, options)
