"""Checking the [[streams]] against the host and the source, and opening the sink of each."""

import logging
import os
import sys
from collections.abc import Hashable
from pathlib import Path
from typing import NamedTuple

from rtbf.capture.writer import would_replace
from rtbf.config.saving import check_writable
from rtbf.config.units import format_hertz
from rtbf.errors import InputError
from rtbf.kernels.band_shape import decimation_for
from rtbf.outputs.streams.sinks import Fifo, Files, RtlTcp, StandardOutput, Stream, Terms, Zmq
from rtbf.plan.pipeline import Plan
from rtbf.settings.streams import STANDARD_OUTPUT, StreamSettings

log = logging.getLogger(__name__)


def identity(stream: StreamSettings) -> Hashable:
    """Return what a sink cannot change. A file's format is part of that."""
    is_file = isinstance(stream.to, Path) and not stream.is_fifo
    form = (stream.rate_hz, stream.datatype, stream.beam, stream.antenna) if is_file else ()
    return "stream", stream.to, *form


def open_stream(stream: StreamSettings, terms: Terms) -> Stream:
    """Return the sink that suits a stream's destination."""
    if isinstance(stream.to, Path):
        return (Fifo if stream.is_fifo else Files)(stream, terms)
    if stream.to == STANDARD_OUTPUT:
        return StandardOutput(stream, terms)
    return (RtlTcp if stream.is_rtl_tcp else Zmq)(stream, terms)


def check_stream(stream: StreamSettings, plan: Plan, may_exist: bool) -> None:
    """Raise InputError if a stream should not be opened."""
    check_tuning(stream, plan)
    _check_destination(stream, plan, may_exist)


def _check_destination(stream: StreamSettings, plan: Plan, may_exist: bool) -> None:
    """Raise InputError if a stream could not be written, or would destroy something."""
    to, beam = stream.to, plan.settings.beam_of(stream)
    if to == STANDARD_OUTPUT and (sys.stdout is None or os.isatty(sys.stdout.fileno())):
        raise InputError(
            "A stream is not text, so it cannot go to a terminal. "
            "Pipe it into a program, or name a file, as in: rtbf listen … -o beam.wav"
        )
    if not isinstance(to, Path):
        return
    check_writable(to, "-o, or the stream's `to`")
    read = [file for file in plan.stream.files if to.exists() and file.exists()]
    is_sigmf = ".sigmf" in to.suffix.lower()
    if any(map(to.samefile, read)) or any(
        is_sigmf and would_replace(to, f) for f in plan.stream.files
    ):
        raise InputError(f"{to} is a capture that is being read. Stream to another name.")
    is_each = beam is not None and beam.follow == "each"
    if is_each and to.exists() and not to.is_file():
        raise InputError(f"{to} is no file, and each emitter needs one of its own. Name a file.")
    if to.is_file() and not (may_exist or is_each):
        raise InputError(
            f"{to} already exists. Choose another name, or replace it: with --force in "
            "rtbf listen, or overwrite = true in [output]."
        )


def check_tuning(stream: StreamSettings, plan: Plan) -> None:
    """Raise InputError if a stream is tuned outside its beam, and so would be silent.

    Warn if its carrier would be taken for DC.
    """
    if (reach := _reach(stream, plan)) and not stream.retune:
        tuned_hz = stream.center_hz or reach.named_hz + stream.offset_hz
        if abs(tuned_hz - reach.middle_hz) > reach.width_hz / 2:
            raise InputError(
                f"The stream to {stream.label} is tuned to {format_hertz(tuned_hz)}, but {reach}. "
                "Tune it within that, or retune the radio."
            )
        frames, rate_hz = plan.settings.frames, plan.stream.sample_rate_hz or 0.0
        from_dc_hz = tuned_hz - (plan.stream.center_hz or 0.0) - plan.stream.lo_offset_hz
        needs_carrier = stream.demodulate in ("am", "nfm", "cw") and stream.antenna is None
        if needs_carrier and frames.remove_dc and abs(from_dc_hz) < rate_hz / frames.samples:
            log.warning(
                "%s is tuned to the radio's own centre, where removing DC may remove the carrier. "
                "Tune the radio a little aside, or set frames.remove_dc = false.",
                stream.label,
            )


def described(stream: StreamSettings, plan: Plan) -> str:
    """Return a line that says what a stream's reader gets."""
    beam, reach = plan.settings.beam_of(stream), _reach(stream, plan)
    what = f"beam {beam.name}" if beam else f"antenna {stream.antenna}"
    if stream.is_rtl_tcp:
        return f"{what} to {stream.label}" + (f": {reach}" if reach else "")
    kind = f"{stream.demodulate} audio" if stream.demodulate else "I/Q"
    rate_hz = stream.rate_hz or (reach and reach.rate_hz)
    rate = format_hertz(rate_hz, "S/s") if rate_hz else "its own rate"
    return f"{what} to {stream.label}: {kind}, {stream.datatype} at {rate}"


class _Reach(NamedTuple):
    """What a stream can be tuned within. Its offset counts from `named_hz`."""

    holder: str
    named_hz: float
    middle_hz: float
    width_hz: float
    rate_hz: float

    def __str__(self) -> str:
        low, high = (format_hertz(self.middle_hz + side * self.width_hz / 2) for side in (-1, 1))
        return f"{self.holder} holds {low} to {high}"


def _reach(stream: StreamSettings, plan: Plan) -> _Reach | None:
    settings, center_hz, rate_hz = plan.settings, plan.stream.center_hz, plan.stream.sample_rate_hz
    if settings.scan or not (center_hz and rate_hz):
        return None
    for band in settings.bands:
        if settings.beam_of(stream) in settings.beams_of(band.name):
            at_hz, width_hz = band.center_hz or center_hz + (band.offset_hz or 0), band.bandwidth_hz
            own_hz = rate_hz / decimation_for(width_hz / rate_hz)
            return _Reach(f"band {band.name!r}", at_hz, at_hz, width_hz, own_hz)
    return _Reach("the source", center_hz, center_hz + plan.stream.lo_offset_hz, rate_hz, rate_hz)
