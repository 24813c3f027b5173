"""Other people's libraries, in an environment of their own: pyArgus needs an older NumPy."""

import json
import subprocess
import sys
from pathlib import Path
from typing import Any

import click
import numpy as np

_HOME = Path(__file__).parents[2] / ".venv-qualify"
_PACKAGES = ["numpy<2.4", "matplotlib", "pyargus==1.1.post1", "stonesoup==1.9.1"]


class Rivals:
    """Calls the functions of `rival_side`, after installing what they need the first time."""

    def call(self, function: str, jobs: list[dict[str, Any]]) -> list[Any]:
        """Return `function(**job)` for each job. Arrays arrive there as complex."""
        done = subprocess.run(
            [self.python(), "-I", Path(__file__).with_name("rival_side.py"), function],
            input=json.dumps(jobs, default=_encoded),
            capture_output=True,
            text=True,
        )
        if done.returncode:
            raise click.ClickException(f"{done.stderr}\nThe rivals failed. Try deleting {_HOME}.")
        return list(json.loads(done.stdout))

    @staticmethod
    def python() -> Path:
        python, stamp, wanted = _HOME / "bin" / "python", _HOME / "installed", " ".join(_PACKAGES)
        if not (stamp.exists() and stamp.read_text() == wanted):
            click.echo(f"Installing {wanted} into {_HOME.name}", err=True)
            for step in (
                [sys.executable, "-m", "venv", _HOME],
                [python, "-I", "-m", "pip", "install", "--quiet", *_PACKAGES],
            ):
                if subprocess.run(step, stdout=sys.stderr).returncode:
                    raise click.ClickException("That failed. --quick runs without the rivals.")
            stamp.write_text(wanted)
        return python


def _encoded(array: np.ndarray) -> dict[str, Any]:
    return {"real": array.real.tolist(), "imag": array.imag.tolist()}
