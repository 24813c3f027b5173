"""The engine for a program that has its own samples."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rtbf.config.resources import Resources
from rtbf.config.tables import check_table
from rtbf.engine.engine import Engine
from rtbf.engine.results import Result
from rtbf.errors import InputError
from rtbf.ndarrays import ComplexArray, Samples
from rtbf.plan.pipeline import PipelineFile, check_settings, setup_of
from rtbf.sources.driver import SourceSettings
from rtbf.stages.beam_samples import channel_weights
from rtbf.stages.stage import Expected, Setup
from rtbf.stream.block import Block
from rtbf.stream.datatypes import is_samples
from rtbf.stream.event import Event
from rtbf.stream.frame import Frame

_ORIGIN = "Processor"


@dataclass
class Processed:
    """What some samples completed. The caller owns it all."""

    frames: list[Frame] = field(default_factory=list)
    beams: dict[str, Samples] = field(default_factory=dict)
    weights: dict[str, ComplexArray] = field(default_factory=dict)
    events: list[Event] = field(default_factory=list)


class _Every:
    def __contains__(self, _name: object) -> bool:
        return True


class Processor:
    """Runs a pipeline's tables, less [source], on samples that are pushed to it in any pieces.

    `bits` is the converter's, which sets full scale for integers. It opens no socket and writes no
    file, whatever the tables say. A mistake raises InputError.
    """

    def __init__(
        self,
        tables: Mapping[str, Any],
        sample_rate_hz: float,
        center_hz: float,
        bits: int | None = None,
    ) -> None:
        given = {"sample_rate_hz": sample_rate_hz, "center_hz": center_hz, "bits": bits}
        if not isinstance(tables, Mapping):
            raise InputError("Processor takes a pipeline's tables as a dict. tomllib reads a file.")
        self._file, self._resources = PipelineFile(tables, _ORIGIN).changed({}), Resources()
        source = check_table(SourceSettings, {"driver": "", **given}, _ORIGIN, self._file.folder)
        if not (source.sample_rate_hz and source.center_hz):
            raise InputError("Processor needs both sample_rate_hz and center_hz. Give them.")
        self._tuning, self._bits = (source.sample_rate_hz, source.center_hz), source.bits
        self._engine = Engine(self._setup_of(self._file))
        self._engine.shared.sampled_beams = _Every()
        self._sample = 0
        self._weights: dict[str, ComplexArray] = {}

    def push(self, samples: ArrayLike) -> Processed:
        """Take complex (snapshots, channels), or integers of (snapshots, channels, 2)."""
        given, channels = np.asarray(samples), self._engine.site.antennas.channels
        if not is_samples(given) or given.shape[1] != channels:
            raise InputError(
                f"The samples are {given.dtype} of shape {given.shape}. Give complex of shape "
                f"(snapshots, {channels}), or int16 of shape (snapshots, {channels}, 2)."
            )
        block = Block(given, self._sample, *self._tuning, self._bits)
        self._sample += len(given)
        return self._gathered(self._engine.push(block))

    def set(self, values: Mapping[str, Any]) -> None:
        """Set dotted keys, as `rtbf ctl set` does: all of them, or none."""
        file = self._file.changed(values)
        setup = self._setup_of(file)
        self._engine.commit(self._engine.prepare(setup))
        names = {beam.name for beam in setup.settings.beams}
        self._file, self._weights = file, {n: w for n, w in self._weights.items() if n in names}

    def flush(self) -> Processed:
        """Return what is left: a last, shorter frame, and all that the bands' filters hold."""
        return self._gathered(self._engine.flush())

    def _setup_of(self, file: PipelineFile) -> Setup:
        if "source" in file.tables:
            raise InputError(f"{_ORIGIN}: its samples are those that you push. Remove [source].")
        settings = check_settings(file.quiet().changed({"source": {}}), self._resources)
        if settings.station and settings.station.gpsd:
            raise InputError(f"{_ORIGIN} cannot use [station] gpsd. Give lat_deg and lon_deg.")
        return setup_of(settings, _ORIGIN, Expected(*self._tuning), self._resources)

    def _gathered(self, results: Iterable[Result]) -> Processed:
        frames, pieces = [], dict[str, list[Samples]]()
        for result in results:
            frames.append(result.frame)
            for name, block in result.beams.items():
                pieces.setdefault(name, []).append(block.samples[:, 0])
            if result.frame["beams"] and (span := result.span):
                for report, weights, *_ in span.found.beams[0]:
                    if weights is None:
                        self._weights.pop(report["name"], None)
                    else:
                        rows = channel_weights(weights, span)
                        self._weights[report["name"]] = rows[0] if len(rows) == 1 else rows
        beams = {name: np.concatenate(parts, dtype=np.complex64) for name, parts in pieces.items()}
        events = [ended.event for ended in self._engine.shared.take_ended()]
        return Processed(frames, beams, {n: w.copy() for n, w in self._weights.items()}, events)
