"""What the server answers at each path."""

from typing import Any

from prometheus_client import generate_latest
from starlette.applications import Starlette
from starlette.requests import Request
from starlette.responses import FileResponse, Response
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles

from rtbf.stream.block import lasting
from rtbf.stream.frame import UNRELIABLE
from rtbf.web.access import PAGE_FOLDER
from rtbf.web.desk import NOT_STARTED, Desk, Reply
from rtbf.web.feeds import feed_routes
from rtbf.web.metrics import registry_of
from rtbf.web.pictures import Choice, Painter
from rtbf.web.station import json_reply, posted, station_routes
from rtbf.web.tap import Tap

_JSON = "application/json"
_METRICS = "text/plain; version=0.0.4"


def application(tap: Tap, look_token: str | None = None, tiles: str | None = None) -> Starlette:
    """Return every route, with no check of who asks."""
    desk = Desk(tap)
    painter, registry = Painter(tap, desk, tiles), registry_of(tap)
    name = station.name if (station := tap.plan.settings.station) else None

    async def page(_: Request) -> Response:
        return FileResponse(PAGE_FOLDER / "index.html")

    async def picture(request: Request) -> Response:
        band, method, epoch, seen = (
            request.query_params.get(key, "") for key in ("band", "method", "epoch", "seen")
        )
        number = int(seen) if seen.isdecimal() and len(seen) < 20 else 0
        body = await painter.picture(Choice(band, method), epoch, number, request.state.may_change)
        return Response(body, media_type=_JSON)

    def control(asked: dict[str, Any]) -> Reply:
        controller = tap.controller()
        return controller.answer(asked) if controller else NOT_STARTED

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
        return json_reply(reply | {"flags": flags} if flags else reply, 200 if is_well else 503)

    return Starlette(
        routes=[
            Route("/picture", picture),
            Route("/", page),
            posted("/control", control),
            Mount("/station", routes=station_routes(tap, desk, look_token)),
            Route("/metrics", metrics),
            Route("/health", health),
            *feed_routes(
                lambda: tap.for_feeds() if tap.state in ("running", "ended") else [], name
            ),
            Mount("/page", StaticFiles(directory=PAGE_FOLDER)),
        ]
    )
