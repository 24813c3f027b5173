"""A running pipeline with its server, and plain requests to it."""

import http.client
import json
import re
import threading
from contextlib import contextmanager
from types import SimpleNamespace
from urllib.parse import urlsplit

from rtbf.plan.pipeline import PipelineFile, plan_pipeline
from rtbf.runtime.run import Run
from rtbf.web.address import Address
from rtbf.web.server import serving
from rtbf.web.tap import Tap
from tests.running import LINE, PATIENCE_S, wait_until

TOKEN = "0123456789+abcdef/="


def scene(emitters, source=None, **tables):
    """Tables for a light simulation on eight elements, with ten frames a second."""
    source = {"driver": "sim", "sample_rate_hz": 2e4, "emitters": emitters, **(source or {})}
    defaults = {"source": source, "array": LINE | {"elements": 8}, "frames": {"samples": 2000}}
    return defaults | tables


@contextmanager
def station(tables, duration_s=None, port=0, **access):
    """Run in a thread. With `duration_s`, it has ended by the time that it is yielded."""
    plan = plan_pipeline(
        tables if isinstance(tables, PipelineFile) else PipelineFile(tables, "test.toml")
    )
    tap, stop = Tap(plan), threading.Event()
    run = Run(plan, [tap], duration_s)
    tap.controller = lambda: run.controller
    thread = threading.Thread(target=lambda: all(run.frames(stop)), daemon=True)
    with serving(tap, Address("127.0.0.1", port), **access) as url:
        thread.start()
        try:
            wait_until(lambda: not thread.is_alive() or (tap.latest() and not duration_s))
            yield SimpleNamespace(url=url, tap=tap, stop=stop, port=urlsplit(url).port)
        finally:
            stop.set()
            thread.join()


def url_of(process):
    """The address that a started command announces."""
    for line in process.stderr:
        if found := re.match(r"The page is at (\S+)", line):
            return found[1]
    raise AssertionError("it announced no page")


def ask(url, path, body=None, **headers):
    """GET, or POST `body`. The answer has `status`, `text` and `headers`."""
    headers = {name.replace("_", "-").title(): value for name, value in headers.items()}
    if body is not None:
        headers = {"Content-Type": "application/json"} | headers
        body = body if isinstance(body, bytes) else json.dumps(body)
    link = http.client.HTTPConnection("127.0.0.1", urlsplit(url).port, timeout=PATIENCE_S)
    try:
        link.request("GET" if body is None else "POST", path, body, headers)
        reply = link.getresponse()
        text = (data := reply.read()).decode(errors="replace")
        return SimpleNamespace(status=reply.status, text=text, data=data, headers=reply.headers)
    finally:
        link.close()


def picture(url, query=""):
    def refuse(constant):
        raise AssertionError(f"a browser cannot read {constant}")

    return json.loads(ask(url, f"/picture?{query}").text, parse_constant=refuse)


def metrics(url, **headers):
    """The samples, by name and then any label's value."""
    from prometheus_client.parser import text_string_to_metric_families

    families = text_string_to_metric_families(ask(url, "/metrics", **headers).text)
    samples = [sample for family in families for sample in family.samples]
    return {" ".join([s.name, *s.labels.values()]): s.value for s in samples}
