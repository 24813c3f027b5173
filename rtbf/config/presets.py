"""The pipeline files that ship with rtbf."""

from importlib.resources import files
from pathlib import Path


def presets() -> dict[str, Path]:
    """Return the file of each preset, by name."""
    folder = Path(str(files("rtbf.pipelines")))
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}
