"""The run in Prometheus's terms, worked out when it is scraped."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from importlib.metadata import version
from typing import Any, get_args

from prometheus_client import CollectorRegistry, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from rtbf.display.levels import channel_levels, recent_samples
from rtbf.settings.pipeline import SURVEY_BAND
from rtbf.stream.frame import Frame
from rtbf.stream.status import State
from rtbf.web.tap import Tap

_STATES = ("starting", "stalled", *get_args(State))
# These are there from the start, at 0, so that a rate shows a flag's first frame too.
_FLAGS = ("gap", "clipped", "dead_channel", "non_finite", "strong_dc", "uncalibrated", "incoherent")
# By the status's keys.
_COUNTERS = {
    "samples": ("samples", "Snapshots processed."),
    "lost_samples": ("lost_samples", "Snapshots lost."),
    "malformed": ("malformed_messages", "Messages from the source that were skipped."),
    "frames": ("frames", "Frames made."),
    "dropped_frames": ("dropped_frames", "Frames that a slow output has missed."),
    "restarts": ("source_restarts", "Times that the radio has come back."),
}
_GAUGES = {
    "center_hz": ("center_hertz", 1.0, "The centre frequency."),
    "sample_rate_hz": ("sample_rate_hertz", 1.0, "The source's sample rate."),
    "received_rate_hz": ("received_rate_hertz", 1.0, "Snapshots processed in the last second."),
    "load": ("load_ratio", 1.0, "The share of the last second for which the engine was busy."),
    "latency_ms": ("latency_seconds", 1e-3, "The last second's longest wait for a frame."),
}
_STRONGEST = {
    "az_deg": ("azimuth_degrees", "azimuth"),
    "bearing_deg": ("bearing_degrees", "true bearing"),
    "sigma_deg": ("sigma_degrees", "standard deviation"),
    "snr_db": ("snr_decibels", "SNR"),
}


def registry_of(tap: Tap) -> CollectorRegistry:
    """Return the run's metrics and the process's, all with names that start `rtbf_`."""
    registry = CollectorRegistry()
    ProcessCollector(namespace="rtbf", registry=registry)
    registry.register(_Run(tap))
    return registry


class _Run(Collector):
    def __init__(self, tap: Tap) -> None:
        self._tap, self._version = tap, version("rtbf")

    def collect(self) -> Iterator[Metric]:
        tap = self._tap
        state = tap.state
        yield _gauge("build_info", "rtbf's version.", "version", {self._version: 1})
        states = {each: each == state for each in _STATES}
        yield _gauge("state", "1 for the state that the run is in.", "state", states)
        yield from _of_status(tap.status or {})
        flagged = CounterMetricFamily("rtbf_flagged_frames", "Frames by flag.", labels=["flag"])
        for flag, count in (dict.fromkeys(_FLAGS, 0) | tap.flag_counts()).items():
            flagged.add_metric([flag], count)
        yield flagged
        if state != "running":  # an old bearing must not pass for a present one
            return
        yield from _of_frames(tap.latest(), is_surveying=tap.plan.settings.survey is not None)
        if blocks := tap.blocks():
            power, peak = (dict(enumerate(db)) for db in channel_levels(recent_samples(blocks)))
            yield _gauge("channel_power_decibels", "Power against full scale.", "channel", power)
            yield _gauge("channel_peak_decibels", "Peak against full scale.", "channel", peak)


def _of_status(status: Mapping[str, Any]) -> Iterator[Metric]:
    for key, (name, meaning) in _COUNTERS.items():
        yield CounterMetricFamily(f"rtbf_{name}", meaning, status.get(key, 0))
    for key, (name, scale, meaning) in _GAUGES.items():
        if status.get(key) is not None:
            yield GaugeMetricFamily(f"rtbf_{name}", meaning, status[key] * scale)


def _of_frames(frames: list[Frame], is_surveying: bool) -> Iterator[Metric]:
    """Track ids and surveyed bands never recur, so neither is a label."""
    tracks: dict[str, list[Any]] = defaultdict(list)
    for frame in frames:
        is_surveyed = is_surveying and frame["band"].startswith(f"{SURVEY_BAND}/")
        tracks[SURVEY_BAND if is_surveyed else frame["band"]] += frame["tracks"]
    counts = {band: len(its) for band, its in tracks.items()}
    yield _gauge("tracks", "Confirmed tracks.", "band", counts)
    strongest = {
        band: max(heard, key=lambda track: track["snr_db"] or 0.0)
        for band, its in tracks.items()
        if (heard := [track for track in its if not track["coasting"]])
    }
    for key, (name, what) in _STRONGEST.items():
        values = {band: track[key] for band, track in strongest.items()}
        yield _gauge(f"strongest_{name}", f"The strongest track's {what}.", "band", values)
    beams = [beam for frame in frames for beam in frame["beams"]]
    powers = {beam["name"]: beam["power_db"] for beam in beams}
    yield _gauge("beam_power_decibels", "A beam's power against full scale.", "beam", powers)
    sinrs = {beam["name"]: beam.get("sinr_db") for beam in beams}
    yield _gauge("beam_sinr_decibels", "A beam's signal against all the rest.", "beam", sinrs)
    azimuths = {beam["name"]: beam["az_deg"] for beam in beams}
    yield _gauge("beam_azimuth_degrees", "Where a beam points.", "beam", azimuths)


def _gauge(name: str, meaning: str, label: str, values: Mapping[Any, Any]) -> Metric:
    family = GaugeMetricFamily(f"rtbf_{name}", meaning, labels=[label])
    for key, value in values.items():
        if value is not None:
            family.add_metric([str(key)], float(value))
    return family
