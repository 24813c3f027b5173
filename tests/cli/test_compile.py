"""`rtbf compile` leaves nothing for a run or a change to compile."""

import json
import subprocess
import sys
from pathlib import Path

from tests.running import command

# numba takes its compiler's lock both to compile and to load from the disk. So this needs a fresh
# process, but no empty cache.
PROGRAM = """
import json
from numba.core import event
from rtbf.cli.compile import compile
from tests.engine import test_live_keys
from tests.runtime.late_compilation import Watcher

watcher = Watcher()
event.register("numba:compiler_lock", watcher)
compile.main(["radar"], standalone_mode=False)
watcher.phase = "later"
for name in test_live_keys.STEPS.keys() - {"dish"}:  # which has more channels
    test_live_keys.test_tracks_keep_their_ids_through_every_change(name)
print(json.dumps(watcher.seen, default=sorted))
"""


def test_no_live_change_needs_anything_that_it_has_not_compiled():
    output = subprocess.check_output([sys.executable, "-c", PROGRAM], cwd=Path(__file__).parents[2])
    fetched = json.loads(output)
    assert len(fetched["before ready"]) > 20
    assert fetched.get("later", []) == []


def test_with_no_pipeline_it_serves_the_demo_a_pluto_and_a_kraken():
    assert "Ready for 2, 5, 18 channels" in command("compile").stderr


def test_a_mistake_in_the_pipeline_is_named_before_anything_is_compiled():
    assert (
        "Did you mean method" in command("compile", "pluto", "--set=doa.metod=1", status=2).stderr
    )
