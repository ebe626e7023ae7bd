"""The paths of a service."""

import asyncio
import threading
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from importlib.resources import files
from typing import Any, TypeVar

from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response
from starlette.routing import Route

from romassim.core.errors import InputError, RomassimError
from romassim.sensors.quantities import QUANTITIES
from romassim.service.board import Board, Snapshot, as_json
from romassim.service.mirror import Mirror
from romassim.service.web import prometheus, quotas
from romassim.service.web.posted_plans import posted_plan

_FILES = {"/": ("live.html", "text/html"), "/live.js": ("live.js", "text/javascript")}
Result = TypeVar("Result")


def application(board: Board, mirror: Mirror) -> Starlette:
    paths = _Paths(board, mirror)
    own, report = files("romassim.service.web"), files("romassim.report.pages")
    style = report.joinpath("page.css").read_bytes() + own.joinpath("live.css").read_bytes()
    routes = [
        *(_file(path, own.joinpath(name).read_bytes(), kind) for path, (name, kind) in _FILES.items()),
        _file("/live.css", style, "text/css"),
        Route("/estimate", paths.estimate),
        Route("/forecast", paths.forecast, methods=["POST"]),
        Route("/metrics", paths.metrics),
        Route("/health", paths.health),
        Route("/page/state", paths.state),
        Route("/page/warnings", paths.warnings),
        Route("/page/field", paths.field),
    ]
    return Starlette(routes=routes, exception_handlers={HTTPException: _refusal, RomassimError: _refusal})


class _Paths:
    def __init__(self, board: Board, mirror: Mirror) -> None:
        self._board, self._mirror = board, mirror
        self._forecasts = 0
        data = mirror.model.data
        sensor_units = {sensor.name: QUANTITIES[sensor.quantity].unit for sensor in data.sensors.items}
        self._about = {
            "name": data.name,
            "has_field": mirror.has_picture,
            "units": data.units,
            "sensor_units": sensor_units,
            "held_out": [sensor.name for sensor in data.sensors.items if sensor.hold_out],
        }

    async def estimate(self, _: Request) -> Response:
        return _json(self._latest().line)

    async def health(self, _: Request) -> Response:
        health = self._board.health()
        return _json(health, 503 if health["faults"] else 200)

    async def metrics(self, _: Request) -> Response:
        return Response(prometheus.exposition(self._board), media_type=prometheus.MEDIA_TYPE)

    async def forecast(self, request: Request) -> Response:
        body, snapshot = await _body(request), self._latest()
        if self._forecasts >= quotas.FORECASTS:
            raise HTTPException(429, f"{quotas.FORECASTS} forecasts are under way already.", {"Retry-After": "1"})
        self._forecasts += 1
        try:
            of_log = case.log if (case := self._mirror.model.case) else None
            return await _in_thread(lambda: _json(self._mirror.forecast(snapshot, posted_plan(body, of_log))))
        finally:
            self._forecasts -= 1

    async def state(self, request: Request) -> Response:
        """All that the page shows, but for the points of its charts up to the time `after`, which it has."""
        board = self._board
        try:
            after = float(request.query_params.get("after", "-inf"))
        except ValueError:
            raise InputError("'after' must be a number of seconds.") from None
        state = {
            "line": board.latest and board.latest.line,
            "health": board.health(),
            "points": [point for point in board.points.copy() if point["time"] > after],
            "set_aside": [[*key, count] for key, count in dict(board.set_aside).items()],
            "notes": list(board.notes.copy()),
            "started": board.started,
        }
        return _json(self._about | state)

    async def warnings(self, _: Request) -> Response:
        return _json(await _in_thread(partial(self._mirror.findings, self._latest())))

    async def field(self, request: Request) -> Response:
        if not self._mirror.has_picture:
            raise HTTPException(404, "The model has no mesh to draw a field on.")
        picture = await _in_thread(partial(self._mirror.picture, self._latest(), "narrow" in request.query_params))
        return Response(picture, 200 if picture else 204, media_type="image/png")

    def _latest(self) -> Snapshot:
        if self._board.latest is None:
            raise HTTPException(503, "There is no estimate yet: no reading has been assimilated.", {"Retry-After": "1"})
        return self._board.latest


def _file(path: str, content: bytes, media_type: str) -> Route:
    async def send(_: Request) -> Response:
        return Response(content, media_type=media_type)

    return Route(path, send)


def _json(value: Any, status: int = 200, headers: Any = None) -> Response:
    # Safe even for a client that pastes it into a page.
    return Response(as_json(value).replace("<", "\\u003c") + "\n", status, headers, "application/json")


async def _refusal(_: Request, error: Exception) -> Response:
    if isinstance(error, HTTPException):
        return _json({"error": error.detail}, error.status_code, error.headers)
    return _json({"error": str(error)}, 400 if isinstance(error, InputError) else 422)


async def _body(request: Request) -> bytes:
    body = bytearray()
    try:
        async with asyncio.timeout(quotas.REQUEST_SECONDS):
            size = 0
            async for piece in request.stream():  # to its end, or the client would miss the refusal
                size += len(piece)
                body += piece if size <= quotas.BODY_BYTES else b""
    except (TimeoutError, ClientDisconnect):
        if size <= quotas.BODY_BYTES:
            raise HTTPException(408, f"The body did not arrive within {quotas.REQUEST_SECONDS:g} s.") from None
    if size > quotas.BODY_BYTES:
        raise HTTPException(413, f"A body has at most {quotas.BODY_BYTES:,} bytes.")
    return bytes(body)


async def _in_thread(work: Callable[[], Result]) -> Result:
    """Unlike a pool's thread, this one does not keep a stopped service from exiting."""
    future: Future[Result] = Future()

    def run() -> None:
        try:
            future.set_result(work())
        except Exception as error:
            future.set_exception(error)

    future.set_running_or_notify_cancel()
    threading.Thread(target=run, name="mirror", daemon=True).start()
    return await asyncio.wrap_future(future)
