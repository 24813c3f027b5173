"""Pipelines at the stated limits under a 4 GB cap: each must run, or be refused within seconds."""

import argparse
import os
import re
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.running import COMMAND
from tests.runtime.service import pipeline_file

CAP_BYTES = 4_000_000_000
REFUSED_WITHIN_S = 10
GIB_SAMPLES = 1 << 27  # a frame of 1 GiB holds so many, over all its channels


def line(elements):
    return {"layout": "line", "elements": elements, "spacing_wl": 0.5}


def grid(side):
    return {"layout": "grid", "shape": [side, side], "spacing_wl": 0.5}


def bands(width_hz, count=256):
    places = ((f"{n}", (n / count - 0.5) * (1e6 - 2 * width_hz)) for n in range(count))
    return [{"name": name, "offset_hz": hz, "bandwidth_hz": width_hz} for name, hz in places]


def beams(count=64, **keys):
    return [{"name": f"{n}", "az_deg": n, **keys} for n in range(count)]


def scene(array, samples=4096, **tables):
    source = {"driver": "sim", "paced": False, "emitters": [{"az_deg": 20, "bandwidth_hz": 3e5}]}
    source["duration_s"] = 1.5 * samples / 1e6
    return {"source": source, "array": array, "frames": {"samples": samples}, **tables}


GSC = {"adapt": "gsc", "monopulse": True}
CASES = {
    "2,048 elements": scene(line(2048), 256),
    "2,025 elements in a grid": scene(grid(45), 256),
    "2,048 elements, 64 beams": scene(line(2048), 256, beams=beams()),
    "2,048 elements, a GSC": scene(line(2048), 256, beams=beams(1, **GSC)),
    "2,048 elements, 64 GSCs": scene(line(2048), beams=beams(**GSC)),
    "2,048 elements, 256 bands": scene(line(2048), bands=bands(3e3)),
    "2,048 elements, a survey": scene(line(2048), survey={}),
    "2,048 elements, events": scene(line(2048), events={}),
    "256 elements, events": scene(line(256), 65536, events={}),
    "64 blind beams on 256": scene(
        line(256), beams=[{"name": f"{n}", "adapt": "blind"} for n in range(64)]
    ),
    "2,048 elements, a pilot": scene(line(2048), pilot={"az_deg": 20}),
    "256 wide bands on 16": scene(line(16), 65536, bands=bands(150e3)),
    "256 wide bands on 64": scene(line(64), 65536, bands=bands(400e3)),
    "256 bands on 128": scene(line(128), bands=bands(30e3)),
    "256 bands on a grid of 256": scene(grid(16), bands=bands(30e3)),
    "256 of the narrowest bands": scene(line(8), 65536, bands=bands(50)),
    "the narrowest band beside wide ones": scene(
        line(16), 1 << 20, bands=[*bands(150e3, 16), {"name": "x", "bandwidth_hz": 50}]
    ),
    "64 GSCs on 256": scene(line(256), 1024, beams=beams(**GSC)),
    "64 GSCs of 256 subbands on 16": scene(line(16), beams=beams(adapt="gsc", subbands=256)),
    "64 GSCs of 256 subbands on 128": scene(line(128), beams=beams(adapt="gsc", subbands=256)),
    "a frame of 1 GiB": scene(line(4), GIB_SAMPLES // 4),
    "a frame of 1 GiB, 64 beams": scene(line(4), GIB_SAMPLES // 4, beams=beams(**GSC)),
    "a frame of 1 GiB, a survey": scene(line(4), GIB_SAMPLES // 4, survey={}),
    "a frame of 1 GiB, a narrow band": scene(line(4), GIB_SAMPLES // 4, bands=bands(10e3, 1)),
    "a frame of 1 GiB, 256 bands": scene(line(4), GIB_SAMPLES // 4, bands=bands(150e3)),
    "a frame of 256 MiB, a survey": scene(line(4), GIB_SAMPLES // 16, survey={}),
    "a radar's longest dwell": scene(
        line(4),
        1 << 23,
        beams=beams(1),
        radar={
            "beam": "0",
            "waveform": "chirp",
            "pulse_s": 1e-4,
            "bandwidth_hz": 2e5,
            "interval_s": 8e-3,
            "pulses": 1024,
        },
    ),
    "everything": scene(line(2048), 65536, bands=bands(3e3), beams=beams(band="0", **GSC)),
}


def capped(verb, tables, *options):
    """Return the status, all that was printed, the peak memory in bytes and the CPU time."""
    with tempfile.TemporaryDirectory() as folder:
        process = subprocess.Popen(
            [*COMMAND, verb, pipeline_file(Path(folder) / "p.toml", tables), *options],
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (CAP_BYTES, CAP_BYTES)),
        )
        with process.stdout:
            printed = process.stdout.read()
        _, status, used = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
    return process.returncode, printed, 1024 * used.ru_maxrss, used.ru_utime + used.ru_stime


def main():
    parser = argparse.ArgumentParser(prog="tools/soak limits", description=__doc__)
    parser.add_argument("words", nargs="*", help="run only the cases whose names have one of these")
    words, missed = parser.parse_args().words or [""], False
    print(f"{'pipeline':38}{'estimate':>10}{'peak MB':>9}{'CPU s':>7}  outcome")
    for name in (name for name in CASES if any(word in name for word in words)):
        estimate = re.search(r"about ([\d.,]+ [GM]B)", capped("check", CASES[name])[1])
        status, printed, peak, cpu_s = capped("run", CASES[name], "--format", "none")
        is_refused = status == 2 and cpu_s < REFUSED_WITHIN_S
        outcome = "ran" if status == 0 else "refused" if is_refused else f"FAILED: {printed[-200:]}"
        missed |= outcome.startswith("FAILED")
        shown = estimate[1] if estimate else "-"
        print(f"{name:38}{shown:>10}{peak / 1e6:9.0f}{cpu_s:7.1f}  {outcome}", flush=True)
    return missed


if __name__ == "__main__":
    sys.exit(main())
