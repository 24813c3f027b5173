"""A source and an engine in two network namespaces, joined by a link that goes down and up.

Run it in a namespace of its own, as `unshare --map-root-user --net` makes one. The source runs in
a second, which it makes. Neither has any other link, and both vanish with their processes.
"""

import ctypes
import json
import subprocess
import sys
import time
from pathlib import Path

from rtbf.stream.keys import read_keys, write_key_pair
from rtbf.stream.sockets import Subscription
from tests.running import LINE, wait_until
from tests.runtime.service import FRAMES, LIGHT, sees, service

ENDPOINT = "tcp://192.0.2.1:5555"


def ip(words, pid=None):
    inside = ["nsenter", f"--net=/proc/{pid}/ns/net"] if pid else []
    subprocess.run([*inside, "ip", *words.split()], check=True)


def is_connected():
    sockets = Path("/proc/self/net/tcp").read_text().splitlines()[1:]
    return any(line.split()[3] == "01" for line in sockets)


def main(folder):
    assert not Path("/proc/self/net/route").read_text().splitlines()[1:], "it needs its own network"
    for name in ("source", "engine", "stranger"):
        write_key_pair(folder / name)
    scene = {"source": {"driver": "sim", "bits": 12, "emitters": [{"az_deg": 20}], **LIGHT}}
    lock = ("--secret-key", folder / "source.key_secret", "--allowed-key", folder / "engine.key")
    remote = {"driver": "zmq", "endpoint": ENDPOINT, "server_key": folder / "source.key"}
    remote["secret_key"] = folder / "engine.key_secret"
    with (
        service(
            *("source", scene | {"array": LINE}, "--bind", "tcp://*:5555", *lock),
            preexec_fn=leave_the_network,
        ) as source,
        service("run", {"source": remote, "array": LINE, "frames": FRAMES}) as engine,
    ):
        there = source.process.pid
        ip(f"link add near type veth peer name far netns {there}")
        ip("address add 192.0.2.2/24 dev near")
        ip("address add 192.0.2.1/24 dev far", there)
        ip("link set near up")
        ip("link set far up", there)
        before = engine.next_frame(sees(20))

        ip("link set far down", there)
        down_at = time.monotonic()
        wait_until(lambda: not is_connected())
        fed = engine.notices.count("WATCHDOG=1")
        engine.wait_for_notice("WATCHDOG=1", fed + 2)
        ip("link set far up", there)
        up_at = time.monotonic()
        gap = engine.next_frame(lambda frame: frame["lost_samples"], start=0)
        back = engine.next_frame(sees(20), start=engine.frames.index(gap))

        wrong = read_keys(folder / "stranger.key_secret", [folder / "source.key"], ("", ""))
        with Subscription(ENDPOINT, [b""], keys=wrong) as stranger:
            source.wait_for_log("Refused 192.0.2.2")
            engine.next_frame()
            overheard = stranger.receive(0.5)
        statuses = [source.terminate()[0], engine.terminate()[0]]
    frames = engine.frames[engine.frames.index(before) + 1 :]
    seen = {
        "down_s": up_at - down_at,
        "back_s": back["came_at"] - up_at,
        "lost_s": gap["lost_samples"] / LIGHT["sample_rate_hz"],
        "flags": gap["flags"],
        "counted": sum(frame["samples"] + frame["lost_samples"] for frame in frames),
        "sent": sum((frames[-1][key] - before[key]) for key in ("sample", "samples")),
        "overheard": overheard is not None,
        "statuses": statuses,
    }
    print(json.dumps(seen))


def leave_the_network():
    if ctypes.CDLL(None).unshare(0x40000000):  # CLONE_NEWNET
        raise OSError("cannot make a network namespace")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
