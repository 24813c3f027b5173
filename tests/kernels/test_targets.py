"""The kernels on this CPU and on lesser ones: right, inside their buffers, and compiled once."""

import json
import os
import platform
import subprocess
import sys
from pathlib import Path

from numba.core.codegen import get_host_cpu_features


def exercise(*channels, **environment):
    done = subprocess.run(
        [sys.executable, "-m", "tests.kernels.exercise", *map(str, channels)],
        cwd=Path(__file__).parents[2],
        env={**os.environ, "OPENBLAS_NUM_THREADS": "1", **environment},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    report = json.loads(done.stdout)
    assert not report["compiled_later"]
    return report


def test_this_cpu_reads_nothing_outside_the_samples():
    exercise(3, 5, 16, 21)


def test_a_generic_cpu_is_right_and_a_second_process_compiles_nothing(tmp_path):
    generic = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
    first = exercise(3, NUMBA_CACHE_DIR=str(tmp_path), **generic)
    second = exercise(3, NUMBA_CACHE_DIR=str(tmp_path), **generic)
    assert first["vector_bytes"] == 16
    assert first["compiled_to_warm_up"]
    assert not second["compiled_to_warm_up"]


if platform.machine() == "x86_64" and "+avx2" in get_host_cpu_features():

    def test_avx2_is_right():
        report = exercise(19, NUMBA_CPU_NAME="haswell", NUMBA_CPU_FEATURES="+avx2,+fma")
        assert report["vector_bytes"] == 32
