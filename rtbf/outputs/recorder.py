"""SigMF recordings, of beams and of the source itself."""

import itertools
import logging
import re
import zlib
from contextlib import ExitStack
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

from rtbf.capture.sigmf_meta import ARCHIVE, DATA, META
from rtbf.capture.writer import SigmfWriter, check_free, would_replace
from rtbf.engine.results import Result
from rtbf.errors import InputError, RunError
from rtbf.limits import MAX_BEAMS
from rtbf.outputs.sink import Sink
from rtbf.plan.pipeline import Plan
from rtbf.stream.block import Block

log = logging.getLogger(__name__)

_LONGEST_LABEL = 40


class _Recorder(Sink):
    """If it is `dispensable`, a full disk ends the recording but not the run."""

    def __init__(self, stem: Path, dispensable: bool) -> None:
        self.stem: Path = stem
        self.writer: SigmfWriter | None = None
        self._dispensable, self._has_ended = dispensable, False

    def close(self) -> None:
        self._has_ended = True
        self._record(None)

    def _record(self, block: Block | None) -> None:
        try:
            if block and not self._has_ended:
                self.writer = self.writer or self._start(block)
                self.writer.write(block)
            elif self.writer:
                self.writer.close()
        except (InputError, RunError) as error:
            if not self._dispensable:
                raise
            log.error("%s The run goes on without it.", error)
            self._has_ended = True

    def _start(self, first: Block) -> SigmfWriter:
        raise NotImplementedError


class BeamRecorder(_Recorder):
    """Writes one beam. Where it is `dispensable`, a name that is taken gets a number."""

    name = "beam recording"

    def __init__(self, beam: str, stem: Path, plan: Plan, dispensable: bool) -> None:
        self._beam, self._overwrite = beam, plan.settings.output.overwrite
        _check_is_not_the_source(stem, plan)
        if dispensable and not self._overwrite:
            stem = _next_free(stem)
        _check_name(stem, self._overwrite, "set overwrite = true in [output]")
        super().__init__(stem, dispensable)

    def sampled_beams(self) -> set[str]:
        return set() if self._has_ended else {self._beam}

    def write(self, result: Result) -> None:
        if block := result.beams.get(self._beam):
            self._record(block)

    def _start(self, first: Block) -> SigmfWriter:
        return SigmfWriter(self.stem, description=f"Beam {self._beam}", overwrite=self._overwrite)


class EachRecorder(Sink):
    """Writes each beam NAME/ID of `follow = "each"` as `stem`-ID. A taken name gets a number."""

    name = "beam recording"

    def __init__(self, beam: str, stem: Path, plan: Plan, dispensable: bool) -> None:
        check_free(stem, overwrite=True)  # the folder alone
        self.stem: Path = _bare(stem)
        self._beam, self._plan, self._dispensable = beam, plan, dispensable
        self._open: dict[str, BeamRecorder] = {}  # the longest silent first
        self._seen: set[str] = set()

    def sampled_beams(self) -> set[str]:
        return {self._beam}

    def write(self, result: Result) -> None:
        for name in result.beams:
            if name.rpartition("/")[0] == self._beam:
                self._open[name] = self._open.pop(name) if name in self._open else self._start(name)
                self._open[name].write(result)
        while len(self._open) > MAX_BEAMS:
            self._open.pop(next(iter(self._open))).close()

    def close(self) -> None:
        with ExitStack() as stack:
            for recorder in self._open.values():
                stack.callback(recorder.close)

    def _start(self, name: str) -> BeamRecorder:
        stem = self.stem.with_name(f"{self.stem.name}-{name.rpartition('/')[2]}")
        is_read = any(would_replace(stem, path) for path in self._plan.stream.files)
        if is_read or name in self._seen or not self._plan.settings.output.overwrite:
            stem = _next_free(stem)
        self._seen.add(name)
        return BeamRecorder(name, stem, self._plan, self._dispensable)


class SourceRecorder(_Recorder):
    """Writes the source's samples as they came, with the array's geometry."""

    name = "recording"
    wants_poses = True

    def __init__(
        self,
        stem: Path,
        plan: Plan,
        overwrite: bool = False,
        rotate_bytes: int | None = None,
        dispensable: bool = False,
    ) -> None:
        _check_is_not_the_source(stem, plan)
        _check_name(stem, overwrite, "add --force")
        super().__init__(stem, dispensable)
        self._plan, self._overwrite, self._rotate_bytes = plan, overwrite, rotate_bytes

    def write_block(self, block: Block) -> None:
        # A live run has one count across its radio's restarts, so they are gaps like any other.
        self._record(replace(block, stream="") if self._plan.driver.live else block)

    def _start(self, first: Block) -> SigmfWriter:
        array, analog = self._plan.settings.array, self._plan.settings.antennas.analog
        center_hz = self._plan.laid_out_at_hz or first.center_hz
        return SigmfWriter(
            self.stem,
            positions_m=None if analog or array.tabulated else array.place_m(center_hz),
            heading_deg=array.heading_deg,
            overwrite=self._overwrite,
            rotate_bytes=self._rotate_bytes,
        )


def dated_stem(folder: Path, label: str) -> Path:
    """Return a free name in a folder, which is made if need be. Any text will do as a label."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"[output] folder = '{folder}': {error.strerror}. Name another."
        ) from error
    plain = re.sub(r"[^\w-]+", "_", label)
    if plain != label or len(plain) > _LONGEST_LABEL:  # labels that differ must stay apart
        plain = f"{plain[:_LONGEST_LABEL]}-{zlib.crc32(label.encode()):08x}"
    return _next_free(folder / f"{plain}-{datetime.now(UTC):%Y%m%dT%H%M%SZ}")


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


def _bare(stem: Path) -> Path:
    return stem.with_suffix("") if stem.suffix.lower() in (META, DATA, ARCHIVE) else stem


def _next_free(stem: Path) -> Path:
    """Return `stem`, or else the first of `stem`-2, `stem`-3 and so on that has no files."""
    check_free(stem, overwrite=True)
    bare = _bare(stem)
    taken = {path.stem for path in bare.parent.glob("*.sigmf-*")}
    taken |= {name.rpartition("-part")[0] for name in taken}
    names = (f"{bare.name}-{number}" if number > 1 else bare.name for number in itertools.count(1))
    free = bare.with_name(next(name for name in names if name not in taken))
    if free != bare:
        log.info("A recording named %s exists, so this one is %s.", bare, free)
    return free
