"""A stand-in gpsd: it greets each client, waits for its WATCH, and sends it the reports given."""

import json
import socketserver
import threading
import time
from contextlib import contextmanager, suppress
from datetime import UTC, datetime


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
