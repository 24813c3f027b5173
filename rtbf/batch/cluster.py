"""Running jobs on Dask: in local processes, or on a scheduler's workers."""

import logging
import signal
import uuid
from collections.abc import Generator, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from importlib.metadata import version
from multiprocessing import resource_tracker
from typing import Any

from rtbf.batch.jobs import VERSION, Job, Outcome, run_job
from rtbf.errors import InputError, RunError
from rtbf.kernels.sharing import cores

log = logging.getLogger(__name__)

_CONNECT_S = 10
_SILENT = logging.CRITICAL + 1  # Dask calls even an orderly early stop critical
_IN_FLIGHT = 2048  # so that a huge sweep does not fill the scheduler


def outcomes(
    jobs: Mapping[str, Job], scheduler: str | None, workers: int | None
) -> Generator[tuple[str, Outcome], None, None]:
    """Yield each job's key and outcome as it finishes. Dask repeats the jobs of a lost worker."""
    with _client(scheduler, min(workers or cores(), len(jobs))) as client:
        from distributed import KilledWorker, as_completed

        keys: dict[str, str] = {}
        waiting, running = list(jobs)[::-1], as_completed(loop=client.loop)

        def submit() -> None:
            while waiting and len(keys) < _IN_FLIGHT:
                key = waiting.pop()
                name = f"rtbf-{uuid.uuid4().hex}"
                keys[name] = key
                # In a closure, Dask cannot take the job for a graph of its own and rebuild it.
                running.add(client.submit(_work_of(jobs[key]), key=name))

        submit()
        for future in running:
            key = keys.pop(future.key)
            try:
                outcome = future.result()
            except KilledWorker:
                outcome = jobs[key].failure("It killed every worker that ran it. Check memory.")
            except Exception as error:
                raise RunError(
                    f"The cluster failed: {type(error).__name__}: {error}\nEach worker needs this "
                    "version of rtbf. Run the command again to resume."
                ) from error
            future.release()
            yield key, outcome
            submit()


def _work_of(job: Job) -> Any:
    wanted = VERSION

    def work() -> Outcome:
        if version("rtbf") != wanted:
            raise RuntimeError(f"a worker has rtbf {version('rtbf')}, not {wanted}")
        return run_job(job)

    return work


@contextmanager
def _deaf_to_ctrl_c() -> Iterator[None]:
    """Threads and processes that start within never hear it. We do, afterwards, and stop them."""
    resource_tracker.ensure_running()  # or starting it would let the signal through again
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextmanager
def _client(scheduler: str | None, workers: int) -> Iterator[Any]:
    try:
        from distributed import Client, LocalCluster
    except ImportError as error:
        raise InputError(
            "A batch needs Dask. Install it with: pip install 'rtbf[batch]'"
        ) from error
    for name in ("distributed", "tornado", "asyncio"):
        logging.getLogger(name).setLevel(_SILENT)
    with ExitStack() as stack:
        with _deaf_to_ctrl_c():
            cluster = scheduler or stack.enter_context(
                LocalCluster(
                    host="127.0.0.1",
                    n_workers=workers,
                    threads_per_worker=1,
                    memory_limit=0,  # Dask would count a mapped capture as memory in use
                    dashboard_address=None,
                    scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
                    silence_logs=_SILENT,
                )
            )
        try:
            client = stack.enter_context(Client(cluster, timeout=_CONNECT_S))
        except (OSError, ValueError) as error:
            raise InputError(
                f"No Dask scheduler answers at {scheduler}. Start one with `dask scheduler`, and "
                "give its address, such as tcp://127.0.0.1:8786."
            ) from error
        if not client.nthreads():
            log.warning("%s has no workers yet. Start some with `dask worker`.", scheduler)
        yield client
