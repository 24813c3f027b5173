"""A progress bar for runs of known length. A short run never shows it."""

import time

from rich.console import Console, RenderableType
from rich.progress import Progress

from rtbf.outputs.sink import Sink
from rtbf.stream.block import Block

_AFTER_S = 0.5
_EVERY_S = 0.1


class ProgressOutput(Sink):
    """Draws on standard error if `by_itself`. Otherwise a table draws it as its footer."""

    name = "progress bar"

    def __init__(self, snapshots: int, by_itself: bool) -> None:
        self._bar = Progress(console=Console(stderr=True), transient=True, redirect_stdout=False)
        self._task = self._bar.add_task("", total=snapshots, visible=False)
        self._by_itself = by_itself
        self._due_at = time.monotonic() + _AFTER_S
        self._done = 0

    def __rich__(self) -> RenderableType:
        return self._bar.get_renderable()

    def write_block(self, block: Block) -> None:
        self._done += block.snapshots
        if time.monotonic() >= self._due_at:
            self._due_at = time.monotonic() + _EVERY_S
            self._bar.update(self._task, completed=self._done, visible=True)
            if self._by_itself:
                self._bar.start()

    def close(self) -> None:
        if self._bar.live.is_started:
            self._bar.stop()
