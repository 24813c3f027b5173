"""An rtbf command run as systemd runs it, and watched from outside."""

import json
import os
import socket
import tempfile
import threading
import time
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from rtbf.stream.control import send_request
from tests.running import free_endpoint, started, wait_until

# Light enough for a busy machine: 25 frames a second.
LIGHT = {"sample_rate_hz": 600e3}
FRAMES = {"samples": 24000}


def pipeline_file(path, tables):
    path.write_text("".join(f"{name} = {_toml(table)}\n" for name, table in tables.items()))
    return path


def _toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {_toml(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_toml, value)) + "]"
    return json.dumps(value, default=str)


def controlled(tables, **more):
    return {"frames": FRAMES, "control": {"bind": free_endpoint()}} | tables | more


class Usage(NamedTuple):
    memory_mb: float
    threads: int
    descriptors: int


def usage(pid):
    lines = Path(f"/proc/{pid}/status").read_text().splitlines()
    fields = {line.split()[0]: line.split()[1:] for line in lines}
    descriptors = len(list(Path(f"/proc/{pid}/fd").iterdir()))
    return Usage(int(fields["VmRSS:"][0]) / 1000, int(fields["Threads:"][0]), descriptors)


def is_alive(pid):
    return _state_and_parent(Path(f"/proc/{pid}"))[0] not in "ZX"


def children_of(pid):
    """Those that have died and have not been waited for count too."""
    folders = Path("/proc").glob("[0-9]*")
    return [int(folder.name) for folder in folders if _state_and_parent(folder)[1] == pid]


def _state_and_parent(folder):
    with suppress(OSError, ValueError):
        state, parent, *_ = (folder / "stat").read_text().rpartition(")")[2].split()
        return state, int(parent)
    return "X", 0


class Service:
    """Collects `frames`, each with when it `came_at`, `log` lines, and systemd's `notices`."""

    def __init__(self, process, listener, control):
        self.process, self._control = process, control
        self.frames, self.log, self.notices = [], [], []
        sources = [
            (
                self.frames,
                (json.loads(line) | {"came_at": time.monotonic()} for line in process.stdout or ()),
            ),
            (self.log, process.stderr),
            (self.notices, map(bytes.decode, iter(lambda: listener.recv(4096), b""))),
        ]
        self.readers = [threading.Thread(target=_collect, args=pair) for pair in sources]
        for reader in self.readers:
            reader.start()

    def wait_until(self, condition):
        def holds():
            has_exited = self.process.poll() is not None
            result = condition()
            assert result or not has_exited, "".join(self.log)
            return result

        return wait_until(holds)

    def wait_for_notice(self, text, count=1):
        self.wait_until(lambda: sum(text in notice for notice in self.notices) >= count)

    def wait_for_log(self, text):
        self.wait_until(lambda: any(text in line for line in self.log))

    def next_frame(self, condition=lambda frame: True, start=None):
        """The first frame that satisfies `condition`, from now or from an index on."""
        start = len(self.frames) if start is None else start
        return self.wait_until(lambda: next(filter(condition, self.frames[start:]), None))

    def ask(self, command, **fields):
        return send_request(self._control, {"command": command, **fields})

    def status(self):
        return self.ask("status")["status"]

    def finish(self):
        """Return the exit status, once all that was printed has been read."""
        wait_until(lambda: self.process.poll() is not None)
        for reader in self.readers[:2]:
            reader.join()
        assert "Traceback" not in "".join(self.log)
        return self.process.returncode

    def terminate(self):
        """Return the exit status after SIGTERM, and how long it took."""
        sent_at = time.monotonic()
        self.process.terminate()
        return self.finish(), time.monotonic() - sent_at


def _collect(into, items):
    with suppress(ValueError, OSError):  # a kill cuts the last line short
        for item in items:
            into.append(item)


@contextmanager
def service(verb, tables, *arguments, ready=True, environment=None, **options):
    """Run `rtbf VERB` on `tables`, which are in the file `pipeline` of what is yielded."""
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        listener = stack.enter_context(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
        listener.bind(str(folder / "notify"))
        systemd = {"NOTIFY_SOCKET": str(folder / "notify"), "WATCHDOG_USEC": "400000"}
        file = pipeline_file(folder / "pipeline.toml", tables)
        options["env"] = os.environ | systemd | (environment or {})
        process = stack.enter_context(started(verb, file, *arguments, **options))
        running = Service(process, listener, tables.get("control", {}).get("bind"))
        running.pipeline = file
        try:
            if ready:
                running.wait_for_notice("READY=1")
            yield running
        finally:
            process.kill()
            listener.shutdown(socket.SHUT_RDWR)
            for reader in running.readers:
                reader.join()


def sees(az_deg):
    """A condition on frames: a track there has just been measured."""
    return lambda frame: any(
        abs(track["az_deg"] - az_deg) < 0.5 and not track["coasting"] for track in frame["tracks"]
    )
