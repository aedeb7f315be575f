from fastapi import APIRouter, Response

from mmservice.models.prediction import Load, LoadedStation, Prediction
from mmservice.operations import prediction
from mmservice.web.call import DOCUMENT_BYTES, NO_OPTIONS, LoneCall, StationCall
from mmservice.web.reference import takes_document

router = APIRouter(tags=["Prediction"], dependencies=NO_OPTIONS)


@router.post("/v1/stations/{id}/predict", response_model=Prediction, openapi_extra=takes_document(Load))
async def predict(call: StationCall) -> Response:
    """A station's error rates under a given load and SNR, by state evolution."""
    return await call.answer(prediction.predict_for_station, most_bytes=DOCUMENT_BYTES)


@router.post("/v1/predict", response_model=Prediction, openapi_extra=takes_document(LoadedStation))
async def predict_without_station(call: LoneCall) -> Response:
    """The same for a station that the body describes."""
    return await call.answer(prediction.predict_alone, most_bytes=DOCUMENT_BYTES)
