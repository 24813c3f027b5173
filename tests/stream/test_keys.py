"""CURVE keys: their files, and who gets through."""

from contextlib import closing

import pytest
import zmq
import zmq.auth
from zmq.utils import z85

from rtbf.errors import InputError, RunError
from rtbf.stream import control
from rtbf.stream.keys import read_keys, write_key_pair
from rtbf.stream.server import Broadcast
from rtbf.stream.sockets import Subscription
from tests.running import LINE, command, frames_of, free_endpoint, wait_until
from tests.runtime.service import service

NAMES = ("secret_key", "server_key")


@pytest.fixture
def keys(tmp_path):
    for name in ("server", "friend", "stranger"):
        write_key_pair(tmp_path / name)
    return lambda ours, theirs: read_keys(
        tmp_path / f"{ours}.key_secret", [tmp_path / f"{theirs}.key"], NAMES
    )


def test_keygen_writes_zeromqs_own_format_keeps_the_secret_private_and_replaces_nothing(tmp_path):
    assert command("keygen", "a", cwd=tmp_path).stdout.split() == ["a.key", "a.key_secret"]
    public, secret = zmq.auth.load_certificate(tmp_path / "a.key_secret")
    assert zmq.auth.load_certificate(tmp_path / "a.key") == (public, None)
    assert zmq.curve_public(secret) == public
    assert (tmp_path / "a.key_secret").stat().st_mode & 0o077 == 0
    with pytest.raises(InputError, match="never replaced"):
        write_key_pair(tmp_path / "a")
    read = read_keys(tmp_path / "a.key_secret", [tmp_path / "a.key"], NAMES)
    assert (read.secret, read.peers) == (z85.decode(secret), (z85.decode(public),))


@pytest.mark.parametrize(
    ("secret", "peer", "message"),
    [
        ("server.key", "friend.key", "holds no secret key"),
        ("server.key_secret", None, "secret_key needs server_key"),
        (None, "friend.key", "server_key needs secret_key"),
        ("server.key_secret", "absent.key", "absent.key"),
    ],
)
def test_wrong_key_files_are_refused(keys, tmp_path, secret, peer, message):
    with pytest.raises(InputError, match=message):
        read_keys(secret and tmp_path / secret, [peer and tmp_path / peer], NAMES)


def test_only_an_allowed_client_that_knows_the_server_gets_anything(keys, caplog):
    endpoint = free_endpoint()
    with (
        closing(Broadcast(endpoint, keys("server", "friend"), 10)) as server,
        Subscription(endpoint, [b""], keys=keys("stranger", "server")) as stranger,
        Subscription(endpoint, [b""], keys=keys("friend", "stranger")) as misled,
        Subscription(endpoint, [b""]) as keyless,
        Subscription(endpoint, [b""], keys=keys("friend", "server")) as friend,
    ):
        wait_until(lambda: "not an allowed one" in caplog.text and server.subscriptions())
        for _ in range(10):
            server.socket.send(b"secret")
            wait_until(lambda: friend.receive(0.1))
            assert not any(client.receive(0.01) for client in (stranger, misled, keyless))
    assert "refuses us. Check the keys" in caplog.text


def test_a_pipeline_with_keys_serves_watch_and_ctl_and_no_stranger(keys, tmp_path, monkeypatch):
    lock = {"secret_key": tmp_path / "server.key_secret", "allowed_keys": [tmp_path / "friend.key"]}
    publish, bind = free_endpoint(), free_endpoint()
    tables = {"source": {"driver": "sim"}, "array": LINE}
    tables |= {"output": {"publish": publish, **lock}, "control": {"bind": bind, **lock}}
    friend = ("--secret-key=friend.key_secret", "--server-key=server.key")
    with service("run", tables):
        assert frames_of(command("watch", publish, *friend, "--duration=0.1", cwd=tmp_path).stdout)
        change = {"command": "set", "values": {"doa.sources": 1}}
        with monkeypatch.context() as patch:
            patch.setattr(control, "_CONNECTING_MS", 500)
            for wrong in (keys("stranger", "server"), None):
                with pytest.raises(RunError, match="right keys"):
                    control.send_request(bind, change, wrong)
        assert (
            "doa"
            not in frames_of(command("ctl", *friend, bind, "settings", cwd=tmp_path).stdout)[0]
        )
