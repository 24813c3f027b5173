"""A stand-in gpsd that sends the reports given, and the real one with stand-in receivers."""

import json
import os
import shutil
import socket
import socketserver
import subprocess
import threading
import time
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from functools import reduce
from operator import xor

import pytest

from tests.running import free_endpoint


def fix_report(utc_s, lat_deg, lon_deg, course_deg, speed_m_s=10.0):
    when = datetime.fromtimestamp(utc_s, UTC).isoformat(timespec="milliseconds")
    place = {"lat": lat_deg, "lon": lon_deg, "track": course_deg % 360, "speed": speed_m_s}
    return {"class": "TPV", "mode": 3, "time": when.replace("+00:00", "Z"), **place}


@contextmanager
def gpsd(report_at, port=0):
    """Serve `report_at(utc_s)` ten times a second, and yield the address. None sends nothing."""
    stopped = threading.Event()

    class Client(socketserver.StreamRequestHandler):
        def handle(self):
            with suppress(OSError):
                self.wfile.write(b'{"class":"VERSION","release":"3.22","proto_major":3}\r\n')
                assert self.rfile.readline().startswith(b"?WATCH=")
                while not stopped.wait(0.1):
                    if report := report_at(round(time.time(), 3)):
                        self.wfile.write(json.dumps(report).encode() + b"\r\n")

    with socketserver.ThreadingTCPServer(("127.0.0.1", port), Client) as server:
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield f"127.0.0.1:{server.server_address[1]}"
        finally:
            stopped.set()
            server.shutdown()


def nmea(*bodies):
    return b"".join(b"$%s*%02X\r\n" % (each, reduce(xor, each)) for each in map(str.encode, bodies))


def receiver_epoch(knots=20, north_minutes=30.0, has_fix=True):
    """What a receiver near Seattle says each time, heading east. Magnetic north is 15° east."""
    now = datetime.now(UTC)
    clock, date = f"{now:%H%M%S.%f}"[:9], f"{now:%d%m%y}"
    if not has_fix:
        return nmea(f"GPRMC,{clock},V,,,,,,,{date},,,N", f"GPGGA,{clock},,,,,0,00,99.99,,,,,,")
    place = f"47{north_minutes:07.4f},N,12218.0000,W"
    return nmea(
        f"GPRMC,{clock},A,{place},{knots},{90 if knots else 207},{date},,,A",
        f"GPGGA,{clock},{place},1,08,1.0,50.0,M,-17.0,M,,",
    )


@contextmanager
def real_gpsd(*devices):
    """Run the system's gpsd, and yield its address. A device gives its NMEA five times a second."""
    program = shutil.which("gpsd", path=os.environ["PATH"] + ":/usr/sbin")
    if program is None:
        pytest.skip("gpsd is not installed")
    stopped, port = threading.Event(), free_endpoint().rpartition(":")[2]

    def talk(listener, device):
        with suppress(OSError), listener, listener.accept()[0] as link:
            while not stopped.wait(0.2):
                link.sendall(device())

    listeners = [socket.create_server(("127.0.0.1", 0)) for _ in devices]
    urls = [f"tcp://127.0.0.1:{each.getsockname()[1]}" for each in listeners]
    for pair in zip(listeners, devices, strict=True):
        threading.Thread(target=talk, args=pair, daemon=True).start()
    with subprocess.Popen([program, "-N", "-b", "-S", port, *urls]) as process:
        try:
            yield f"127.0.0.1:{port}"
        finally:
            stopped.set()
            process.kill()
