"""`rtbf source`."""

from pathlib import Path
from typing import Any

import click

from rtbf.cli.options import KEY_FILE, duration_option, secret_key_option, set_option
from rtbf.outputs.samples import SamplePublisher
from rtbf.outputs.summary import Summary
from rtbf.plan.pipeline import PipelineFile, plan_pipeline, read_pipeline
from rtbf.runtime.daemon import Daemon
from rtbf.stream.keys import read_keys
from rtbf.stream.sockets import check_endpoint


@click.command()
@click.argument("pipeline")
@click.option("--bind", required=True, metavar="ENDPOINT", help="Such as tcp://127.0.0.1:5555.")
@secret_key_option
@click.option(
    "--allowed-key",
    "allowed_keys",
    type=KEY_FILE,
    multiple=True,
    metavar="FILE",
    help="The NAME.key of a client that may subscribe. Repeat it for more.",
)
@set_option
@duration_option
def source(
    pipeline: str,
    bind: str,
    secret_key: Path | None,
    allowed_keys: tuple[Path, ...],
    overrides: dict[str, Any],
    duration_s: float | None,
) -> None:
    """Publish the samples of PIPELINE's source, for a pipeline with driver = "zmq".

    A radio never waits for its subscribers. A capture does, and loses nothing.
    """

    def read() -> PipelineFile:
        return read_pipeline(pipeline).changed(overrides)

    keys = read_keys(secret_key, allowed_keys, ("--secret-key", "--allowed-key"))
    plan, summary = plan_pipeline(read()), Summary()
    publisher = SamplePublisher(check_endpoint(bind), keys, waits=not plan.driver.live)
    Daemon([summary, publisher], duration_s, read, source_only=True).run(plan)
    click.echo(summary.text(), err=True)
