import csv
import io
import threading

import pytest
from rich.console import Console

from rtbf.engine.band import Result
from rtbf.errors import RunError
from rtbf.outputs.lines import CSV_COLUMNS, csv_lines
from rtbf.outputs.output import Detached, Output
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

    class Stalled(Output):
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
    class Failing(Output):
        def write(self, result):
            raise RunError("the disk is full")

    output = Detached(Failing())
    output.write(Result({}))
    with pytest.raises(RunError, match="full"):
        output.close()
