import tracemalloc

import numpy as np
import pytest

from rtbf.capture.model import ReadOptions
from rtbf.capture.opening import open_capture
from tests.capture.scenes import SCENE, encoded
from tests.capture.test_damaged_files import write_every_format

REPEATS = 700


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("long")
    write_every_format(folder, np.tile(SCENE, (REPEATS, 1)), encoded("ci16_le").tobytes() * REPEATS)
    for channel in range(3):
        np.tile(SCENE[:, channel], REPEATS).tofile(folder / f"{channel}.cf64")
    (folder / "x.csv").write_text((" ".join(["0.5".ljust(499, "0")] * 2) + "\n") * 10_000)
    return folder


@pytest.mark.parametrize(
    "pattern", ["planar.npy", "deflated.npz", "x.mat", "deflated.mat", "v73.mat", "*.cf64", "x.csv"]
)
def test_a_ten_megabyte_capture_plays_in_a_fraction_of_that_memory(folder, pattern):
    capture = open_capture(sorted(folder.glob(pattern)), ReadOptions())
    tracemalloc.start()
    try:
        snapshots = sum(block.snapshots for block in capture.blocks(1e6, 1e9, 4096))
        peak_bytes = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert snapshots == (10_000 if pattern == "x.csv" else 300 * REPEATS)
    assert peak_bytes < 4e6
