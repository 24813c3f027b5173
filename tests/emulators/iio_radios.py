"""Emulated IIO radios for tests, and as a process: `python -m tests.emulators.iio_radios pluto`.

with emulated("pluto", [{"az_deg": 20}]) as radio:
    rtbf.Pipeline(radio.tables)       # or use radio.uri
    radio.faults.stall = True         # see iiod.Faults
    radio.unplug(); radio.replug()
    radio.board.overflow(); radio.board.delivery = 0.6
    radio.board.writes, radio.board.emitted
"""

import argparse
import contextlib
import signal
import sys

from rtbf.array.settings import Antennas, ArraySettings
from rtbf.sim.settings import SceneSettings
from tests.emulators.iio_boards import Ad9361Board, Adrv9009, Fmcomms5, Pluto, QuadMxfe, StockPluto
from tests.emulators.iio_phaser import PhaserPluto
from tests.emulators.iiod import Iiod
from tests.running import run_until_stopped

BOARDS = {
    "pluto": Pluto,
    "stock-pluto": StockPluto,
    "fmcomms2": Ad9361Board,
    "fmcomms5": Fmcomms5,
    "adrv9009": Adrv9009,
    "quadmxfe": QuadMxfe,
    "phaser": PhaserPluto,
}
_CENTERS_HZ = {"phaser": 10.25e9, "quadmxfe": 3.2e9}
_CLASSES = {"adrv9009": "adrv9009", "quadmxfe": "QuadMxFE"}
_BOARD_OPTIONS = ("paced", "keep", "minimal", "redraws")


@contextlib.contextmanager
def emulated(kind="pluto", emitters=({"az_deg": 20},), *, array=None, port=0, **options):
    """Yield a running `Iiod`, whose `tables` are a pipeline that suits it.

    `options` are the board's (paced, keep, minimal, redraws) and the simulator's keys.
    For a Phaser it is the Pluto's server, and `front` is that of the Raspberry Pi.
    """
    board_options = {key: options.pop(key) for key in _BOARD_OPTIONS if key in options}
    defaults = {"center_hz": _CENTERS_HZ.get(kind, 2.4e9), "noise_db": -40}
    scene = SceneSettings(emitters=list(emitters), **(defaults | options))
    line = {"elements": max(BOARDS[kind].channels, 2), "spacing_wl": 0.5}
    if kind == "phaser":
        line = {"elements": 8, "spacing_m": 0.014}
    array = array or {"layout": "line", **line}
    board = BOARDS[kind](scene, Antennas(ArraySettings(**array)), **board_options)
    with contextlib.ExitStack() as stack:
        radio = Iiod(board, port)
        stack.callback(radio.unplug)
        source = {"driver": "ad9361", "uri": radio.uri}
        source |= {"center_hz": scene.center_hz, "sample_rate_hz": scene.sample_rate_hz}
        radio.tables = {"source": source, "array": array}
        if kind in _CLASSES:
            source["adi_class"] = _CLASSES[kind]
        if kind == "phaser":
            radio.front = Iiod(board.front)
            stack.callback(radio.front.unplug)
            source |= {"driver": "phaser", "uri": radio.front.uri, "pluto_uri": radio.uri}
            radio.tables["subarrays"] = {"groups": [[4, 5, 6, 7], [0, 1, 2, 3]], "analog": True}
        yield radio


def main():
    parser = argparse.ArgumentParser(description="Serve an emulated radio, and print its address.")
    parser.add_argument("kind", choices=BOARDS)
    parser.add_argument("--port", type=int, default=0, help="on 127.0.0.1; by default a free one")
    parser.add_argument("--az", type=float, default=20, help="the emitter's azimuth, in degrees")
    parser.add_argument("--swing", type=float, default=0, help="how far it swings, in degrees")
    parser.add_argument("--flat-out", action="store_true", help="do not keep to real time")
    parser.add_argument(
        "--rtbf", nargs=argparse.REMAINDER, help="run this rtbf command on the radio, then stop"
    )
    given = parser.parse_args()
    emitter = {"az_deg": given.az, "swing_deg": given.swing, "signal": "tone", "offset_hz": 100e3}
    with emulated(given.kind, [emitter], port=given.port, paced=not given.flat_out) as radio:
        uris = {key: uri for key, uri in radio.tables["source"].items() if key.endswith("uri")}
        if given.rtbf:
            changes = (f"--set=source.{key}={uri}" for key, uri in uris.items())
            return run_until_stopped(*given.rtbf, *changes)
        print(*uris.values(), flush=True)
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        with contextlib.suppress(KeyboardInterrupt):
            signal.pause()
    return 0


if __name__ == "__main__":
    sys.exit(main())
