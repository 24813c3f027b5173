"""Stages that a live stream has stopped suiting. They wait, say why, and then carry on."""

import logging
from collections.abc import Iterator
from typing import Any, NamedTuple

from rtbf.errors import InputError
from rtbf.stages.span import Flag, Span
from rtbf.stages.stage import Stage

log = logging.getLogger(__name__)

_FORGOTTEN_FRAMES = 64  # a band that has had no span for so long has gone


class _Pause(NamedTuple):
    reason: str
    conditions: object  # it is tried again once these differ
    until_sample: int


class Pauses:
    """Each stage is paused for each band by itself."""

    def __init__(self) -> None:
        self._paused: dict[tuple[Stage[Any], str], _Pause] = {}

    @property
    def problem(self) -> str | None:
        """The reason for one of the pauses."""
        return next((pause.reason for pause in self._paused.values()), None)

    def retry(self) -> None:
        """Try every stage again, since the settings have changed."""
        self._paused = {}

    def process(self, stage: Stage[Any], span: Span) -> Iterator[Span]:
        """Yield what a stage makes of a span, or what stands in for that while it cannot."""
        pause = self._pause_of(stage, span) if self._paused else None
        rest, last, end = span, None, span.first + span.frames * span.length
        if pause and pause.conditions == _conditions(span):
            reason = pause.reason
        else:
            try:
                for last in stage.process(span):
                    yield last
            except (InputError, MemoryError) as error:
                cause = str(error) if isinstance(error, InputError) else "Memory has run out."
                reason = f"The {type(stage).__name__.lower()} stage is paused: {cause}"
                log.warning("%s", reason, extra={"kind": type(stage).__name__})
            else:
                if pause:
                    log.info("The %s stage has resumed.", type(stage).__name__.lower())
                return
            if last is not None and last.first >= span.first:
                rest = span.part(
                    (last.first - span.first) // span.length + last.frames, span.frames
                )
        until_sample = end + _FORGOTTEN_FRAMES * span.length
        self._paused[stage, span.band.name] = _Pause(reason, _conditions(span), until_sample)
        if rest.frames > 0:
            yield from stage.paused(rest.flagged(Flag.PAUSED))

    def _pause_of(self, stage: Stage[Any], span: Span) -> _Pause | None:
        pause = self._paused.pop((stage, span.band.name), None)
        # The others are in the order in which they were last met.
        while self._paused and next(iter(self._paused.values())).until_sample < span.first:
            del self._paused[next(iter(self._paused))]
        return pause


def _conditions(span: Span) -> object:
    return span.tuning, span.dead, span.band, id(span.calibration)
