"""Real GNU Radio takes a live beam through its own two sources. Run it with tools/try-gnuradio.

A tone under a jammer is played in real time. One lost sample would turn its phase by 53°.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from tests.running import PATIENCE_S, free_endpoint
from tests.runtime.service import service
from tests.streams import air

SYSTEM_PYTHON = "/usr/bin/python3"
IN_HZ, OUT_HZ, TONE_HZ, SECONDS = 500_000, 250_000, 37_000, 10
MOST_DEG = 10

# The first second is left out, since a client gets the server's own rate until it has asked.
FLOWGRAPH = f"""
import sys
import osmosdr
from gnuradio import blocks, gr, zeromq
endpoint, device, folder = sys.argv[1:]
print("ready", flush=True)
input()
dongle = osmosdr.source(f"rtl_tcp={{device}}")
dongle.set_sample_rate({OUT_HZ})
dongle.set_center_freq({air.CENTER_HZ})
subscriber = zeromq.sub_source(8, 1, endpoint, 100, False, -1)
graph = gr.top_block()
for name, source in (("ZMQ SUB Source", subscriber), ("osmocom Source", dongle)):
    head = blocks.skiphead(8, {OUT_HZ}), blocks.head(8, {SECONDS * OUT_HZ})
    graph.connect(source, *head, blocks.file_sink(8, f"{{folder}}/{{name}}.cf32"))
graph.run()
"""


def main():
    count = (SECONDS + 5) * IN_HZ
    endpoint, url = free_endpoint(), f"rtl_{free_endpoint()}"
    with tempfile.TemporaryDirectory() as folder:
        np.save(capture := f"{folder}/air.npy", air.jammed(air.tone(TONE_HZ, IN_HZ, count)))
        tuning = {"sample_rate_hz": IN_HZ, "center_hz": air.CENTER_HZ}
        tables = {
            "source": {"driver": "replay", "path": capture, "paced": True, **tuning},
            "array": air.CIRCLE,
            "beams": [{"name": "wanted", "az_deg": air.WANTED_DEG, "adapt": "gsc"}],
            "streams": [{"to": endpoint, "sample_rate_hz": OUT_HZ}, {"to": url}],
        }
        peer = [SYSTEM_PYTHON, "-c", FLOWGRAPH, endpoint, url.partition("//")[2], folder]
        with subprocess.Popen(peer, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as graph:
            try:
                if not graph.stdout.readline():
                    sys.exit("Install Debian's gnuradio and gr-osmosdr.")
                with service("run", tables):
                    graph.communicate(b"\n", PATIENCE_S)
            finally:
                graph.kill()
        results = [steadiness(path) for path in sorted(Path(folder).glob("*.cf32"))]
    sys.exit(results != [True, True])


def steadiness(path):
    samples = np.fromfile(path, np.complex64)
    at_rest = (samples * air.tone(-TONE_HZ, OUT_HZ, len(samples))).reshape(-1, OUT_HZ // 1000)
    errors_deg = abs(np.angle(at_rest.mean(axis=1) / at_rest.mean(), deg=True))
    seconds = len(samples) / OUT_HZ
    print(f"{path.stem}: {seconds:g} s, each millisecond's phase within {errors_deg.max():.1f}°")
    return bool(seconds == SECONDS and errors_deg.max() < MOST_DEG)


if __name__ == "__main__":
    main()
