"""What every driver must do on a bad day, checked against a stand-in for its source."""

import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager
from typing import Any

from rtbf.array.settings import Antennas, ArraySettings, SubarraySettings
from rtbf.errors import InputError, RunError
from rtbf.sources.driver import Driver, checked, find_driver
from rtbf.stream.block import Block
from rtbf.stream.wire import decode_block, encode_block

_PATIENCE_S = 30.0
_IDLE_S = 0.3
_LONGEST_STEP_S = 4.0  # without a yield, after which the supervisor takes a driver for hung
_BLOCKS = 12  # more than a radio's queue holds
_RETUNE = 1.001
_TUNING_TOLERANCE = 1e-6


class Rig:
    """The far end of a driver: a running stand-in for its source, which the checks disturb.

    Write `origin`, and each of the other methods that makes sense for the source.
    """

    shows_loss_late = False

    def __init__(self, tables: Mapping[str, Any]) -> None:
        self.tables = tables

    def origin(self, block: Block) -> tuple[int, float]:
        """Return the source's own index of a block's first snapshot, and its tuning there."""
        raise NotImplementedError("A rig must tell each block's origin.")

    def now(self) -> int:
        """Return the source's own index of the snapshot that it is taking."""
        raise _DoesNotApply

    def stall(self, stalled: bool) -> None:
        """Stop sending, with the link left open, or carry on."""
        raise _DoesNotApply

    def lose(self) -> None:
        """Lose some samples."""
        raise _DoesNotApply

    def restart(self) -> None:
        """Go away and come back, as after a power cut."""
        raise _DoesNotApply

    def harm(self) -> str | None:
        """Say what a driver that has left has broken or still holds, if anything."""
        return None

    def check(self) -> list[str]:
        """Run the checks that apply, and name them. The first that fails raises AssertionError."""
        passed = []
        for name, check in _CHECKS.items():
            try:
                check(self)
            except _DoesNotApply:
                continue
            except (AssertionError, InputError, RunError) as error:
                raise AssertionError(f"The driver fails the check of {name}: {error}") from error
            passed.append(name)
        return passed


class _DoesNotApply(Exception):
    """The rig cannot stage this."""


def _require(holds: object, otherwise: str) -> None:
    if not holds:
        raise AssertionError(otherwise)


class _Reader:
    """One start of a driver. Every block is held to the truth as it is taken."""

    def __init__(self, rig: Rig) -> None:
        tables, self._rig = rig.tables, rig
        kind = find_driver(tables["source"]["driver"])
        parts = SubarraySettings(**tables["subarrays"]) if "subarrays" in tables else None
        antennas = Antennas(ArraySettings(**tables["array"]), parts)
        self.driver: Driver = kind(kind.Settings(**tables["source"]), antennas)
        self.blocks = self.driver.blocks()
        self._last: tuple[Block, int] | None = None
        self.taken = self.breaks = self.shown = 0

    def step(self) -> Block | None:
        """Return what the driver yields next."""
        started_s = time.monotonic()
        yielded = next(self.blocks, ...)
        _require(yielded is not ..., "its stream ended too soon")
        is_prompt = time.monotonic() - started_s < _LONGEST_STEP_S
        _require(is_prompt or not self.taken, f"it did not yield for {_LONGEST_STEP_S:g} s")
        if (block := checked(yielded, self.driver)) and block.snapshots:
            self._hold_to_the_truth(block)
            return block
        return None

    def until(self, condition: Callable[[], object], otherwise: str) -> None:
        """Read on until something holds."""
        deadline = time.monotonic() + _PATIENCE_S
        while not condition():
            _require(time.monotonic() < deadline, otherwise)
            self.step()

    def take(self, count: int = _BLOCKS) -> list[Block]:
        """Return the next blocks."""
        taken: list[Block] = []
        deadline = time.monotonic() + _PATIENCE_S
        while len(taken) < count:
            _require(time.monotonic() < deadline, f"no samples came in {_PATIENCE_S:g} s")
            taken += filter(None, [self.step()])
        return taken

    def _hold_to_the_truth(self, block: Block) -> None:
        decode_block(encode_block(block, 0))
        origin, center_hz = self._rig.origin(block)
        _require(
            abs(block.center_hz / center_hz - 1) < _TUNING_TOLERANCE,
            f"samples taken at {center_hz:.0f} Hz are labelled {block.center_hz:.0f} Hz",
        )
        if self._last:
            last, last_origin = self._last
            skipped = block.sample - last.sample - last.snapshots
            is_new = block.stream != last.stream
            _require(is_new or skipped >= 0, "its sample index went back within a stream")
            is_shown = is_new or skipped > 0 or "gap" in block.flags
            is_break = origin != last_origin + last.snapshots
            is_excused = is_shown or self._rig.shows_loss_late
            _require(is_excused or not is_break, "samples are missing, and no skip or gap says so")
            self.breaks, self.shown = self.breaks + is_break, self.shown + is_shown
        self._last, self.taken = (block, origin), self.taken + 1


@contextmanager
def _running(rig: Rig) -> Iterator[_Reader]:
    reader = _Reader(rig)
    with closing(reader.blocks):
        reader.take(2)
        yield reader


def _check_steady_streaming(rig: Rig) -> None:
    with _running(rig) as reader:
        reader.take()
    # A busy host may make a driver with no counter see a loss that was none.
    _require(reader.shown <= reader.breaks + 2, "it reports gaps in an unbroken stream")


def _check_leaving(rig: Rig) -> None:
    with _running(rig) as reader:
        started_s = time.monotonic()
    leave_s = reader.driver.abilities.leave_s
    _require(time.monotonic() - started_s < leave_s + 1, f"it took over {leave_s:g} s to close")
    deadline = time.monotonic() + _LONGEST_STEP_S
    while harm := rig.harm():
        _require(time.monotonic() < deadline, harm)
        time.sleep(0.05)


def _check_old_data(rig: Rig) -> None:
    time.sleep(_IDLE_S)
    now, reader = rig.now(), _Reader(rig)
    with closing(reader.blocks):
        (first,) = reader.take(1)
    age = now - rig.origin(first)[0] - first.snapshots
    _require(age <= 0, f"its first block ended {age:,} snapshots before it connected")


def _check_loss(rig: Rig) -> None:
    with _running(rig) as reader:
        breaks, shown = reader.breaks, reader.shown
        rig.lose()
        reader.until(lambda: reader.breaks > breaks and reader.shown > shown, "no loss showed")
        reader.take(2)


def _check_retune(rig: Rig) -> None:
    with _running(rig) as reader:
        driver, (before,) = reader.driver, reader.take(1)
        wanted_hz = float(round(before.center_hz * _RETUNE))
        settings = driver.settings.model_copy(update={"center_hz": wanted_hz})
        can_retune = "center_hz" in driver.abilities.live_keys
        try:
            sample = driver.change(settings)
        except InputError:
            if can_retune:
                raise
            wanted_hz, sample = before.center_hz, 0
        for block in reader.take():
            _require(block.sample >= sample, "a block came from before the sample that it named")
            is_there = abs(block.center_hz / wanted_hz - 1) < _TUNING_TOLERANCE
            _require(is_there, f"a block at {block.center_hz:.0f} Hz followed the change")


def _survives(rig: Rig, reader: _Reader, error: RunError) -> None:
    """Only a supervised driver may fail, since no other is started again."""
    _require(reader.driver.supervised, f"it is not supervised, and raised: {error}")
    reader.blocks.close()
    with _running(rig):
        pass


def _check_stall(rig: Rig) -> None:
    with _running(rig) as reader:
        rig.stall(True)
        try:
            try:
                reader.until(lambda: reader.driver.problem, "it neither failed nor set `problem`")
            finally:
                rig.stall(False)
            reader.take()
            _require(not reader.driver.problem, "`problem` stayed set when samples came again")
        except RunError as error:
            _survives(rig, reader, error)


def _check_restart(rig: Rig) -> None:
    with _running(rig) as reader:
        shown = reader.shown
        rig.restart()
        try:
            reader.until(lambda: reader.shown > shown, "no new stream, skip or gap showed it")
            reader.take()
        except RunError as error:
            _survives(rig, reader, error)


_CHECKS = {
    "steady streaming": _check_steady_streaming,
    "leaving": _check_leaving,
    "old data": _check_old_data,
    "a loss": _check_loss,
    "a retune": _check_retune,
    "a stall": _check_stall,
    "a restart": _check_restart,
}
