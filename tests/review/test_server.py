"""The review server: its guard, bad requests, and edits beside other writers."""

import json
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from urllib.parse import urlencode

import httpx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import nsca
from nsca.review import saving, views
from nsca.storage.folders.local import LocalFolder
from tests.support.plain_runs import update
from tests.support.review import reviewing
from tests.support.stores import result


@contextmanager
def api(store):
    with reviewing(store) as url, httpx.Client(base_url=f"{url}api/", trust_env=False) as client:
        client.timeout = 120
        yield client


def edit(client, name="a", **fields):
    """As a page that is up to date would send it."""
    shown = client.get("record", params={"name": name}).json()
    basis = {"name": name, "revision": shown["revision"], "result": shown["result"]}
    return client.post("edits", json=basis | fields)


def test_only_the_holder_of_the_token_gets_in_and_only_to_the_store(path):
    edit = {"name": "a", "revision": "", "kind": "reviewed"}
    with reviewing(path) as url, httpx.Client(base_url=url, trust_env=False) as client:
        root = url.rsplit("/", 2)[0]
        assert "default-src 'self'" in client.get("").headers["content-security-policy"]
        refused = [
            *(
                client.get(root + path)
                for path in ("/", "/api/records", "/wrong/api/records", "/é")
            ),
            client.get("api/records", headers={"Host": "elsewhere.example"}),
            client.post("api/edits", json=edit, headers={"Origin": "http://elsewhere.example"}),
            client.post("api/edits", json=edit, headers={"Origin": "null"}),
        ]
        assert {each.status_code for each in refused} == {403}
        for query in ({"name": "../catalog"}, {"name": "a\0"}, {"name": "a", "label": ".."}, {}):
            assert client.get("api/record", params=query).status_code == 400
        assert client.get("%2e%2e/server.py").status_code == 404
        assert client.post("api/edits", content=b"\xff").status_code == 400
        assert not (path / "corrections").exists()
        assert [client.post("api/edits", json=edit).status_code for _ in range(2)] == [200, 409]


def test_refusals_have_the_security_headers_too(path):
    with api(path) as client:
        answers = [
            client.get("records"),
            client.get("../../wrong/"),
            client.get("records", headers={"Host": "elsewhere.example"}),
            client.get("records", headers={"Origin": "null"}),
        ]
    assert [each.status_code for each in answers] == [200, 403, 403, 403]
    for headers in (each.headers for each in answers):
        assert "frame-ancestors 'none'" in headers["content-security-policy"]
        assert headers["x-content-type-options"] == "nosniff"
        assert headers["referrer-policy"] == "same-origin"
        assert headers["cache-control"] == "no-store"
        assert "content-type" in headers


def test_a_store_of_format_1_can_be_reviewed(format_1):
    query = {"name": "ward 1/irregular", "start_s": 0, "end_s": 6}
    with reviewing(format_1) as url, httpx.Client(base_url=f"{url}api/", trust_env=False) as client:
        assert client.get("records").json()["count"] == 3
        assert len(client.get("strip", params=query).json()["leads"]) == 2
        assert "fetal" in client.get("trace", params=query).json()["series"]
        edit = {"name": query["name"], "revision": "", "kind": "add", "time_s": 3, "snap_s": 0.06}
        assert client.post("edits", json=edit).json()["corrections"] == 1


@pytest.mark.slow
def test_a_malformed_request_gets_400(path):
    text = st.text(st.characters(), max_size=5) | st.sampled_from(
        ["a", "./a", "\ud800", "x" * 5000]
    )
    values = text | st.floats() | st.integers() | st.none() | st.lists(st.integers(), max_size=2)
    names = "name label revision result id kind target time_s until_s snap_s"
    names += " start_s end_s points first_lead offset after search"
    good = {
        "edits": {"name": "a", "revision": "x", "kind": "add", "snap_s": 0.01},
        "strip": {"name": "a", "start_s": 0, "end_s": 5},
        "trace": {"name": "a", "start_s": 0, "end_s": 5},
        "next": {"after": "a"},
    }
    with api(path) as client:

        @given(st.sampled_from(names.split()), values)
        def any_value(name, value):
            for route, fields in good.items():
                sent = fields | {name: value}
                if route == "edits":
                    answer = client.post(route, content=json.dumps(sent))
                else:
                    query = {k: str(v).encode(errors="surrogatepass") for k, v in sent.items()}
                    answer = client.get(f"{route}?{urlencode(query)}")
                assert answer.status_code in (200, 400, 409)

        any_value()
        for body in (b"[]", b"[" * 50_000, b'{"name": "\\ud800"}', b"x" * 70_000, iter([b"{}"])):
            assert client.post("edits", content=body).status_code == 400
        assert client.get("../%00").status_code == 400


def test_a_request_that_is_sent_again_is_saved_once(path, beats):
    sent = {"name": "a", "revision": "", "kind": "remove", "time_s": beats[3], "id": "a" * 12}
    with api(path) as client:
        assert [client.post("edits", json=sent).json()["corrections"] for _ in "12"] == [1, 1]


def test_an_edit_in_the_log_is_saved_even_if_it_cannot_be_shown(path, monkeypatch):
    def fail(*_):
        raise OSError(5, "Input/output error")

    with api(path) as client:
        monkeypatch.setattr(views, "summary", fail)
        answer = client.post("edits", json={"name": "a", "revision": "", "kind": "reviewed"})
    assert (answer.status_code, "Input/output" in answer.json()["cannot_show"]) == (200, True)


def test_undo_takes_the_reviewers_own_last_edit(path, beats):
    with api(path) as client:
        edit(client, kind="remove", time_s=beats[3])
        nsca.open_store(path).correct("a", remove=[beats[8]], author="other")
        assert [e["withdrawn"] for e in edit(client, kind="undo").json()["edits"]] == [True, False]
        assert "has no edit here" in edit(client, kind="undo").json()["error"]


def test_a_record_with_new_beats_refuses_an_old_page_and_can_be_reviewed_again(
    path, twenty_seconds
):
    with api(path) as client:
        old = edit(client, kind="reviewed").json()
        update(twenty_seconds / "in", path, replace=True, settings={"peaks": {"low_hz": 15}})
        assert edit(client, kind="reviewed", result=old["result"]).status_code == 409
        now = client.get("record", params={"name": "a"}).json()
        assert (old["is_reviewed"], now["is_reviewed"]) == (True, False)
        assert edit(client, kind="reviewed").json()["is_reviewed"]


@pytest.mark.slow
@pytest.mark.parametrize("can_exchange", [True, False], ids=["disk", "network disk"])
def test_no_edit_is_refused_or_lost_beside_the_writer_and_forced_runs(
    path, twenty_seconds, beats, monkeypatch, cli, tmp_path, can_exchange
):
    monkeypatch.setattr(saving, "PAUSE_S", 0.01)
    monkeypatch.setattr(saving, "RETRY_S", 0.01)
    if not can_exchange:
        monkeypatch.setattr(LocalFolder, "exchange", lambda *_: False)
    marking = True

    def run_again_and_again():
        while marking:
            update(twenty_seconds / "in", path, force=True)

    with api(path) as client, ThreadPoolExecutor(1) as pool:
        runs = pool.submit(run_again_and_again)
        try:
            for count, time_s in enumerate(beats[:39], 1):
                assert edit(client, kind="remove", time_s=time_s).json()["corrections"] == count
                assert client.get("records", params={"filter": "corrected"}).json()["count"] == 1
                assert nsca.open_store(path).record("a").corrections == count
            assert "and 2 records" in cli("export", path, "--out", tmp_path).out
        finally:
            marking = False
        runs.result()
    np.testing.assert_array_equal(result(path, "a").fetal_beat_time, beats[39:])
