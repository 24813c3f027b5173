"""rtbf's command in a fork of one warm process, which spares each run its seconds of imports."""

import importlib
import multiprocessing
import os
import re
import sys

from tests.running import PATIENCE_S, wait_until

_CONTEXT = multiprocessing.get_context("forkserver")


class Command:
    """A running command, whose output goes to `out` and whose messages go to `log`."""

    def __init__(self, words, folder, out, log):
        _CONTEXT.set_forkserver_preload(["pytest", "tests.manual.warm"])
        self.words, self.out, self.log = words, out, log
        log.touch()
        self.process = _CONTEXT.Process(target=_become, args=(words, folder, out, log))
        self.process.start()

    def finish(self):
        try:
            wait_until(
                lambda: not self.process.is_alive() or "until Ctrl-C" in self.log.read_text()
            )
            self.process.terminate()  # the page of a replay stays until then
            self.process.join(PATIENCE_S)
            status = self.process.exitcode
        finally:
            self.process.kill()
        if self.words[0] == "doctor" and status == 1:
            # On a busy host an emulator runs late, and calibrating is the reader's next step.
            fixes = re.findall(r"^fix +(\w+)", self.out.read_text(), re.MULTILINE)
            status = 0 if fixes and set(fixes) <= {"rate", "engine", "uncalibrated"} else 1
        assert status == 0, f"rtbf {' '.join(self.words)}\n{self.log.read_text()}"

    def stop(self):
        self.process.terminate()
        self.finish()


def _become(words, folder, out, log):
    importlib.import_module("tests.manual.warm")  # the server hides a failure to preload it
    os.chdir(folder)
    for descriptor, path in ((1, out), (2, log)):
        os.dup2(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_TRUNC), descriptor)
    sys.argv = ["rtbf", *words]
    importlib.import_module("rtbf.cli.main").main()
