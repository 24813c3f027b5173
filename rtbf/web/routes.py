"""What the server answers at each path."""

import json
from typing import Any

from prometheus_client import generate_latest
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.requests import ClientDisconnect, Request
from starlette.responses import FileResponse, Response
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles

from rtbf.runtime.control import refusal
from rtbf.stream.block import lasting
from rtbf.stream.frame import UNRELIABLE
from rtbf.web.access import PAGE_FOLDER
from rtbf.web.feeds import feed_routes
from rtbf.web.metrics import registry_of
from rtbf.web.pictures import Choice, Painter
from rtbf.web.tap import Tap

_JSON = "application/json"
_METRICS = "text/plain; version=0.0.4"
_MOST_REQUEST_BYTES = 1 << 16


def application(tap: Tap) -> Starlette:
    """Return every route, with no check of who asks."""
    painter, registry = Painter(tap), registry_of(tap)
    name = station.name if (station := tap.plan.settings.station) else None

    async def page(_: Request) -> Response:
        return FileResponse(PAGE_FOLDER / "index.html")

    async def picture(request: Request) -> Response:
        band, method, epoch, seen = (
            request.query_params.get(key, "") for key in ("band", "method", "epoch", "seen")
        )
        number = int(seen) if seen.isdecimal() and len(seen) < 20 else 0
        body = await painter.picture(Choice(band, method), epoch, number)
        return Response(body, media_type=_JSON)

    async def control(request: Request) -> Response:
        if request.headers.get("content-type", "").partition(";")[0].strip().lower() != _JSON:
            return _reply(refusal(f"Send the request as {_JSON}."), 415)
        if (asked := await _read_object(request)) is None:
            limit = f"{_MOST_REQUEST_BYTES >> 10} KiB"
            return _reply(refusal(f"The request must be one JSON object, under {limit}."), 400)
        if (controller := tap.controller()) is None:
            return _reply(refusal("The run has not started yet.", retry=True), 503)
        reply = await run_in_threadpool(controller.answer, asked)
        return _reply(reply, 200 if reply["ok"] else 503 if reply["retry"] else 400)

    def metrics(_: Request) -> Response:
        return Response(generate_latest(registry), media_type=_METRICS)

    async def health(_: Request) -> Response:
        state, problem = tap.state, tap.status and tap.status["problem"]
        frames = tap.latest() if state == "running" else []
        flags = sorted({flag for frame in frames for flag in lasting(frame["flags"])})
        if unreliable := sorted(UNRELIABLE.intersection(flags)):
            problem = problem or f"Bearings cannot be trusted: {', '.join(unreliable)}."
        is_well = state == "running" and not problem
        reply = {"v": 1, "ok": is_well, "state": state, "problem": problem}
        return _reply(reply | {"flags": flags} if flags else reply, 200 if is_well else 503)

    return Starlette(
        routes=[
            Route("/picture", picture),
            Route("/", page),
            Route("/control", control, methods=["POST"]),
            Route("/metrics", metrics),
            Route("/health", health),
            *feed_routes(
                lambda: tap.for_feeds() if tap.state in ("running", "ended") else [], name
            ),
            Mount("/page", StaticFiles(directory=PAGE_FOLDER)),
        ]
    )


async def _read_object(request: Request) -> dict[str, Any] | None:
    body = b""
    try:
        async for chunk in request.stream():
            if len(body := body + chunk) > _MOST_REQUEST_BYTES:
                return None
        value = json.loads(body)
    except (ValueError, RecursionError, ClientDisconnect):
        return None
    return value if isinstance(value, dict) else None


def _reply(values: dict[str, Any], status: int) -> Response:
    return Response(json.dumps(values) + "\n", status, media_type=_JSON)
