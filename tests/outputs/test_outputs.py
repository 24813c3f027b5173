import csv
import io
import threading

import pytest
from rich.console import Console

from rtbf.engine.results import Result
from rtbf.errors import RunError
from rtbf.outputs.lines import CSV_COLUMNS, csv_lines
from rtbf.outputs.sink import Detached, Sink
from rtbf.outputs.summary import Summary
from rtbf.outputs.table import TableOutput
from tests.running import simulated


def frame_with_beam(name):
    return simulated([{"az_deg": -20}], 0.1, beams=[{"name": name, "az_deg": -20}])[-1]


def test_csv_has_a_row_for_each_item_and_keeps_a_formula_as_text():
    text = csv_lines(frame_with_beam('=1+1,"x"')).decode()
    rows = list(csv.DictReader(io.StringIO(text), CSV_COLUMNS))
    assert [row["kind"] for row in rows] == ["detection", "track", "beam"]
    assert [float(row["az_deg"]) for row in rows] == pytest.approx([-20] * 3, abs=0.2)
    assert rows[2]["name"] == '\'=1+1,"x"'


def test_the_table_shows_a_name_that_looks_like_markup_as_it_is():
    screen = io.StringIO()
    table = TableOutput(Console(file=screen, width=100))
    table.write(Result(frame_with_beam("[/red]:smile:")))
    table.close()
    assert "[/red]:smile:" in screen.getvalue()


def test_a_stalled_output_costs_frames_and_not_time_or_memory():
    released, written = threading.Event(), []

    class Stalled(Sink):
        def write(self, result):
            released.wait()
            written.append(result)

    output = Detached(Stalled())
    for seq in range(20_000):
        output.write(Result({"seq": seq}))
    released.set()
    output.close()
    assert output.dropped > 10_000
    assert len(written) + output.dropped == 20_000


def test_a_detached_outputs_failure_reaches_the_run():
    class Failing(Sink):
        def write(self, result):
            raise RunError("the disk is full")

    output = Detached(Failing())
    output.write(Result({}))
    with pytest.raises(RunError, match="full"):
        output.close()


def test_the_summary_adds_up_the_runs_that_a_reload_started():
    summary, track = Summary(), {"id": 1, "coasting": False, "az_deg": 5.0, "sigma_deg": 1.0}
    frame = {"t": 0.0, "band": "all", "flags": [], "detections": [{}], "tracks": [track]}
    counts = {"lost_samples": 2, "malformed": 0, "restarts": 0, "dropped_frames": 0}
    for frames, rate_hz in ((265, 100.0), (4, 10.0)):
        summary.write_block(None)
        summary.write_each([Result(frame)] * frames)
        status = {"frames": frames, "samples": 10 * frames, "sample_rate_hz": rate_hz, **counts}
        summary.write_status({"state": "running", **status})
        summary.write_status({"state": "stopped", **status})
    assert summary.text().startswith("269 frames, 269 with detections; 2 tracks. 30.5 s of signal")
    assert "2,690 snapshots processed, 4 lost" in summary.text()
