import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import rtbf

ROOT = Path(__file__).parent.parent
SHIPPED = {"rtbf": "rtbf", "drivers": "rtbf/drivers", "pipelines": "rtbf/pipelines"}


def test_the_wheel_holds_every_source_file_under_rtbf_alone(tmp_path):
    for folder in SHIPPED:
        shutil.copytree(ROOT / folder, tmp_path / folder, ignore=shutil.ignore_patterns("__pyc*"))
    for file in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / file, tmp_path)
    expected = {
        f"{home}/{path.relative_to(tmp_path / folder)}"
        for folder, home in SHIPPED.items()
        for path in (tmp_path / folder).rglob("*")
        if path.is_file()
    }
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation"]
    subprocess.run(build, cwd=tmp_path, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("dist/*.whl"))) as wheel:
        assert {name for name in wheel.namelist() if ".dist-info/" not in name} == expected


def test_every_public_name_loads_and_is_explained():
    assert all(getattr(rtbf, name).__doc__ for name in rtbf.__all__)
