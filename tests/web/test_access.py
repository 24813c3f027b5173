"""Who may look, and who may change."""

import json
import socket

import pytest

from rtbf.errors import InputError
from rtbf.web.access import Access, given_token, tiles_origin
from rtbf.web.address import parse_address
from tests.web.stations import TOKEN, ask, scene, station

TABLES = scene([{"az_deg": 20}], beams=[{"name": "roof", "az_deg": 0}])
STEER = {"command": "set", "values": {"beams.roof.az_deg": 33}}
KEY = {"authorization": f"Bearer {TOKEN}"}
DATA = ["/picture", "/metrics", "/health", "/DOA_value.html", "/doa.xml", "/tracks.geojson"]
DATA += [f"/station/{path}" for path in ("form?table=doa", "map", "share", "calibration")]
LISTEN = "/station/listen?kind=beam&name=roof"
LOOK = "only-looking-0123456789"
CHANGES = [
    ("/control", STEER),
    ("/station/desk", {"command": "change", "steps": [STEER]}),
    ("/station/desk", {"command": "save"}),
    ("/station/desk", {"command": "record", "beam": None, "on": True}),
    ("/station/calibration", {"command": "splitter"}),
]


@pytest.fixture(scope="module")
def locked(tmp_path_factory):
    file = tmp_path_factory.mktemp("web") / "token"
    file.write_text(f"{TOKEN}\r\n", "utf-16")
    (look := file.with_name("look")).write_text(LOOK)
    with station(TABLES, token_file=file, look_token_file=look, hosts=["Roof.lan"]) as running:
        yield running


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({}, 401),
        ({"authorization": "Bearer"}, 401),
        ({"authorization": f"Bearer {TOKEN[:-1]}é"}, 401),
        (KEY | {"origin": "http://elsewhere.example"}, 403),
        (KEY | {"origin": "http://127.0.0.1:1"}, 403),
        (KEY | {"origin": "null"}, 403),
        (KEY | {"sec_fetch_site": "cross-site"}, 403),
        (KEY | {"host": "elsewhere.example", "origin": "http://elsewhere.example"}, 403),
    ],
)
def test_another_origin_or_no_token_sees_nothing_and_changes_nothing(locked, headers, status):
    before = locked.tap.plan
    assert {ask(locked.url, *change, **headers).status for change in CHANGES} == {status}
    assert {
        ask(locked.url, path, **headers).status for path in ["/", LISTEN, "/station/clip", *DATA]
    } == {status}
    assert locked.tap.plan is before


def test_a_token_that_only_looks_sees_everything_and_changes_nothing(locked):
    before, look = locked.tap.plan, {"authorization": f"Bearer {LOOK}"}
    seen = [ask(locked.url, path, **look) for path in DATA]
    assert [reply.status for reply in seen] == [ask(locked.url, p, **KEY).status for p in DATA]
    assert not any(TOKEN in reply.text for reply in seen)
    assert {ask(locked.url, *change, **look).status for change in CHANGES} == {403}
    assert locked.tap.plan is before


@pytest.mark.parametrize(
    "values",
    [
        {"array.calibration": "cal.json"},
        {"output.folder": "elsewhere"},
        {"beams.roof.record": "file"},
        {"beams.roof.weights": "design.json"},
        {"station": {"gpsd": "127.0.0.1:1"}},
        {"source.truth": "truth.jsonl"},
    ],
    ids=str,
)
def test_the_page_can_name_no_path_and_no_host(locked, values):
    before, steps = locked.tap.plan, [STEER, {"command": "set", "values": values}]
    reply = ask(locked.url, "/station/desk", {"command": "change", "steps": steps}, **KEY)
    assert (reply.status, locked.tap.plan is before) == (400, True)
    assert "remotely" in reply.text


@pytest.mark.parametrize(
    ("path", "body"),
    [
        ("desk", {"command": "change", "steps": [1]}),
        ("desk", {"command": "undo", "number": 99}),
        ("desk", {"command": "record", "beam": "none", "on": True}),
        ("desk", {"command": "play", "seek": 1}),
        ("calibration", {"command": "use", "path": "cal.json"}),
        ("calibration", {"command": "use"}),
        ("calibration", {"command": "turn"}),
        ("form?table=output", None),
        ("clip?event=clip.sigmf-meta", None),
        ("form?table=beams&name=none", None),
        ("listen?kind=beam&name=roof&center_hz=nan", None),
        ("listen?kind=beam&name=roof&mode=loud", None),
    ],
    ids=str,
)
def test_the_pages_own_routes_refuse_nonsense(locked, path, body):
    before, reply = locked.tap.plan, ask(locked.url, f"/station/{path}", body, **KEY)
    assert (reply.status, json.loads(reply.text)["ok"], locked.tap.plan is before) == (400, 0, 1)


@pytest.mark.parametrize("url", ["tiles", "http://a/{z}/{x}", "http://a; b/{z}/{x}/{y}", "//a/{z}"])
def test_tiles_need_an_address_with_their_three_numbers(url):
    with pytest.raises(InputError, match="not the address of map tiles"):
        tiles_origin(url)


def test_the_token_works_as_a_header_or_in_the_query_and_under_a_given_name(locked):
    assert TOKEN not in locked.url
    assert ask(locked.url, f"/tracks.geojson?token={TOKEN}").status == 200
    assert ask(locked.url, "/metrics", **KEY).status == 200
    named = {"host": "roof.lan", "origin": "https://roof.lan"}
    assert json.loads(ask(locked.url, "/control", STEER, **KEY, **named).text)["ok"]
    assert locked.tap.plan.settings.beams[0].az_deg == 33


@pytest.mark.parametrize(
    ("body", "words"),
    [
        (b"{", "one JSON object"),
        (b"[1]", "one JSON object"),
        (b"[" * 9000, "one JSON object"),
        ({"command": "x" * 70_000}, "under 64 KiB"),
        ({"command": "fly"}, "not known"),
        ({"command": "set", "values": {"beams.roof.az_deg": float("nan")}}, "az_deg"),
        ({"command": "set", "values": {"beams.roof.record": "file"}}, "remotely"),
    ],
    ids=range(7),
)
def test_a_bad_request_is_told_why(locked, body, words):
    before, reply = locked.tap.plan, ask(locked.url, "/control", body, **KEY)
    assert (reply.status, locked.tap.plan is before) == (400, True)
    assert words in json.loads(reply.text)["error"]


def test_loopback_needs_no_token_but_refuses_other_sites_and_their_forms():
    with station(TABLES) as running:
        before = running.tap.plan
        for headers, status in [
            ({"origin": "http://elsewhere.example"}, 403),
            ({"host": "elsewhere.example"}, 403),
            ({"content_type": "text/plain"}, 415),
        ]:
            assert ask(running.url, "/control", STEER, **headers).status == status
        assert running.tap.plan is before
        link = {"sec_fetch_site": "cross-site", "sec_fetch_dest": "document"}
        page = ask(running.url, "/", host="localhost:9", **link)
        assert page.status == 200
        assert "frame-ancestors 'none'" in page.headers["content-security-policy"]


def test_what_others_can_reach_gets_a_token_if_it_is_given_none(monkeypatch):
    with station(TABLES, hosts=["roof.lan"]) as behind_a_proxy:
        assert "#token=" in behind_a_proxy.url
    # The socket stays on loopback, and only says that it is not.
    real = socket.socket.getsockname
    monkeypatch.setattr(socket.socket, "getsockname", lambda s: ("192.0.2.7", *real(s)[1:]))
    with station(TABLES) as running:
        token = running.url.partition("#token=")[2]
        assert ask(running.url, "/metrics").status == 401
        assert ask(running.url, f"/metrics?token={token}").status == 200


def test_a_host_is_known_by_its_address_or_its_own_name_only_with_a_token():
    hosts = ["192.0.2.7:80", "[2001:db8::1]", socket.gethostname(), "[::1]:80", "localhost.", ""]
    assert [Access(TOKEN, frozenset()).knows_host(host) for host in hosts] == [1, 1, 1, 1, 1, 0]
    assert not any(map(Access(None, frozenset()).knows_host, hosts[:2]))


@pytest.mark.parametrize("text", ["", "short", "RTBF_WEB_TOKEN = 0123456789abcdef"])
def test_a_token_that_is_weak_or_misread_is_refused(monkeypatch, text):
    monkeypatch.setenv("RTBF_WEB_TOKEN", text)
    with pytest.raises(InputError, match="RTBF_WEB_TOKEN must hold just a token"):
        given_token(None)


def test_addresses_are_read_as_people_type_them():
    typed = ["", "9000", ":9000", "0.0.0.0", "*:80", "[::1]:9", "http://localhost:81/"]
    assert " ".join(str(parse_address(text)) for text in typed) == (
        "127.0.0.1:8750 127.0.0.1:9000 127.0.0.1:9000 0.0.0.0:8750 0.0.0.0:80 [::1]:9 localhost:81"
    )
    for text in ("99999", "a:b", "::1", "tcp://127.0.0.1:80"):
        with pytest.raises(InputError, match="not an address"):
            parse_address(text)
