"""Reading a track log or an event log: JSON lines, however an editor or a shell has saved them."""

import functools
import io
import logging
from collections.abc import Iterator
from pathlib import Path

from pydantic import ConfigDict, TypeAdapter, ValidationError
from typing_extensions import TypeAliasType

from rtbf.capture.model import reading
from rtbf.config.text import detect_encoding
from rtbf.errors import InputError
from rtbf.limits import MAX_TEXT_BYTES
from rtbf.stream.event import EVENT_VERSION, Event
from rtbf.stream.frame import FRAME_VERSION, Frame

log = logging.getLogger(__name__)

_BAD_LINES_AT_THE_START = 20
# pydantic takes no config for a bare TypedDict, but hands it down to one within an alias.
_Checked = TypeAliasType("_Checked", Frame)
_CheckedEvent = TypeAliasType("_CheckedEvent", Event)


@functools.cache
def frame_checker() -> TypeAdapter[Frame]:
    """Return what checks a frame that comes from outside."""
    return TypeAdapter(_Checked, config=ConfigDict(allow_inf_nan=False))


@functools.cache
def event_checker() -> TypeAdapter[Event]:
    """Return what checks an event that comes from outside."""
    return TypeAdapter(_CheckedEvent, config=ConfigDict(allow_inf_nan=False))


def is_track_log(path: Path) -> bool:
    """Whether a file is named like a log, starts with frames or events, or is a pipe."""
    if path.suffix.lower() == ".jsonl":
        return True
    with reading(path):
        if not path.is_file():
            return path.is_fifo()  # no capture can be a pipe
        with path.open("rb") as file:
            start = file.read(1 << 16)
    text = start.decode(detect_encoding(start), errors="replace")
    kinds = ("seq", "band", "detections"), ("emitter", "band", "duration_s")
    return text.startswith("v,seq,band,") or any(
        all(f'"{key}":' in text for key in keys) for keys in kinds
    )


def read_track_log(path: Path) -> Iterator[Frame | Event]:
    """Yield the frames, or the events, of a log. Any other line, such as a cut one, is skipped."""
    frames = skipped = 0
    for number, line in _lines(path):
        try:
            is_event = '"seq"' not in line
            frame = (event_checker() if is_event else frame_checker()).validate_json(line)
        except ValidationError:
            skipped += 1
            if not frames and skipped >= _BAD_LINES_AT_THE_START:
                break
            if frames:
                log.warning("%s: line %d is not a frame, and is skipped.", path, number)
            continue
        kind, version = ("events", EVENT_VERSION) if is_event else ("frames", FRAME_VERSION)
        if frame["v"] != version:
            raise InputError(f"{path} holds {kind} of version {frame['v']}. Upgrade rtbf.")
        frames += 1
        yield frame
    if not frames:
        raise InputError(
            f"{path} holds no JSON frames or events. Make a log with --format jsonl, [output] log "
            "or [events] log."
        )


def _lines(path: Path) -> Iterator[tuple[int, str]]:
    # Opened once, since a pipe cannot be read twice.
    with (
        reading(path),
        io.BufferedReader(io.FileIO(path), 1 << 16) as file,
        io.TextIOWrapper(file, detect_encoding(file.peek()), "replace") as text,
    ):
        for number, line in enumerate(iter(lambda: text.readline(MAX_TEXT_BYTES), ""), 1):
            if line := line.strip("\ufeff\x1a\0 \t\n"):
                yield number, line
