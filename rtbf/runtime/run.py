"""One run of a pipeline: the driver, the engine and the outputs, from start to finish."""

import functools
import threading
import time
from collections.abc import Generator, Iterable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import ExitStack

from threadpoolctl import threadpool_limits

from rtbf.engine.band import Result
from rtbf.engine.engine import Engine
from rtbf.engine.intake import Intake
from rtbf.engine.plan import Plan
from rtbf.errors import InputError
from rtbf.outputs.output import Detached, Output
from rtbf.outputs.publisher import Publisher
from rtbf.outputs.recorder import BeamRecorder
from rtbf.runtime.link import Link
from rtbf.runtime.meter import Meter
from rtbf.stream.block import Block
from rtbf.stream.frame import Frame
from rtbf.stream.status import State

_POLL_S = 0.1


class Run:
    """Yields a plan's frames once, feeding its outputs on the way."""

    def __init__(
        self,
        plan: Plan,
        outputs: Sequence[Output] = (),
        duration_s: float | None = None,
    ) -> None:
        self._plan = plan
        self._engine = Engine(plan)
        self._intake = Intake(plan, duration_s)
        self._outputs = list(outputs)
        self._meter = Meter(plan.stream.name)
        self._prepared = False
        # The latest request to steer analog subarrays: where to, its answer, and in which stream.
        self._steering: tuple[tuple[float, float], Future[int], str] | None = None

    def prepare(self) -> None:
        """Compile ahead, if the source is one that cannot wait."""
        if self._plan.driver.live and not self._prepared:
            self._engine.warm_up()
        self._prepared = True

    def frames(self, stop: threading.Event | None = None) -> Generator[Frame, None, None]:
        """Start the source, and yield frames until it ends or `stop` is set.

        However it ends, even by closing the generator, the files are left whole.
        """
        stop = stop or threading.Event()
        with ExitStack() as stack:
            self._open_outputs(stack)
            self.prepare()
            stack.enter_context(threadpool_limits(1))  # more BLAS threads only slow small matrices
            state: State = "failed"
            try:
                with Link(self._plan.driver) as link:
                    yield from self._follow(link, stop)
                state = "stopped" if stop.is_set() else "ended"
            except GeneratorExit:
                state = "stopped"
                raise
            finally:
                self._send_status(state)

    def _open_outputs(self, stack: ExitStack) -> None:
        settings, live = self._plan.settings, self._plan.driver.live
        for output in self._outputs:
            stack.callback(output.close)
        if settings.output.publish:
            publisher = Publisher(settings.output.publish, (beam.name for beam in settings.beams))
            self._add(publisher, stack)
            publisher.wait_for_subscribers()
        if any(beam.record for beam in settings.beams):
            recorder = BeamRecorder(settings.beams, settings.output.overwrite)
            self._add(Detached(recorder) if live else recorder, stack)

    def _add(self, output: Output, stack: ExitStack) -> None:
        self._outputs.append(output)
        stack.callback(output.close)

    def _follow(self, link: Link, stop: threading.Event) -> Iterator[Frame]:
        engine, intake, meter = self._engine, self._intake, self._meter
        while not (stop.is_set() or intake.finished or link.ended):
            try:
                received = link.receive(_POLL_S)
            except Exception:
                yield from self._deliver(
                    engine.flush()
                )  # what came before the failure still counts
                raise
            started_at = time.monotonic()
            if received and (block := intake.admit(received)):
                engine.sampled_beams = set().union(*(o.sampled_beams() for o in self._outputs))
                frames_before = meter.frames
                meter.count_block(block)
                yield from self._deliver(engine.push(block))
                meter.count_time(started_at, link.sent_at if meter.frames > frames_before else None)
                self._steer_analog_subarrays(link, block)
            if meter.is_due:
                self._send_status(None)
        yield from self._deliver(engine.flush())

    def _steer_analog_subarrays(self, link: Link, block: Block) -> None:
        wanted = self._engine.steering_deg
        if wanted is None or not self._plan.settings.antennas.analog:
            return
        if self._steering and self._steering[1].done():
            failure = self._steering[1].exception()
            if isinstance(failure, InputError):
                raise InputError(f"[subarrays] follow cannot work. {failure}")
            if failure or block.stream != self._steering[2]:  # a restarted radio has forgotten
                self._steering = None
        if self._steering is None or (self._steering[1].done() and self._steering[0] != wanted):
            answer = link.ask(functools.partial(self._plan.driver.steer, *wanted))
            self._steering = (wanted, answer, block.stream)

    def _deliver(self, results: Iterable[Result]) -> Iterator[Frame]:
        for result in results:
            for output in self._outputs:
                output.write(result)
            self._meter.frames += 1
            yield result.frame

    def _send_status(self, state: State | None) -> None:
        status = self._meter.status(
            state,
            lost_samples=self._engine.lost_samples,
            malformed=self._plan.driver.malformed + self._intake.skipped,
            dropped_frames=sum(output.dropped for output in self._outputs),
        )
        for output in self._outputs:
            output.write_status(status)
