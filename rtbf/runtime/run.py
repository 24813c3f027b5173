"""One run of a pipeline: the driver, the engine and the sinks, from start to finish."""

import functools
import itertools
import logging
import math
import threading
import time
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import ExitStack

from threadpoolctl import threadpool_limits

from rtbf.doa.precompile import start_compiling
from rtbf.engine.engine import Engine
from rtbf.engine.results import Result
from rtbf.errors import InputError
from rtbf.outputs.sink import Sink
from rtbf.plan.pipeline import PipelineFile, Plan
from rtbf.runtime.control import Controller
from rtbf.runtime.control_socket import serving_control
from rtbf.runtime.gps import Gps
from rtbf.runtime.intake import Intake
from rtbf.runtime.link import Link
from rtbf.runtime.meter import Meter
from rtbf.runtime.posing import Poser
from rtbf.runtime.sinks import Sinks
from rtbf.sources.pacing import Paced
from rtbf.stages.events import Events
from rtbf.stream.block import Block
from rtbf.stream.frame import Frame
from rtbf.stream.pieces import ending, joined, pieces
from rtbf.stream.status import State, Status

log = logging.getLogger(__name__)

_POLL_S = 0.1
# A run of set length is a job that someone waits for, so it does not wait for a radio for ever.
_PATIENCE_S = 30.0
# A waiting source's block is taken so many frames at a time, so that a stop or a change is seen.
_FRAMES_PER_TURN = 512
_SLOW_SNAPSHOTS_PER_TURN = 1 << 18  # where further stages work on the samples
_JOINED_BYTES, _BLOCK_BYTES = 6 << 20, 1 << 14


class Run:
    """Yields a plan's frames once, feeding its sinks on the way. The caller closes its own `sinks`.

    With `source_only` there is no engine: sinks get just blocks and status.
    In an `unattended` run, no beam recording can stop it from starting or going on.
    `controller` changes the run. `is_ready` turns true once all has started, and the source has
    either given a block or been found absent.
    """

    def __init__(
        self,
        plan: Plan,
        sinks: Sequence[Sink] = (),
        duration_s: float | None = None,
        *,
        source_only: bool = False,
        unattended: bool = False,
    ) -> None:
        self._engine = None if source_only else Engine(plan.setup)
        self._intake = Intake(plan, duration_s)
        self._patience_s = _PATIENCE_S if duration_s else math.inf
        self._sinks = Sinks(sinks, not source_only, unattended)
        self._meter = Meter(plan.stream.name)
        self._unattended = unattended
        self._prepared, self._poser = False, Poser()
        self._rest: Iterator[Block] = iter(())  # of the latest block
        self._steering: tuple[tuple[float, float], Future[int]] | None = None  # the latest request
        self.controller = Controller(plan, self._engine, self._intake, self._sinks)
        self.is_ready = False

    def prepare(self) -> None:
        """Compile ahead, unless the source runs flat out for someone who waits."""
        driver = self.controller.plan.driver
        cannot_wait = driver.live or isinstance(driver, Paced) or self._unattended
        if self._engine and not self._prepared:
            if self.controller.plan.finds_bearings:
                start_compiling()
            if cannot_wait:
                self._engine.warm_up()
        self._prepared = True

    def frames(
        self, stop: threading.Event | None = None, each_turn: Callable[[], None] = lambda: None
    ) -> Generator[Frame, None, None]:
        """Start the source, and yield frames until it ends or `stop` is set.

        `each_turn` is called between blocks, and ten times a second while there are none.
        However it ends, even by closing the generator, the files are left whole.
        """
        stop, plan = stop or threading.Event(), self.controller.plan
        with ExitStack() as stack:
            stack.callback(self._sinks.close)
            self._sinks.attach(self._sinks.open(plan), plan)
            if (station := plan.settings.station) and station.log and plan.setup.route:
                self._poser.vehicle_at = plan.setup.route.pose_at
            elif station and station.gpsd:
                gps = stack.enter_context(Gps(station.gpsd))
                self._poser.vehicle_at = gps.pose_at
                if self._engine:
                    self._engine.shared.pose_of = gps.pose_of
            self.prepare()
            stack.enter_context(threadpool_limits(1))  # more BLAS threads only slow small matrices
            stack.callback(self.controller.close)
            if plan.settings.control:
                stack.enter_context(serving_control(plan.settings.control, self.controller))
            link = stack.enter_context(Link(plan.driver, self._patience_s, plan.schedule))
            self.controller.status = self._status(link, None)
            state: State = "failed"
            try:
                yield from self._follow(link, stop, each_turn)
                state = "stopped" if stop.is_set() else "ended"
            except GeneratorExit:
                state = "stopped"
                raise
            finally:
                self._send_status(link, state)

    def _follow(
        self, link: Link, stop: threading.Event, each_turn: Callable[[], None]
    ) -> Iterator[Frame]:
        while not stop.is_set():
            has_idled = link.has_idled  # read first, so that a failure just after it is seen
            if not all(sink.catch_up(_POLL_S) for sink in self._sinks):
                self.is_ready = True
            elif self._intake.finished or link.ended:
                break
            else:
                yield from self._take_a_block(link)
                self.is_ready |= has_idled or self._meter.samples > 0
            self._apply_changes(link)
            if self._meter.is_due:
                self._send_status(link, None)
            each_turn()
        yield from self._flush()

    def _take_a_block(self, link: Link) -> Iterator[Frame]:
        try:
            received = self._receive(link)
        except Exception:
            yield from self._flush()  # what came before the failure still counts
            raise
        intake, blocks, size = self._intake, [], 0
        # A live engine that lags takes what waits all at once, which costs far less for each frame.
        while received:
            blocks += intake.admit(received, link.sent_at)
            size += received.samples.nbytes + _BLOCK_BYTES
            takes_more = self._engine and link.lags and size < _JOINED_BYTES and not intake.finished
            if not (takes_more and (following := link.receive(0))):
                break
            received = following
        for block in joined(blocks):
            yield from self._process(block, link)
        if link.scanner and link.scanner.schedule and received:
            center_hz, engine = received.center_hz, self._engine
            quiet_s = engine.stage(Events).quiet_s(center_hz) if engine else math.inf
            reached = received.sample + received.snapshots
            link.scanner.note(reached, center_hz - received.lo_offset_hz, quiet_s)

    def _process(self, block: Block, link: Link) -> Iterator[Frame]:
        meter, engine, started_at = self._meter, self._engine, time.monotonic()
        frames_before = meter.frames
        meter.count_block(block)
        for sink in self._sinks:
            settings = self.controller.plan.settings
            for piece in self._poser.posed(block, settings) if sink.wants_poses else (block,):
                sink.write_block(piece)
        if engine:
            engine.shared.sampled_beams = set().union(*(o.sampled_beams() for o in self._sinks))
            yield from self._deliver(engine.batches(block))
            if engine.shared.steering_deg and self.controller.plan.settings.antennas.analog:
                self._steer(link, engine.shared.steering_deg, block)
        meter.count_time(started_at, link.sent_at if meter.frames > frames_before else None)

    def _receive(self, link: Link) -> Block | None:
        if piece := next(self._rest, None):
            return piece
        block = link.receive(_POLL_S)
        settings = self.controller.plan.settings
        length, frames = settings.frames.samples, _FRAMES_PER_TURN
        if settings.bands or settings.survey or settings.beams or settings.events:
            frames = min(frames, _SLOW_SNAPSHOTS_PER_TURN // length or 1)
        most = frames * length
        if not (block and block.snapshots > most and self._engine and link.driver.can_wait):
            return block
        self._rest = itertools.chain(pieces(block, most), [ending(block)] * block.end)
        return next(self._rest)

    def _apply_changes(self, link: Link) -> None:
        before = self.controller.plan
        for sink in () if self.controller.is_busy else self._sinks:
            if keys := sink.request():
                edit = functools.partial(PipelineFile.changed, overrides=keys)
                self.controller.submit(edit).add_done_callback(_report_refusal)
        self.controller.advance(link)
        if self.controller.plan is not before:
            self._steering = None
            if link.scanner:
                link.scanner.schedule = self.controller.plan.schedule

    def _steer(self, link: Link, wanted: tuple[float, float], block: Block) -> None:
        """Keep analog subarrays pointing where the engine wants them."""
        if self._steering:
            asked, answer = self._steering
            if not answer.done():
                return
            if isinstance(failure := answer.exception(), InputError):
                raise InputError(f"[subarrays] follow cannot work. {failure}")
            if asked == wanted and not failure:
                return
        if block.steering_deg != wanted and not self.controller.is_busy:
            self._steering = (wanted, link.ask(lambda driver: driver.steer(*wanted)))

    def _flush(self) -> Iterator[Frame]:
        return self._deliver([each] for each in (self._engine.flush() if self._engine else ()))

    def _deliver(self, batches: Iterable[list[Result]]) -> Iterator[Frame]:
        for results in filter(None, batches):
            for sink in self._sinks:
                sink.write_each(results)
            self._meter.frames += len(results)
            self._deliver_events()
            yield from [result.frame for result in results]
        self._deliver_events()

    def _deliver_events(self) -> None:
        if self._engine and self._engine.shared.ended:
            for ended, sink in itertools.product(self._engine.shared.take_ended(), self._sinks):
                sink.write_event(ended)

    def _status(self, link: Link, state: State | None) -> Status:
        paused = self._engine.problem if self._engine else None
        return self._meter.status(
            state,
            problem=link.driver.problem or self._intake.problem or paused,
            restarts=link.restarts,
            lost_samples=self._intake.lost_samples,
            malformed=link.driver.malformed + self._intake.skipped,
            dropped_frames=self._sinks.dropped,
        )

    def _send_status(self, link: Link, state: State | None) -> None:
        self.controller.status = status = self._status(link, state)
        for sink in self._sinks:
            sink.write_status(status)


def _report_refusal(outcome: Future[int]) -> None:
    if refusal := outcome.exception():
        log.warning("What a stream's client asked for cannot be done. %s", refusal)
