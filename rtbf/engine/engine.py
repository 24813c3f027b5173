"""Blocks in, frames out. No sockets or clocks."""

import itertools
from collections.abc import Callable, Container, Iterable, Iterator
from dataclasses import replace

from rtbf.engine.band import Result
from rtbf.engine.chain import Chain
from rtbf.engine.framer import Framer, Stack, Stretch
from rtbf.engine.place import Pose
from rtbf.engine.plan import Plan
from rtbf.errors import InputError
from rtbf.stream.block import Block


class Engine:
    """Runs a plan's stages. Making one raises InputError if they do not suit the array.

    `sampled_beams` names the beams whose samples are wanted; it may be changed between blocks.
    `pose_of` tells where the vehicle was in the middle of a stretch.
    """

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._framer = Framer(plan.settings.frames.samples)
        self._track_ids = itertools.count(1)
        self._stream: str | None = None
        self._laid_out_at_hz = plan.stream.center_hz
        self._owed: list[Result] = []  # frames that a change of settings cut short
        self.chain = Chain(plan, self._laid_out_at_hz, self._track_ids)
        self.sampled_beams: Container[str] = ()
        self.pose_of: Callable[[Stretch], Pose] = lambda _: Pose()

    @property
    def lost_samples(self) -> int:
        """Every snapshot lost so far, even after the latest frame."""
        return self._framer.lost_samples

    @property
    def steering_deg(self) -> tuple[float, float] | None:
        """Where the subarrays should now point. The driver must be told, if they are analog."""
        return self.chain.steering_deg

    def warm_up(self) -> None:
        """Compile everything, so that a live source is never kept waiting."""
        self.chain.warm_up()

    def accepts(self, plan: Plan) -> None:
        """Raise InputError if `reconfigure` would."""
        self._chain_for(plan, is_a_change=True)

    def reconfigure(self, plan: Plan) -> int:
        """Change to new settings, keeping the tracks. Return the first sample that has them.

        InputError refuses the change, and leaves all as it was.
        """
        chain = self._chain_for(plan, is_a_change=True)
        if plan.settings.frames.samples != self._plan.settings.frames.samples:
            self._owed = list(itertools.chain(*self._process(self._framer.unfinished())))
            self._framer.length = plan.settings.frames.samples
        if not chain.has_the_bands_of(self.chain):
            self._owed += self.chain.drain(self.sampled_beams)
        chain.carry_on(self.chain)
        self._plan, self.chain = plan, chain
        waiting = chain.waiting_sample
        return self._framer.frame_sample if waiting is None else waiting

    def push(self, block: Block) -> Iterator[Result]:
        """Yield the frames that a block from the intake completes."""
        return itertools.chain.from_iterable(self.batches(block))

    def batches(self, block: Block) -> Iterator[list[Result]]:
        """Yield what `push` would, in lists of those that are ready at the same time."""
        return self._process(self._framer.stacks(block))

    def flush(self) -> Iterator[Result]:
        """Yield the last, shorter frames, and any that the bands' filters still hold."""
        yield from itertools.chain.from_iterable(self._process(self._framer.unfinished()))
        yield from self.chain.drain(self.sampled_beams)

    def _chain_for(self, plan: Plan, is_a_change: bool = False) -> Chain:
        if plan.settings.antennas.channels != self._plan.settings.antennas.channels:
            raise InputError("The number of channels cannot change while running. Restart it.")
        running = self._plan.settings.bands if is_a_change else ()
        return Chain(plan, self._laid_out_at_hz, self._track_ids, running)

    def _process(self, stacks: Iterable[Stack]) -> Iterator[list[Result]]:
        if self._owed:
            owed, self._owed = self._owed, []
            yield owed
        settings = self._plan.settings
        for stack in stacks:
            if stack.first.stream != self._stream:
                yield self.chain.drain(self.sampled_beams)
                self._begin_stream(stack.first)
            together = stack.count == 1 or (self.chain.takes_stacks and not settings.station)
            for part in [stack] if together else stack.parts(1):
                if settings.station:
                    pose = self.pose_of(part.first)
                    part.first.station = settings.station.report(settings.array.heading_deg, pose)
                yield from self.chain.process(part, self.sampled_beams)

    def _begin_stream(self, stretch: Stretch) -> None:
        if self._laid_out_at_hz is None:
            tuning = stretch.tuning
            self._laid_out_at_hz = tuning.center_hz - tuning.lo_offset_hz
            stream = replace(
                self._plan.stream,
                sample_rate_hz=tuning.sample_rate_hz,
                center_hz=self._laid_out_at_hz,
            )
            self.chain = self._chain_for(replace(self._plan, stream=stream))
        elif not self._plan.driver.live:
            self.chain.forget()
        self._stream = stretch.stream
