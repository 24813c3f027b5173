"""The same commands on this host and on an emulated arm64 one. `tools/try-arm` runs it."""

import json
import re
import subprocess
import sys
import tempfile
from typing import Any

import numpy as np

_FLAT_OUT = "--set=source.paced=false"
_ANGLE_DEG, _SAMPLES_DB = 1e-3, -60.0
# The kernels' inner loops, as numba compiles them.
_ASSEMBLY = """
import os, sys
os.environ["NUMBA_CACHE_DIR"] = sys.argv[1]
from rtbf.kernels import fir, layout, sums
kernels = [sums._kernel(layout.layout_for("int16", channels)) for channels in (2, 5, 16)]
for kernel in [*kernels, fir.kernel("int16", True)]:
    print(*kernel.inspect_asm().values())
"""


def main(arm_python: str) -> bool:
    """Print a line for each comparison, and return whether all agree."""
    with tempfile.TemporaryDirectory() as folder:

        def output(python: str, *arguments: str) -> bytes:
            return subprocess.check_output([python, *arguments], cwd=folder)

        def both(*words: str) -> list[bytes]:
            return [output(python, "-m", "rtbf", *words) for python in (sys.executable, arm_python)]

        agrees = [_loops_are_tight(output(arm_python, "-c", _ASSEMBLY, folder).decode())]
        output(sys.executable, "-m", "rtbf", "record", "bands", _FLAT_OUT, "--duration=1", "-ox")
        banded = "x.sigmf-meta", "--pipeline=bands"
        agrees.append(_same_frames("the demo", both("run", "demo", _FLAT_OUT, "--duration=1")))
        agrees.append(_same_frames("a banded replay", both("replay", *banded)))
        ours, theirs = (
            np.frombuffer(each, np.float32)
            for each in both("listen", "x.sigmf-meta", "--az=-35", "--offset=-240k", "-s", "25k")
        )
    apart_db = 20 * np.log10(np.linalg.norm(ours - theirs) / np.linalg.norm(ours) + 1e-20)
    print(f"listen: {len(ours) // 2:,} samples, whose difference is at {apart_db:.0f} dB")
    return all(agrees) and apart_db < _SAMPLES_DB


def _loops_are_tight(assembly: str) -> bool:
    loops = re.findall(r"^(\.LBB\w+):\n((?:\t.*\n)+?)\tb\.\w+\t\1$", assembly, re.MULTILINE)
    inner = [body for _, body in loops if len(re.findall(r"\tsmlal2?\t", body)) >= 4]
    spilling = sum("[sp" in body or "\tsmull" in body for body in inner)
    print(f"{len(inner)} inner loops of widening multiply-adds; {spilling} spill or add apart")
    return len(inner) >= 4 and not spilling


def _same_frames(name: str, outputs: list[bytes]) -> bool:
    ours, theirs = ([json.loads(line) for line in each.splitlines()] for each in outputs)
    counts, angles_deg = zip(_findings(ours), _findings(theirs), strict=True)
    if counts[0] != counts[1]:
        print(f"{name}: the frames' flags, detections or tracks differ")
        return False
    apart_deg = np.abs(np.subtract(*angles_deg)).max()
    print(
        f"{name}: {len(ours)} frames, whose {len(angles_deg[0])} angles agree to {apart_deg:.1g}°"
    )
    return bool(apart_deg < _ANGLE_DEG)


def _findings(frames: list[dict[str, Any]]) -> tuple[list[Any], list[float]]:
    counts = [(f["flags"], len(f["detections"]), [t["id"] for t in f["tracks"]]) for f in frames]
    return counts, [each["az_deg"] for f in frames for each in f["detections"] + f["tracks"]]


if __name__ == "__main__":
    sys.exit(not main(sys.argv[1]))
