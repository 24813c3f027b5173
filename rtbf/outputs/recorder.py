"""SigMF recordings, of beams and of the source itself."""

import itertools
import logging
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from rtbf.capture.sigmf_meta import ARCHIVE, DATA, META
from rtbf.capture.writer import SigmfWriter, check_free, would_replace
from rtbf.engine.band import Result
from rtbf.engine.plan import Plan
from rtbf.errors import InputError, RunError
from rtbf.outputs.output import Output
from rtbf.stream.block import Block

log = logging.getLogger(__name__)


class BeamRecorder(Output):
    """Writes each beam that has `record`.

    In an `unattended` run a name that is taken gets a number, and a full disk ends the recording
    but not the run.
    """

    name = "beam recording"

    def __init__(self, plan: Plan, unattended: bool) -> None:
        self._unattended, overwrite = unattended, plan.settings.output.overwrite
        self._writers = {}
        for beam in plan.settings.beams:
            if stem := beam.record:
                _check_is_not_the_source(stem, plan)
                if unattended and not overwrite:
                    stem = _next_free(stem)
                _check_name(stem, overwrite, "set overwrite = true in [output]")
                description = f"Beam {beam.name}"
                self._writers[beam.name] = SigmfWriter(
                    stem, description=description, overwrite=overwrite
                )

    def sampled_beams(self) -> set[str]:
        return set(self._writers.copy())

    def write(self, result: Result) -> None:
        for name, block in result.beams.items():
            try:
                if name in self._writers:
                    self._writers[name].write(block)
            except RunError as error:
                if not self._unattended:
                    raise
                log.error("%s The run goes on without it.", error)
                del self._writers[name]

    def close(self) -> None:
        with ExitStack() as stack:
            for writer in self._writers.values():
                stack.callback(writer.close)


class SourceRecorder(Output):
    """Writes the source's samples as they came, with the array's geometry."""

    name = "recording"

    def __init__(self, stem: Path, plan: Plan, overwrite: bool, rotate_bytes: int | None) -> None:
        _check_is_not_the_source(stem, plan)
        _check_name(stem, overwrite, "add --force")
        self._stem, self._plan = stem, plan
        self._overwrite, self._rotate_bytes = overwrite, rotate_bytes
        self.writer: SigmfWriter | None = None

    def write_block(self, block: Block) -> None:
        self.writer = self.writer or self._start(self._plan.stream.center_hz or block.center_hz)
        # A live run has one count across its radio's restarts, so they are gaps like any other.
        self.writer.write(replace(block, stream="") if self._plan.driver.live else block)

    def close(self) -> None:
        if self.writer:
            self.writer.close()

    def _start(self, center_hz: float) -> SigmfWriter:
        array, analog = self._plan.settings.array, self._plan.settings.antennas.analog
        return SigmfWriter(
            self._stem,
            positions_m=None if analog or array.tabulated else array.place_m(center_hz),
            heading_deg=array.heading_deg,
            overwrite=self._overwrite,
            rotate_bytes=self._rotate_bytes,
        )


def _check_is_not_the_source(stem: Path, plan: Plan) -> None:
    """Not even on request is a capture that is being read deleted."""
    if any(would_replace(stem, path) for path in plan.stream.files):
        raise InputError(f"{stem} is a capture that is being read. Record under another name.")


def _check_name(stem: Path, overwrite: bool, how_to_overwrite: str) -> None:
    check_free(stem, overwrite=True)  # the folder alone
    try:
        check_free(stem, overwrite)
    except InputError:
        raise InputError(
            f"A recording named {stem} already exists. Choose another name, or {how_to_overwrite}."
        ) from None


def _next_free(stem: Path) -> Path:
    """Return `stem`, or else the first of `stem`-2, `stem`-3 and so on that has no files."""
    check_free(stem, overwrite=True)
    bare = stem.with_suffix("") if stem.suffix.lower() in (META, DATA, ARCHIVE) else stem
    taken = {path.stem for path in bare.parent.glob("*.sigmf-*")}
    taken |= {name.rpartition("-part")[0] for name in taken}
    names = (f"{bare.name}-{number}" if number > 1 else bare.name for number in itertools.count(1))
    free = bare.with_name(next(name for name in names if name not in taken))
    if free != bare:
        log.info("A recording named %s exists, so this one is %s.", bare, free)
    return free
