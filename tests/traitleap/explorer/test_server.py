"""The server answers its own page only. Every request here goes to 127.0.0.1, whatever its headers say."""

import http.client
import importlib.util
import re

import pandas as pd
import psutil
import pytest

import traitleap as tl
from traitleap.cli import main

UPGRADE = {
    "Connection": "Upgrade",
    "Upgrade": "websocket",
    "Sec-WebSocket-Version": "13",
    "Sec-WebSocket-Key": "AAAAAAAAAAAAAAAAAAAAAA==",
}


@pytest.fixture(scope="module")
def explorer():
    with tl.explore("allee") as running:
        yield running


def fetch(explorer, path="/", **headers):
    connection = http.client.HTTPConnection("127.0.0.1", explorer.port)
    connection.request("GET", path, headers={key: x.format(port=explorer.port) for key, x in headers.items()})
    reply = connection.getresponse()
    found = reply.status, reply.read().decode(errors="replace")
    connection.close()
    return found


def test_it_listens_on_this_computer_only(explorer):
    own = [x for x in psutil.Process().net_connections() if x.status == "LISTEN" and x.laddr.port == explorer.port]
    assert [x.laddr.ip for x in own] == ["127.0.0.1"]


def test_the_page_names_no_other_address_and_starts_no_work(explorer, monkeypatch):
    monkeypatch.setenv("BOKEH_RESOURCES", "cdn")
    status, page = fetch(explorer, Host="localhost:{port}", Origin="http://localhost:{port}")
    assert status == 200 and "//" not in "".join(re.findall(r'(?:src|href)="([^"]*)"', page))
    assert explorer.pages and not any(worker.pid for x in explorer.pages for worker in x.session.workers)
    assert re.findall(r'(?:src|href)="([^"]*)"', explorer._repr_html_()) == [explorer.url] * 2


@pytest.mark.parametrize("path", ["/", "/ws", "/autoload.js", "/static/js/bokeh.min.js", "/downloads/x"])
@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "other.invalid:{port}"},
        {"Host": "other.invalid:{port}", "Origin": "http://other.invalid:{port}"},
        {"Host": "127.0.0.1.other.invalid:{port}"},
        {"Origin": "http://other.invalid"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
    ],
)
def test_other_hosts_and_origins_are_refused(explorer, path, headers):
    assert fetch(explorer, path, **headers | (UPGRADE if path == "/ws" else {}))[0] == 403


def test_downloads_come_from_their_own_folder_only(explorer, tmp_path):
    (tmp_path / "secret").write_text("secret")
    for path in (f"/downloads/../../..{tmp_path}/secret", f"/downloads/{tmp_path}/secret", "/downloads/"):
        assert fetch(explorer, path)[0] in (403, 404)


def test_a_port_in_use(explorer):
    with pytest.raises(tl.InputError, match=f"cannot listen on port {explorer.port}"):
        tl.explore("allee", port=explorer.port)


def test_without_the_extra(monkeypatch, capsys):
    find = importlib.util.find_spec
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None if name == "bokeh" else find(name))
    with pytest.raises(SystemExit):
        main(["explore", "allee", "--no-browser"])
    assert "pip install 'traitleap[explore]'" in capsys.readouterr().err


def test_changes_may_be_a_row_of_a_table(monkeypatch):
    monkeypatch.setattr("traitleap.explorer.server.Explorer", lambda text, *_: text)
    changes = {"m": 3.0, "prey": 2.0}
    assert tl.explore("allee", pd.Series(changes)) == tl.load("allee").with_changes(changes).to_toml()
