"""Errors as RFC 9457 problem documents."""

from http import HTTPStatus

from aiohttp import web

from tightwave.controller.app.lightpaths import UnknownLightpathError
from tightwave.controller.app.observation import NoCalibrationError
from tightwave.controller.app.services import UnknownServiceError
from tightwave.controller.app.spectrum import UnknownLinkError
from tightwave.controller.daemon.jobs import BusyError
from tightwave.controller.store.database import StateError
from tightwave.controller.store.store import UnknownRevisionError
from tightwave.drivers.errors import DeviceError
from tightwave.planner.model.base import Record
from tightwave.planner.model.errors import InputError, TightwaveError

MEDIA_TYPE = "application/problem+json"


class Problem(Record):
    """An error, as in RFC 9457. `detail` names the place and the cause."""

    type: str = "about:blank"
    title: str
    status: int
    detail: str


class RefusalError(TightwaveError):
    def __init__(self, status: int, detail: str) -> None:
        super().__init__(detail)
        self.status = status


_STATUS_BY_ERROR = (
    (UnknownServiceError, 404),
    (UnknownLightpathError, 404),
    (UnknownLinkError, 404),
    (UnknownRevisionError, 404),
    (NoCalibrationError, 404),
    (InputError, 422),
    (BusyError, 429),
    (DeviceError, 503),
    (StateError, 503),
    (TightwaveError, 409),
)


def status_of(error: TightwaveError) -> int:
    if isinstance(error, RefusalError):
        return error.status
    return next(status for kind, status in _STATUS_BY_ERROR if isinstance(error, kind))


def problem(status: int, detail: str) -> web.Response:
    detail = detail.encode(errors="replace").decode()  # it may quote bytes of the request that are no text
    body = Problem(title=HTTPStatus(status).phrase, status=status, detail=detail).model_dump_json()
    headers = {"WWW-Authenticate": 'Bearer realm="tightwave"'} if status == 401 else {}
    return web.Response(status=status, body=body.encode(), content_type=MEDIA_TYPE, headers=headers)
