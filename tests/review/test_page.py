"""The review page, on a real record in a real browser, and its server's guard."""

import re
import shutil

import httpx
import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

import nsca
from tests.support.browser import browser_page
from tests.support.files import write_edf
from tests.support.plain_runs import update
from tests.support.review import place_of, reviewing, wait_for_strip
from tests.support.stores import catalog, result

HOSTILE = "<img src=x onerror=alert(1)> & #1"
expect.set_options(timeout=30_000)


@pytest.fixture(scope="module")
def unreviewed(tmp_path_factory, data, clean):
    root = tmp_path_factory.mktemp("review")
    (root / "in").mkdir()
    for file in (data / "cinc2013").glob("a04.*"):
        shutil.copy(file, root / "in")
    gapped = clean.signal.copy()
    gapped[:, 9000:15_000] = 0
    write_edf(root / f"in/{HOSTILE}.edf", gapped, labels=["<b>1", "2", "3", "4"])
    update(root / "in", root / "store")
    return root / "store"


@pytest.fixture
def store(unreviewed, tmp_path):
    return shutil.copytree(unreviewed, tmp_path / "store")


@pytest.fixture
def page(chromium):
    with browser_page(chromium) as page:
        troubles = []
        page.on("pageerror", lambda error: troubles.append(error))
        page.on("dialog", lambda dialog: troubles.append(dialog))
        page.on("request", lambda r: r.url.startswith("http://127.0.0.1") or troubles.append(r))
        yield page
    assert troubles == []


def edits_are(page, count):
    expect(page.locator("#edits button")).to_have_count(count)
    expect(page.locator("#saved")).to_have_text("Saved")


def test_from_the_list_to_a_corrected_export(store, page, cli, tmp_path):
    beats = result(store, "a04").fetal_beat_time.values
    false, moved = beats[np.searchsorted(beats, [29, 31])]
    with reviewing(store) as url:
        page.goto(url)
        expect(page.locator("#rows a")).to_have_text([HOSTILE, "a04"])
        page.get_by_label("Search").fill("A0")
        expect(page.locator("#rows a")).to_have_text(["a04"])
        page.get_by_role("link", name="a04").click()
        wait_for_strip(page, 3)
        box = page.locator("#trace").bounding_box()
        page.mouse.click(box["x"] + 33 + box["width"] / 2, box["y"] + 80)
        wait_for_strip(page, 30)
        page.wait_for_url(re.compile(r"t=(29\.9|30\.0)"))
        page.reload()
        wait_for_strip(page, 30)

        page.mouse.click(*place_of(page, false))
        page.keyboard.press("Delete")
        edits_are(page, 1)
        expect(page.locator("#measures")).to_contain_text(f"Fetal beats{beats.size - 1}")
        page.mouse.dblclick(*place_of(page, false + 0.03))
        edits_are(page, 2)
        page.mouse.move(*place_of(page, moved, 0.9))
        page.mouse.down()
        page.mouse.move(*place_of(page, moved + 0.2, 0.9), steps=3)
        page.mouse.up()
        edits_are(page, 3)
        page.keyboard.press("z")
        edits_are(page, 2)
        page.keyboard.down("Shift")
        page.mouse.move(*place_of(page, 30.5))
        page.mouse.down()
        page.mouse.move(*place_of(page, 32.5), steps=3)
        page.mouse.up()
        page.keyboard.up("Shift")
        page.keyboard.press("u")
        page.keyboard.press("r")
        edits_are(page, 4)
        page.get_by_role("link", name="Records").click()
        expect(page.locator("#rows")).to_contain_text("correctedreviewed")
    assert catalog(store).corrections.sel(record="a04") == 3
    cli("export", store, "--out", tmp_path)
    exported = pd.read_csv(tmp_path / "a04.beats.csv")
    np.testing.assert_allclose(exported.time_s, beats[(beats < 30.5) | (beats > 32.5)], atol=0.003)
    assert exported.edited.sum() == 1
    assert set(nsca.open_store(store).corrections("a04").author) == {"reviewer"}


def test_doubts_keys_a_prune_and_a_stale_tab(store, page, cli):
    cli("prune", store, "--all")
    with reviewing(store) as url:
        page.goto(url)
        page.get_by_role("link", name=HOSTILE).click()
        expect(page.locator("#name")).to_have_text(HOSTILE)
        expect(page.locator("#pruned")).to_contain_text("are not in the store")
        wait_for_strip(page, 3)
        page.keyboard.press("n")
        expect(page.locator("#doubt")).to_contain_text("signal lost")
        page.keyboard.press("End")
        wait_for_strip(page, 17)
        page.keyboard.press("+")
        expect(page.locator("#strip")).to_have_attribute("data-span", "4")

        nsca.open_store(store).correct(HOSTILE, unusable=[(1, 2)], author=HOSTILE)
        page.keyboard.press("r")
        expect(page.get_by_role("alert")).to_contain_text("corrected elsewhere")
        expect(page.locator("#saved")).to_have_text("Not saved")
        expect(page.locator("#edits")).to_contain_text(HOSTILE)
        page.keyboard.press("r")
        edits_are(page, 2)


@pytest.mark.slow
def test_only_the_holder_of_the_token_gets_in_and_only_to_the_store(store):
    edit = {"name": "a04", "revision": "", "kind": "reviewed"}
    with reviewing(store) as url, httpx.Client(base_url=url, trust_env=False) as client:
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
        for query in ({"name": "../catalog"}, {"name": "a\0"}, {"name": "a04", "label": ".."}, {}):
            assert client.get("api/record", params=query).status_code == 400
        assert client.get("%2e%2e/server.py").status_code == 404
        assert client.post("api/edits", content=b"\xff").status_code == 400
        assert not (store / "corrections").exists()
        assert [client.post("api/edits", json=edit).status_code for _ in range(2)] == [200, 409]


def test_a_store_of_format_1_can_be_reviewed(format_1):
    query = {"name": "ward 1/irregular", "start_s": 0, "end_s": 6}
    with reviewing(format_1) as url, httpx.Client(base_url=f"{url}api/", trust_env=False) as client:
        assert client.get("records").json()["count"] == 3
        assert len(client.get("strip", params=query).json()["leads"]) == 2
        assert "fetal" in client.get("trace", params=query).json()["series"]
        edit = {"name": query["name"], "revision": "", "kind": "add", "time_s": 3, "snap_s": 0.06}
        assert client.post("edits", json=edit).json()["corrections"] == 1
