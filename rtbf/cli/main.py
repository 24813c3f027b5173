"""The `rtbf` command: finds the subcommand, and turns failures into messages and exit statuses."""

import atexit
import gc
import importlib
import logging
import os
import signal
import sys
from typing import NoReturn

import click

from rtbf.errors import InputError, RunError
from rtbf.runtime.logs import log_to_standard_error

# Each is `rtbf.cli.NAME:NAME`. They load on demand, so the help and small commands start quickly.
_COMMANDS = {
    "run": "Run a pipeline file or a preset.",
    "replay": "Find the tracks in captures.",
    "listen": "Send a beam to another program, as I/Q or as audio.",
    "watch": "Show the tracks that a running pipeline publishes.",
    "ctl": "Retune, steer or edit a running pipeline.",
    "source": "Run the driver alone, for an engine on another host.",
    "record": "Record a pipeline's source as SigMF.",
    "calibrate": "Measure the channels from a reference signal.",
    "design": "Synthesise weights from a design file.",
    "fix": "Cross the bearings of stations into positions.",
    "plot": "Draw a track log or a capture.",
    "batch": "Replay many captures, or sweep a simulation, in parallel.",
    "bench": "Tell what share of real time a pipeline takes on this host.",
    "init": "Write a preset out as a pipeline file to edit.",
    "check": "Check a pipeline without running it.",
    "compile": "Compile ahead, so that no start or change waits for it.",
    "info": "Tell what a capture holds, and what is missing.",
    "doctor": "Test the installation and a radio, and say what to fix.",
    "keygen": "Make a key pair for encrypted sockets.",
}


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        return getattr(importlib.import_module(f"rtbf.cli.{cmd_name}"), cmd_name)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(_COMMANDS.items()))


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="rtbf", prog_name="rtbf")
@click.option("--debug", is_flag=True, help="Show the traceback of a failure.")
def rtbf(debug: bool) -> None:
    """A real-time streaming beamformer and direction finder. Try: rtbf run demo"""


def main() -> NoReturn:
    """Run a command. Exit 0 when done or interrupted, 1 on failure, 2 on bad input."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    atexit.register(gc.freeze)  # or the last collection walks all of numba, for half a second
    arguments = sys.argv[1:]
    debug = "--debug" in arguments  # it may stand anywhere
    log_to_standard_error(debug)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with rtbf.make_context(
            "rtbf", [word for word in arguments if word != "--debug"]
        ) as context:
            rtbf.invoke(context)
    except click.exceptions.Exit as done:
        sys.exit(done.exit_code)
    except click.ClickException as error:
        error.show()
        sys.exit(error.exit_code)
    except KeyboardInterrupt:
        pass
    except BrokenPipeError:  # the reader has seen enough, as `head` does
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except Exception as error:
        if debug:
            raise
        logging.getLogger(__name__).error("%s", _explanation(error))
        sys.exit(2 if isinstance(error, InputError) else 1)
    sys.exit(0)


def _explanation(error: Exception) -> str:
    if isinstance(error, InputError | RunError):
        return str(error)
    if isinstance(error, MemoryError):
        return (
            "rtbf ran out of memory. Use shorter frames, or fewer bands, beams or elements. "
            "`rtbf check` estimates what a pipeline needs."
        )
    return f"rtbf failed: {type(error).__name__}: {error}\nRun it with --debug to see where."
