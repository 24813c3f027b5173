"""A pipeline for use inside a Python program."""

import atexit
import os
import weakref
from collections.abc import Generator, Mapping
from contextlib import suppress
from typing import Any

from rtbf.engine.engine import Engine
from rtbf.errors import InputError
from rtbf.plan.pipeline import PipelineFile, plan_pipeline, read_pipeline
from rtbf.runtime.run import Run
from rtbf.stream.frame import Frame

_STARTED: weakref.WeakSet[Generator[Frame, None, None]] = weakref.WeakSet()


@atexit.register
def _close_abandoned() -> None:
    """Finish their files while Python is still whole."""
    for frames in list(_STARTED):
        with suppress(ValueError):  # another thread is in it
            frames.close()


class Pipeline:
    """A checked pipeline. Iterating over it runs it from the start, and gives its frames.

    `pipeline` is a TOML file, a preset's name, or the tables as a dict. `overrides` sets dotted
    keys as `--set` does, such as `{"frames.samples": 4096}`. A mistake raises InputError.
    """

    def __init__(
        self,
        pipeline: str | os.PathLike[str] | Mapping[str, Any],
        overrides: Mapping[str, Any] | None = None,
    ) -> None:
        if isinstance(pipeline, Mapping):
            file = PipelineFile(pipeline, "pipeline")
        else:
            file = read_pipeline(os.fspath(pipeline))
        self._file = file.changed(overrides or {})
        Engine(plan_pipeline(self._file).setup)

    def frames(self, duration_s: float | None = None) -> Generator[Frame, None, None]:
        """Yield frames until the source ends, or for `duration_s` of signal."""
        if duration_s is not None and not 0 < duration_s < 1e12:
            raise InputError(f"duration_s is {duration_s}. Give a time above 0, or None.")
        frames = Run(plan_pipeline(self._file), duration_s=duration_s).frames()
        _STARTED.add(frames)
        return frames

    def __iter__(self) -> Generator[Frame, None, None]:
        return self.frames()
