"""What `rtbf bench` says of some presets: the table in docs/sizing.md."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from rtbf.config.units import format_hertz
from rtbf.diagnose.costs import measure, stand_in
from rtbf.plan.pipeline import plan_pipeline, read_pipeline
from tools.benchmarks.timing import Effort, Figure, Trial

_TUNED = {"source.sample_rate_hz": 2.4e6, "source.center_hz": 433e6}
_FAST = {"source.sample_rate_hz": 20e6, "source.center_hz": 2.4e9, "source.bits": 12}
_BANDS = [{"name": f"b{n}", "offset_hz": 1e5 * (n - 7.5), "bandwidth_hz": 25e3} for n in range(16)]
_CASES: list[tuple[str, str, dict[str, Any]]] = [
    ("pluto", "", {"source.uri": "ip:127.0.0.1"}),  # the simulator stands in, so it is never opened
    ("kraken", "", _TUNED),
    ("kraken", " with frames of 4,096", _TUNED | {"frames.samples": 4096}),
    ("kraken", " with one band", _TUNED | {"bands": _BANDS[:1]}),
    ("kraken", " with 16 bands", _TUNED | {"bands": _BANDS}),
    ("zmq", "", _FAST),
    ("zmq", "", _FAST | {"array.elements": 16}),
    ("zmq", "", _FAST | {"array.elements": 64}),
    ("survey", "", {}),
    ("radar", "", {}),
    ("demo", "", {}),
]


def comparisons() -> Iterator[Trial]:
    """Yield a trial for each case."""
    for case in _CASES:
        yield Trial(f"rtbf bench {case[0]}{case[1]}", partial(_share, *case))


def _share(preset: str, remark: str, keys: dict[str, Any], effort: Effort) -> Iterator[Figure]:
    plan = stand_in(plan_pipeline(read_pipeline(preset).changed(keys)))
    costs = measure(plan, effort.seconds)
    rate = format_hertz(plan.stream.sample_rate_hz or 0.0, "S/s")
    work = f"`{preset}`{remark}: {plan.settings.antennas.channels} channels at {rate}"
    yield Figure(work, 100 * costs.spent_s / costs.signal_s, "% of a core", page="sizing")
