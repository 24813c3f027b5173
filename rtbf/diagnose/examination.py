"""Running a pipeline for a moment, to see what is wrong with its source."""

import logging
import threading
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from rtbf.config.units import format_hertz
from rtbf.diagnose.channel_findings import channel_findings
from rtbf.diagnose.findings import Finding
from rtbf.engine.results import Result
from rtbf.errors import InputError, RunError
from rtbf.ndarrays import Samples
from rtbf.outputs.sink import Sink
from rtbf.plan.pipeline import Plan, check_settings
from rtbf.runtime.run import Run
from rtbf.stream.block import Block
from rtbf.stream.datatypes import as_complex, full_scale, working_form
from rtbf.stream.frame import Frame
from rtbf.stream.status import Status

_SILENCE_S = 25.0
_EXCERPTS, _EXCERPT_SNAPSHOTS, _KEPT_SAMPLES = 8, 1 << 15, 1 << 22
_LOSS_SHARE, _SLOW_SHARE, _BUSY_SHARE = 1e-3, 0.8, 0.8
# The engine explains each flag when it first sets one. These are for when a driver has set it.
_FLAGS = {
    "clipped": "Lower the gain.",
    "dead_channel": "Check the cables.",
    "non_finite": "Check what makes the samples.",
    "incoherent": "Wait for the radio to align its channels, or restart it.",
    "miswired": "Check the order of the cables.",
    "uncalibrated": "Run rtbf calibrate.",
    "unequal_delays": "Run rtbf calibrate on a wide signal.",
    "phase_drift": "Check the cables of the clock and the LO.",
    "duplicate_channel": "Check [source] select.",
    "weak_channel": "Check the antennas and their cables.",
    "common_noise": "Check the power supply.",
    "iq_image": "It is being removed.",
}


class _Listener(Sink):
    """Keeps excerpts from all over the run, and the tallies that the findings need."""

    def __init__(self, duration_s: float) -> None:
        self._every_s = duration_s / _EXCERPTS
        self._due = self._wanted = 0
        self.excerpts: list[Samples] = []
        self.block: Block | None = None
        self.frame: Frame | None = None
        self.statuses: list[Status] = []
        self.flags: Counter[str] = Counter()
        self.first_at = self.last_at = 0.0
        self.since_first = 0  # snapshots

    def write_block(self, block: Block) -> None:
        self.last_at = time.monotonic()
        self.since_first += block.snapshots if self.block else 0
        self.first_at, self.block = self.first_at or self.last_at, block
        if block.sample >= self._due and len(self.excerpts) < _KEPT_SAMPLES >> 6:
            self._due = block.sample + round(self._every_s * block.sample_rate_hz)
            self._wanted = min(_EXCERPT_SNAPSHOTS, _KEPT_SAMPLES // _EXCERPTS // block.channels)
        if self._wanted and block.snapshots and "incoherent" not in block.flags:
            kept = as_complex(working_form(block.samples[: self._wanted], block.bits))
            kept = np.where(np.isfinite(kept), kept, 0)
            self.excerpts.append(kept / full_scale(block.samples.dtype, block.bits))
            self._wanted -= len(kept)

    def write(self, result: Result) -> None:
        self.frame = result.frame
        self.flags.update(result.frame["flags"])

    def write_status(self, status: Status) -> None:
        self.statuses.append(status)


def examination(plan: Plan, duration_s: float) -> Iterator[Finding]:
    """Run `plan` for `duration_s` of signal, with no socket bound and no file written."""
    heard, failure = _Listener(duration_s), None
    with _collecting_warnings() as warnings:
        try:
            _listen(_quiet(plan), duration_s, heard)
        except (InputError, RunError) as error:
            failure = str(error)
    problems = [status["problem"] for status in heard.statuses if status["problem"]]
    failure = failure or next(iter(problems), None)
    if heard.block is None:
        silence = f"No samples came from {plan.stream.name}. Check that it is running."
        yield Finding("fix", "source", failure or silence)
    else:
        yield from _source_findings(plan, heard, failure)
        yield from _flag_findings(heard, warnings)
        if plan.driver.supervised and not (plan.settings.array.calibration or plan.settings.pilot):
            advice = "Unless the radio aligns its own phases, run rtbf calibrate."
            yield Finding("note", "calibration", f"There is none. {advice}")
    for text in warnings:
        if not (failure and text.startswith(failure)):
            yield Finding("note", "warning", text)


def _quiet(plan: Plan) -> Plan:
    file = plan.file.quiet()
    return replace(plan, file=file, settings=check_settings(file, plan.resources))


def _listen(plan: Plan, duration_s: float, heard: _Listener) -> None:
    run, stop = Run(plan, [heard], duration_s), threading.Event()
    run.prepare()
    started_at = time.monotonic()

    def stop_at_trouble() -> None:
        is_silent = time.monotonic() - (heard.last_at or started_at) > _SILENCE_S
        if is_silent or (heard.statuses and heard.statuses[-1]["problem"]):
            stop.set()

    for _ in run.frames(stop, stop_at_trouble):
        pass


@contextmanager
def _collecting_warnings() -> Iterator[list[str]]:
    """Take the first few warnings out of the log, for the report."""
    found: list[str] = []

    def passes(record: logging.LogRecord) -> bool:
        if record.levelno != logging.WARNING:
            return True
        if len(found) < 20 and record.getMessage() not in found:
            found.append(record.getMessage())
        return False

    handlers = logging.getLogger("rtbf").handlers
    for handler in handlers:
        handler.addFilter(passes)
    try:
        yield found
    finally:
        for handler in handlers:
            handler.removeFilter(passes)


def _source_findings(plan: Plan, heard: _Listener, failure: str | None) -> Iterator[Finding]:
    block, status = heard.block, heard.statuses[-1]
    assert block
    gain = "" if block.gain_db is None else f", gain {block.gain_db:g} dB"
    tuning = f"{block.channels} channels at {format_hertz(block.center_hz)}{gain}"
    yield Finding("ok", "source", f"{plan.stream.name}: {tuning}")
    if failure or status["restarts"]:
        yield Finding("fix", "source", failure or "It failed and was restarted. Check its cable.")
    if status["malformed"]:
        yield Finding("fix", "source", f"{status['malformed']:,} of its messages were malformed.")
    if plan.driver.live and heard.last_at > heard.first_at:
        yield from _pace_findings(heard, block.sample_rate_hz, plan.driver.can_wait)
    if heard.excerpts:
        is_float = block.samples.dtype.kind == "c"
        step = 0.0 if is_float else 1 / full_scale(block.samples.dtype, block.bits)
        samples = np.concatenate(heard.excerpts)
        yield from channel_findings(samples, step, block.sample_rate_hz, block.center_hz)


def _pace_findings(heard: _Listener, rate_hz: float, can_wait: bool) -> Iterator[Finding]:
    status = heard.statuses[-1]
    achieved_hz = heard.since_first / (heard.last_at - heard.first_at)
    lost = status["lost_samples"] / max(status["samples"] + status["lost_samples"], 1)
    rates = (format_hertz(float(f"{each:.3g}"), "S/s") for each in (achieved_hz, rate_hz))
    text = "{} achieved of {}; {:.1%} lost".format(*rates, lost)
    if lost > _LOSS_SHARE or (achieved_hz < _SLOW_SHARE * rate_hz and not can_wait):
        yield Finding("fix", "rate", f"{text}. Lower sample_rate_hz, or use a faster link.")
    else:
        yield Finding("ok", "rate", text)
    # The last status covers only a moment.
    load = max(each["load"] for each in heard.statuses[:-1] or heard.statuses)
    text = f"busy for {load:.0%} of the time"
    if load > _BUSY_SHARE and not can_wait:
        yield Finding("fix", "engine", f"{text}. Raise [frames] samples, or lower the rate.")
    else:
        yield Finding("ok", "engine", text)


def _flag_findings(heard: _Listener, warnings: list[str]) -> Iterator[Finding]:
    """Report the flags, taking their explanations out of `warnings`, and then the tracks."""
    if heard.frame is None:
        return
    for flag, fix in _FLAGS.items():
        if not heard.flags[flag]:
            continue
        told = [text for text in warnings if text.startswith(f"{flag} at ")]
        warnings[:] = [text for text in warnings if text not in told]
        count = f"in {heard.flags[flag]:,} of {heard.statuses[-1]['frames']:,} frames"
        if flag in ("incoherent", "uncalibrated") and flag not in heard.frame["flags"]:
            yield Finding("note", flag, f"{count}, but no longer")
        else:
            cure = told[-1].partition(": ")[2] if told else fix
            yield Finding("note" if flag == "iq_image" else "fix", flag, f"{count}. {cure}")
    if tracks := heard.frame["tracks"]:
        found = [f"{track['az_deg']:.1f}° at {track['snr_db']:.0f} dB" for track in tracks[:8]]
        yield Finding("ok", "tracks", ", ".join(found))
