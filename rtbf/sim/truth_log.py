"""A scene's truth as a file of JSON lines."""

import json
from pathlib import Path

from rtbf.errors import InputError, RunError
from rtbf.sim.timeline import Truth

TRUTH_VERSION = 1
_OPENING = b'{"truth": '


def check_truth_path(path: Path) -> None:
    """Refuse a path that cannot be a truth log, or that holds something else."""
    try:
        if path.is_dir() or not path.parent.is_dir():
            raise InputError(
                f"[source] truth = '{path}' is not a file in a folder. Check the path."
            )
        if path.is_file():
            with path.open("rb") as file:
                if file.read(len(_OPENING)) not in (b"", _OPENING):
                    raise InputError(
                        f"[source] truth = '{path}' would overwrite a file that is not a truth "
                        "log. Choose another name."
                    )
    except OSError as error:
        raise InputError(f"[source] truth = '{path}': {error.strerror}. Check the path.") from error


class TruthLog:
    """Writes whole lines as they come, in place of an earlier log."""

    def __init__(self, path: Path) -> None:
        self._path = path
        try:
            self._file = path.open("wb", buffering=0)
        except OSError as error:
            raise RunError(f"Cannot write {path}: {error.strerror}.") from error

    def write(self, sample: int, t_s: float, emitters: list[Truth]) -> None:
        """Add the line of one instant."""
        states = [state._asdict() for state in emitters]
        line = json.dumps({"truth": states, "v": TRUTH_VERSION, "sample": sample, "t": t_s})
        try:
            self._file.write(f"{line}\n".encode())
        except OSError as error:
            raise RunError(f"Cannot write {self._path}: {error.strerror}.") from error

    def close(self) -> None:
        """Close the file."""
        self._file.close()
