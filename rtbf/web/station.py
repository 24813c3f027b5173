"""The page's own routes, under /station. Whatever changes anything is a POST."""

import json
import math
from collections.abc import Callable
from typing import Any, get_args

from starlette.concurrency import run_in_threadpool
from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response, StreamingResponse
from starlette.routing import Route

from rtbf.audio.modes import Mode
from rtbf.errors import InputError
from rtbf.runtime.control import refusal
from rtbf.web.calibrating import Calibrating
from rtbf.web.desk import Desk, Reply
from rtbf.web.ears import Wish
from rtbf.web.forms import form_of
from rtbf.web.listening import Listening, clip_audio
from rtbf.web.places import Places
from rtbf.web.tap import Tap

_JSON, _BYTES = "application/json", "application/octet-stream"
_MOST_REQUEST_BYTES = 1 << 16


def station_routes(tap: Tap, desk: Desk, look_token: str | None) -> list[Route]:
    """Return them, and give `tap` the sinks that they need."""
    listening, calibrating, places = Listening(tap), Calibrating(tap, desk), Places(tap)
    tap.guests = listening, calibrating

    def form(request: Request) -> Response:
        query = request.query_params
        return json_reply(form_of(tap.plan, query.get("table", ""), query.get("name")))

    def listen(request: Request) -> Response:
        packets = listening.stream(_wish(request))
        return StreamingResponse(packets, 200, {"x-accel-buffering": "no"}, _BYTES)

    def clip(request: Request) -> Response:
        audio = clip_audio(tap, request.query_params.get("event", ""), _mode(request))
        return Response(audio, media_type=_BYTES)

    return [
        posted("/desk", desk.answer),
        posted("/calibration", calibrating.answer),
        _asked("/calibration", lambda _: json_reply(calibrating.state())),
        _asked("/form", form),
        _asked("/listen", listen),
        _asked("/clip", clip),
        _asked("/map", lambda _: json_reply(places.latest())),
        _asked("/share", lambda _: json_reply({"token": look_token})),
    ]


def posted(path: str, answer: Callable[[dict[str, Any]], Reply]) -> Route:
    """Return a route that takes one JSON object, and has it answered in another thread."""

    async def respond(request: Request) -> Response:
        if request.headers.get("content-type", "").partition(";")[0].strip().lower() != _JSON:
            return json_reply(refusal(f"Send the request as {_JSON}."), 415)
        if (asked := await _read_object(request)) is None:
            limit = f"{_MOST_REQUEST_BYTES >> 10} KiB"
            return json_reply(refusal(f"The request must be one JSON object, under {limit}."), 400)
        reply = await run_in_threadpool(answer, asked)
        return json_reply(reply, 200 if reply["ok"] else 503 if reply["retry"] else 400)

    return Route(path, respond, methods=["POST"])


def json_reply(values: dict[str, Any], status: int = 200) -> Response:
    """Return a line of JSON."""
    return Response(json.dumps(values) + "\n", status, media_type=_JSON)


def _asked(path: str, answer: Callable[[Request], Response]) -> Route:
    def respond(request: Request) -> Response:
        try:
            return answer(request)
        except InputError as error:
            return json_reply(refusal(str(error)), 400)

    return Route(path, respond)


def _mode(request: Request) -> Mode:
    modes: tuple[Mode, ...] = get_args(Mode)
    if (mode := request.query_params.get("mode", "nfm")) not in modes:
        raise InputError(f"The mode is one of {', '.join(modes)}.")
    return modes[modes.index(mode)]


def _wish(request: Request) -> Wish:
    kind, name, center, squelch = (
        request.query_params.get(key, "") for key in ("kind", "name", "center_hz", "squelch")
    )
    try:
        center_hz = float(center) if center else None
    except ValueError:
        center_hz = math.nan
    if kind not in ("beam", "track", "emitter") or not (center_hz is None or 0 < center_hz < 1e15):
        raise InputError("Listen to a beam, a track or an emitter, at a frequency above 0.")
    return Wish(kind, name, _mode(request), center_hz, bool(squelch))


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
