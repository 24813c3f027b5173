"""A reader who types a page's commands in order, with stand-ins for radios, hosts and files.

Every address becomes a free one on loopback, and every run is cut short.
"""

import contextlib
import re
import shlex
import subprocess
import tomllib

from rtbf.config.presets import presets
from rtbf.config.units import parse_hertz
from tests.emulators import gnuradio, kraken
from tests.emulators.iio_radios import emulated
from tests.manual import props
from tests.manual.forked import Command
from tests.running import PATIENCE_S, free_endpoint, wait_until
from tests.runtime.service import pipeline_file

ENDPOINT = r"(?<!rtl_)(?:tcp|ipc)://[\w.:/*]+"
BRIEFLY = {
    **dict.fromkeys(("run", "listen", "record", "watch"), "--duration=0.05"),
    "doctor": "--duration=0.3",
    "fix": "--duration=0.5",
    "bench": "--seconds=0.05",
    "batch": "--duration=0.02",
}
OPEN_A_SOURCE = ("run", "listen", "record", "source", "doctor", "calibrate")
CLIENTS = ("ctl", "watch", "fix")


class Reader(contextlib.ExitStack):
    def __init__(self, folder):
        super().__init__()
        self.folder, self.count, self.addresses, self.samples_at = folder, 0, {}, None
        self.other_terminal = self.enter_context(contextlib.ExitStack())
        self.for_now = self.enter_context(contextlib.ExitStack())

    def type(self, line):
        if line.startswith("rtbf source ") or "control.bind" in line:  # as if in another terminal
            self.other_terminal.close()
            self.addresses.clear()
            words = [word for word in self._words(line) if word != BRIEFLY["run"]]
            self.other_terminal.enter_context(self.for_now.pop_all())
            self.other_terminal.callback(self._leave_running(words).stop)
        else:
            with self.for_now:
                self._run(line)

    def _run(self, line):
        line = line.replace("/etc/rtbf/", f"{self.folder}/").removeprefix("sudo ")
        if not line.startswith("rtbf "):
            if "http://127.0.0.1:8750" in line:
                line = line.replace(
                    "http://127.0.0.1:8750", self._station("roof", has_page=True)["page"]
                )
            return self._shell(line.replace("curl ", "curl --fail --noproxy '*' "))
        command, _, after = line.partition(" | ")
        command, _, file = command.partition(" > ")
        out = self.folder / (file or "printed")
        self._start(self._words(command), out).finish()
        assert not (file or after) or out.stat().st_size, line
        return after and self._shell(f"{after} < printed")

    def _words(self, command):
        verb, *words = shlex.split(command)[1:]
        if "SOURCE" in words:
            tuned_hz = parse_hertz(words[words.index("-f") + 1]) if "-f" in words else 1e9
            words += [f"--set=source.center_hz={tuned_hz}"]
            words[words.index("SOURCE")] = "roof.toml"
        if verb == "init" and words:
            (self.folder / f"{words[-1]}.toml").unlink(missing_ok=True)
        words = [found for word in words for found in self._files(word)]
        words = [re.sub(ENDPOINT, lambda at: self._address(verb, at[0], words), w) for w in words]
        words = [re.sub(r"(?<=rtl_)tcp://\S+", lambda _: free_endpoint(), word) for word in words]
        words = ["--web=127.0.0.1:0" if word == "--web" else word for word in words]
        if verb == "source":
            self.samples_at = words[words.index("--bind") + 1]
        if verb in OPEN_A_SOURCE and words:
            words += [f"--set={key}={value}" for key, value in self._stand_ins(verb, words).items()]
        if verb == "batch":  # workers of its own would import everything again
            words += ["--seeds=1"] * ("--seeds" in words)
            words += [] if "--scheduler" in words else [f"--scheduler={self._scheduler()}"]
        if verb in BRIEFLY and (verb != "fix" or "://" in command):
            words.append(BRIEFLY[verb])
        return [verb, *words]

    def _files(self, word):
        name = word.rpartition("=")[2]
        if name in props.MAKERS and not any(self.folder.glob(name)):
            props.MAKERS[name](self.folder / name)
        return (
            sorted(map(str, self.folder.glob(word)))
            if name in props.MAKERS and "*" in word
            else [word]
        )

    def _address(self, verb, written, words):
        if written not in self.addresses:
            if verb in CLIENTS:
                name = written.split("/")[2].partition(":")[0]
                station = self._station(name, is_locked="--server-key" in words)
                return station["control" if verb == "ctl" else "publish"]
            self.addresses[written] = self._scheduler() if verb == "batch" else free_endpoint()
        return self.addresses[written]

    def _stand_ins(self, verb, words):
        """Return the keys that point a pipeline at stand-ins. A driver without one is an error."""
        path = presets().get(words[0]) or self.folder / words[0]
        if path.suffix != ".toml":
            return {}
        tables, source = tomllib.loads(path.read_text()), {}
        match tables["source"]["driver"]:
            case "ad9361" | "phaser":
                emitter = {"az_deg": 0, "signal": "tone", "offset_hz": 100e3}
                options = {"paced": verb == "doctor"}
                radio = self.for_now.enter_context(emulated(path.stem, [emitter], **options))
                source = {k: v for k, v in radio.tables["source"].items() if k.endswith("uri")}
            case "kraken":
                source = self.for_now.enter_context(kraken.Kraken(kraken.Receiver())).source
            case "gnuradio":
                messages = gnuradio.scene_messages(count=200)
                source = self.for_now.enter_context(gnuradio.Sink(messages)).source
            case "soapy":
                source = {"device": "driver=emulated,channels=2"}
            case "zmq":
                if not self.samples_at:
                    self.type("rtbf source radio.toml --bind tcp://radio:5555")
                source = {"endpoint": self.samples_at}
            case driver:
                assert driver in ("sim", "replay"), f"the driver {driver} needs a stand-in"
        keys = {f"source.{key}": value for key, value in source.items()}
        for table, key in (("output", "publish"), ("control", "bind")):
            if key in tables.get(table, {}):
                keys[f"{table}.{key}"] = free_endpoint()
        return keys

    def _station(self, name, is_locked=False, has_page=False):
        """Start the pipeline that a client expects to be running, and return its addresses."""
        keys = {"secret_key": "pi.key_secret", "allowed_keys": ["laptop.key"]} if is_locked else {}
        at = {"publish": free_endpoint(), "control": free_endpoint()}
        at["page"] = free_endpoint().replace("tcp", "http")
        tables = props.ROOF | props.station(name)
        tables["source"] = tables["source"] | {"sample_rate_hz": 1e5}
        tables["output"], tables["control"] = {"publish": at["publish"]}, {"bind": at["control"]}
        tables["output"] |= keys
        tables["control"] |= keys
        if name == "127.0.0.1" or has_page:
            tables["beams"] = [{"name": "fixed", "az_deg": 10}]
            tables["streams"] = [{"name": "sensors", "to": free_endpoint()}]
        path = pipeline_file(self.folder / f"station-{self.count}.toml", tables)
        page = [f"--web={at['page'].removeprefix('http://')}"] * has_page
        self.for_now.callback(self._leave_running(["run", str(path), *page]).stop)
        return at

    def _scheduler(self):
        from distributed import LocalCluster

        options = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None}
        cluster = LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **options)
        return self.for_now.enter_context(cluster).scheduler_address

    def _start(self, words, out):
        self.count += 1
        return Command(words, self.folder, out, self.folder / f"{self.count}.log")

    def _leave_running(self, words):
        out = self.folder / f"{self.count}.out"
        out.touch()
        running = self._start(words, out)
        if words[0] == "run":
            wait_until(lambda: out.stat().st_size or not running.process.is_alive())
        return running

    def _shell(self, line):
        options = {"cwd": self.folder, "timeout": PATIENCE_S, "capture_output": True}
        done = subprocess.run(["sh", "-ec", line], check=False, **options)
        assert done.returncode == 0, (line, done.stderr)
