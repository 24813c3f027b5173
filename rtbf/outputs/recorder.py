"""Beams' samples to SigMF recordings."""

from collections.abc import Sequence
from contextlib import ExitStack

from rtbf.capture.writer import SigmfWriter
from rtbf.engine.band import Result
from rtbf.engine.settings import BeamSettings
from rtbf.outputs.output import Output


class BeamRecorder(Output):
    """Writes each beam that has `record`."""

    name = "beam recording"

    def __init__(self, beams: Sequence[BeamSettings], overwrite: bool) -> None:
        with ExitStack() as stack:
            self._writers = {
                beam.name: stack.enter_context(
                    SigmfWriter(beam.record, description=f"Beam {beam.name}", overwrite=overwrite)
                )
                for beam in beams
                if beam.record
            }
            self._stack = stack.pop_all()

    def sampled_beams(self) -> set[str]:
        return set(self._writers)

    def write(self, result: Result) -> None:
        for name, block in result.beams.items():
            if name in self._writers:
                self._writers[name].write(block)

    def close(self) -> None:
        self._stack.close()
