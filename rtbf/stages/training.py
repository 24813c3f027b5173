"""What a band has learned of the air, which all its beams share."""

import itertools
from collections.abc import Hashable, Iterator

import numpy as np

from rtbf.beam.excerpt import FrameSamples
from rtbf.beam.following import Air
from rtbf.beam.former import BeamFormer
from rtbf.beam.listener import Heard
from rtbf.beam.quiescent import Directions
from rtbf.beam.scene import Scene
from rtbf.beam.subbands import Baseband, SubbandFormer, subbands_of
from rtbf.ndarrays import ComplexArray
from rtbf.settings.beams import BeamSettings
from rtbf.stages.span import Span
from rtbf.stream.datatypes import as_complex


class Scenes:
    """A lane's scenes: one for each way in which its beams learn, and for each sub-band."""

    def __init__(self) -> None:
        self.scenes: dict[Hashable, Scene] = {}
        self.ids: Iterator[int] = itertools.count(1)
        self.wholes: dict[Hashable, tuple[Heard, Air]] = {}  # of the last frame
        self.channels = b""
        self.tuning: object = None


class Lessons:
    """One frame, as each kind of beam needs it. Nothing is learned twice, or unasked.

    `plain` is a former on the frame's front, and `looks_deg` are where the beams last pointed.
    """

    def __init__(self, frame: Span, plain: BeamFormer, looks_deg: Directions) -> None:
        self.frame, self.plain, found = frame, plain, frame.found
        self.sources_deg = [(d["az_deg"], d["el_deg"] or 0.0) for d in found.detections[0]]
        self._hints_deg = [*self.sources_deg, *looks_deg]
        self._parts: dict[Hashable, list[Heard]] = {}
        self._state = state = frame.lane.state(Scenes)
        if (channels := found.front.kept.tobytes()) != state.channels:
            state.channels, state.scenes = channels, {}
        if frame.tuning != state.tuning:
            state.tuning = frame.tuning
            for scene in state.scenes.values():
                scene.interrupt()
        self._before, state.wholes = state.wholes, {}
        self._wholes = state.wholes
        self._known, state.scenes = state.scenes, {}  # those that no beam asks for are dropped

    def whole(self, beam: BeamSettings) -> tuple[Heard, Air]:
        """Return the whole band, and who is on the air in it."""
        if (key := (beam.is_blind, beam.memory_s)) not in self._wholes:
            frame, found = self.frame, self.frame.found
            samples = FrameSamples(frame.samples, found.front.matrix, frame.offset)
            heard = self._learn(
                beam, (), self.plain, found.covariances[0], frame.snapshots, samples
            )
            air = Air(found.tracks[0], heard.training)
            if key in self._before:
                air.keep_pairs(self._before[key][1])
            self._wholes[key] = heard, air
        return self._wholes[key]

    def parts(self, beam: BeamSettings, former: SubbandFormer) -> list[tuple[BeamFormer, Heard]]:
        """Return each sub-band, with the beam's former for it."""
        frame, front = self.frame, self.frame.found.front
        formers = former.formers(frame.sample_rate_hz / frame.center_hz)
        if (key := (beam.is_blind, beam.memory_s, former.count)) not in self._parts:
            covariances, total, samples = subbands_of(baseband(frame), former.count)
            snapshots = min(total, frame.snapshots)
            self._parts[key] = [
                self._learn(
                    beam,
                    (former.count, index),
                    own,
                    front.covariance(covariances[index]),
                    snapshots,
                    FrameSamples(samples[index], front.matrix),
                )
                for index, own in enumerate(formers)
            ]
        return list(zip(formers, self._parts[key], strict=True))

    def _learn(
        self,
        beam: BeamSettings,
        place: tuple[int, ...],
        former: BeamFormer,
        covariance: ComplexArray,
        snapshots: float,
        samples: FrameSamples,
    ) -> Heard:
        key, state = (beam.is_blind, beam.memory_s, *place), self._state
        scene = self._known.get(key) or Scene(former.waves, beam.is_blind, beam.memory_s, state.ids)
        scene.waves, state.scenes[key] = former.waves, scene
        training = scene.update(covariance, snapshots, self.frame.t_s, samples, self._hints_deg)
        return Heard(covariance, snapshots, training)


def baseband(frame: Span) -> Baseband:
    """Return a frame's samples as complex numbers, less their offset."""
    samples, offset = as_complex(frame.samples), frame.offset
    return samples if offset is None else samples - offset.astype(np.complex64)
