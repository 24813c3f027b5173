"""The pipeline files and the design specifications that ship with rtbf."""

from collections.abc import Mapping
from importlib.resources import files
from pathlib import Path


def presets() -> dict[str, Path]:
    """Return the file of each preset, by name."""
    return _shipped("rtbf.pipelines")


def design_examples() -> dict[str, Path]:
    """Return the file of each example specification, by name."""
    return _shipped("rtbf.pipelines.designs")


def listing(shipped: Mapping[str, Path]) -> str:
    """Return a line for each file: its name, and the first line of its opening comment."""
    width = max(map(len, shipped)) + 2
    return "\n".join(
        f"{name:{width}}{file.read_text('utf-8').splitlines()[0].lstrip('# ')}"
        for name, file in shipped.items()
    )


def _shipped(package: str) -> dict[str, Path]:
    paths = Path(str(files(package))).glob("*.toml")
    return {path.stem: path for path in sorted(paths, key=lambda path: path.stem)}
