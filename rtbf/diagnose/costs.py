"""What each stage of a pipeline costs on this host.

A timer interrupts the engine and notes which module it is in, so the stages need no stopwatches.
"""

import itertools
import random
import signal
import time
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, field, replace
from types import FrameType
from typing import Any

from threadpoolctl import threadpool_limits

from rtbf.engine.engine import Engine
from rtbf.errors import InputError
from rtbf.outputs.lines import json_line
from rtbf.plan.pipeline import PipelineFile, Plan, plan_pipeline
from rtbf.runtime.intake import Intake
from rtbf.stream.block import Block
from rtbf.stream.pieces import pieces

_TICK_S = 5e-4
_SETTLING_FRAMES = 4
_FRAMES_AT_ONCE = 128
_REST = "the rest"
# The innermost of these modules on the stack names the stage.
_STAGES = {
    "framing": ("engine.framer", "runtime.intake"),
    "covariance and health": ("stages.measure",),
    "calibration and coherence": ("stages.calibrate", "stages.examine"),
    "band filters": ("stages.bands",),
    "events": ("stages.events",),
    "survey": ("stages.survey",),
    "burst gate": ("detect.bursts", "kernels.envelope"),
    "directions": ("stages.directions",),
    "radar": ("stages.radar",),
    "tracks": ("stages.tracks",),
    "beams": ("stages.beams", "stages.one_beam", "stages.training", "stages.beam_samples"),
    "JSON": ("outputs.lines",),
}
_STAGE_OF = {f"rtbf.{module}": stage for stage, modules in _STAGES.items() for module in modules}


@dataclass
class Costs:
    """The engine took `spent_s` on `signal_s` of signal. `seen_s` is the part that was placed."""

    signal_s: float = 0.0
    spent_s: float = 0.0
    frames: int = 0
    seen_s: dict[str, float] = field(default_factory=lambda: dict.fromkeys((*_STAGES, _REST), 0.0))

    def shares(self) -> dict[str, float]:
        """Return each stage's share of real time, in the order of the stages."""
        scale = self.spent_s / self.signal_s / (sum(self.seen_s.values()) or 1)
        return {stage: seen_s * scale for stage, seen_s in self.seen_s.items() if seen_s}


def stand_in(plan: Plan) -> Plan:
    """Return the plan with a source that runs flat out and is no radio.

    A radio becomes the simulator, with two emitters in each band.
    """
    file, source, stream = plan.file, plan.driver.settings, plan.stream
    if (keys := plan.driver.flat_out) is not None:
        return plan_pipeline(file.changed({f"source.{key}": keys[key] for key in keys}))
    rate_hz = stream.sample_rate_hz or source.sample_rate_hz
    center_hz = stream.center_hz or source.center_hz
    if not (rate_hz and center_hz):
        raise InputError(
            f"{file.origin} learns its rate or frequency from the source, which is not started. "
            "Add --set source.sample_rate_hz=2.4M --set source.center_hz=433M, with your values."
        )
    slices: list[dict[str, Any]] = [
        {
            "offset_hz": band.center_hz - center_hz if band.center_hz else band.offset_hz or 0,
            "bandwidth_hz": band.bandwidth_hz / 2,
        }
        for band in plan.settings.bands[:16]
    ]
    whole = {"offset_hz": rate_hz / 8, "bandwidth_hz": rate_hz / 20}
    emitters = [
        {"az_deg": az, "snr_db": 5, **part} for part in slices or [whole] for az in (-20, 25)
    ]
    simulator = {
        "driver": "sim",
        "paced": False,
        "sample_rate_hz": rate_hz,
        "center_hz": center_hz,
        "bits": min(source.bits or 12, 16) if source.bits or plan.driver.tunes else None,
        "emitters": emitters,
    }
    return plan_pipeline(
        PipelineFile({**file.tables, "source": simulator}, file.origin, file.folder)
    )


def measure(plan: Plan, seconds: float) -> Costs:
    """Run the engine for about so long, in the main thread. The source's own time is left out."""
    engine, intake, costs = Engine(plan.setup), Intake(plan), Costs()
    engine.warm_up()
    engine.shared.sampled_beams = {beam.name for beam in plan.settings.beams if beam.record}
    settling, ends_at = _SETTLING_FRAMES, float("inf")
    with threadpool_limits(1), closing(_endless(plan)) as blocks:
        for block in blocks:
            frames = 0
            with _sampling(costs):
                for admitted in intake.admit(block):
                    frames += sum(bool(json_line(each.frame)) for each in engine.push(admitted))
            costs.frames += frames
            costs.signal_s += block.snapshots / block.sample_rate_hz
            if settling > 0 and (settling := settling - bool(frames)) == 0:
                costs, ends_at = Costs(), time.monotonic() + seconds
            elif frames and time.monotonic() > ends_at:
                break
    return costs


def _endless(plan: Plan) -> Generator[Block, None, None]:
    """Play the source again and again, each time as a new stream."""
    most = _FRAMES_AT_ONCE * plan.settings.frames.samples
    for turn in itertools.count():
        with closing(plan.driver.blocks()) as blocks:
            for block in filter(None, blocks):
                yield from pieces(replace(block, stream=str(turn)), most)


@contextmanager
def _sampling(costs: Costs) -> Iterator[None]:
    """Count the time within. Ticks wait while compiled code runs, so one may stand for several."""
    first_s = random.uniform(1e-6, _TICK_S)
    ticks, handling_s = 0, 0.0

    def note(_: int, frame: FrameType | None) -> None:
        nonlocal ticks, handling_s
        now = time.perf_counter()
        before, ticks = ticks, int((now - started_at - first_s) / _TICK_S) + 1
        while frame and frame.f_globals.get("__name__") not in _STAGE_OF:
            frame = frame.f_back
        stage = _STAGE_OF[frame.f_globals["__name__"]] if frame else _REST
        costs.seen_s[stage] += (ticks - before) * _TICK_S
        handling_s += time.perf_counter() - now

    handler, started_at = signal.signal(signal.SIGALRM, note), time.perf_counter()
    signal.setitimer(signal.ITIMER_REAL, first_s, _TICK_S)
    try:
        yield
    finally:
        costs.spent_s += time.perf_counter() - started_at - handling_s
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, handler)
