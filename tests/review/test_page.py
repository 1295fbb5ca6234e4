"""The review page, on a real record in a real browser."""

import re
import shutil
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import urlencode

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

import nsca
from nsca.reports.colours import EPISODE_COLOURS
from nsca.reports.pages import NOTHING
from nsca.review import saving
from nsca.storage.exports.simulated import write_simulation
from nsca_core.simulation.recording import simulate
from tests.released.sample_edits import METHOD as METRONOME
from tests.support.browser import browser_page
from tests.support.files import write_edf
from tests.support.plain_runs import update
from tests.support.review import place_of, reviewing, wait_for_strip
from tests.support.stores import catalog, result
from tests.test_reports import WHOLE_WORDS

HOSTILE = "<img src=x onerror=alert(1)> & #1"
expect.set_options(timeout=30_000)


@pytest.fixture(scope="module")
def unreviewed(tmp_path_factory, data, clean):
    root = tmp_path_factory.mktemp("review")
    (root / "in").mkdir()
    for file in [*data.glob("cinc2013/a04.*"), *data.glob("cinc2013/a18.*")]:
        shutil.copy(file, root / "in")
    gapped = clean.signal.copy()
    gapped[:, 9000:15_000] = 0
    write_edf(root / f"in/{HOSTILE}.edf", gapped, labels=["<b>1", "2", "3", "4"])
    update(root / "in", root / "store")
    return root / "store"


@pytest.fixture
def store(unreviewed, tmp_path):
    (tmp_path / "in").symlink_to(unreviewed.parent / "in")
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
    expect(page.locator("#edits li:not(.withdrawn) .reverse")).to_have_count(count)
    expect(page.locator("#saved")).to_have_text("Saved")


def test_from_the_list_to_a_corrected_export(store, page, cli, tmp_path):
    beats = result(store, "a04").fetal_beat_time.values
    false, moved = beats[np.searchsorted(beats, [29, 31])]
    with reviewing(store) as url:
        page.goto(url)
        expect(page.locator("#rows a")).to_have_text([HOSTILE, "a04", "a18"])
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
        page.mouse.dblclick(*place_of(page, false + 0.005))
        edits_are(page, 2)
        page.mouse.move(*place_of(page, moved, 0.93))
        page.mouse.down()
        page.mouse.move(*place_of(page, moved + 0.2, 0.93), steps=3)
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


def test_doubts_keys_and_a_prune(store, page, cli):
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


def opened(page, url, name, time_s):
    page.goto(f"{url}#{urlencode({'record': name, 't': time_s})}")
    wait_for_strip(page, time_s)


def kinds(store, name="a04"):
    return nsca.open_store(store).corrections(name).kind.tolist()


def test_a_refusal_stays_until_it_is_dismissed_and_stops_later_edits(store, page):
    with reviewing(store) as url:
        opened(page, url, "a04", 30)
        nsca.open_store(store).correct("a04", unusable=[(1, 2)], author=HOSTILE)
        for key in (".", "Delete", "r"):
            page.keyboard.press(key)
        expect(page.get_by_role("alert")).to_contain_text("not saved. The next one was not")
        page.keyboard.press("r")
        page.get_by_role("link", name="Records").click()
        page.get_by_role("link", name="a04").click()
        expect(page.get_by_role("alert")).to_contain_text("corrected elsewhere")
        assert kinds(store) == ["unusable"]

        page.get_by_role("button", name="Dismiss").click()
        expect(page.locator("#edits")).to_contain_text(HOSTILE)
        expect(page.get_by_role("button", name="Undo")).to_be_disabled()
        page.get_by_role("button", name="Withdraw").click()
        expect(page.locator("#edits")).to_contain_text("withdrawn by reviewer")
        page.get_by_role("button", name="Restore").click()
        edits_are(page, 1)
        assert len(nsca.open_store(store).corrections("a04", history=True)) == 3


def test_an_edit_whose_answer_is_lost_is_tried_again_and_saved_once(store, page):
    def lose_the_answer(route):
        route.fetch()
        route.abort()

    with reviewing(store) as url:
        opened(page, url, "a04", 30)
        page.route("**/api/edits", lose_the_answer, times=1)
        page.keyboard.press(".")
        page.keyboard.press("Delete")
        expect(page.locator("#saved")).to_have_text("Not confirmed")
        page.get_by_role("button", name="Try again").click()
        edits_are(page, 1)
    assert kinds(store) == ["remove"]


def test_quick_marks_are_all_saved_beside_a_forced_run(store, page, monkeypatch):
    monkeypatch.setattr(saving, "PAUSE_S", 0.01)
    beats = result(store, "a04").fetal_beat_time.values
    marked = beats[(beats > 27.2) & (beats < 32.8)]
    with reviewing(store) as url, ThreadPoolExecutor(1) as pool:
        opened(page, url, "a04", 30)
        run = pool.submit(update, store.parent / "in", store, force=True)
        for place in [place_of(page, time_s) for time_s in marked]:
            page.mouse.click(*place)
            page.keyboard.press("Delete")
        edits_are(page, marked.size)
        run.result()
    assert np.array_equal(result(store, "a04").fetal_beat_time, np.setdiff1d(beats, marked))


def test_the_list_is_current_and_one_key_goes_to_the_next_record(store, page):
    with reviewing(store) as url:
        page.goto(f"{url}#filter=unreviewed")
        page.get_by_role("link", name=HOSTILE).click()
        wait_for_strip(page, 3)
        page.keyboard.press("r")
        page.get_by_role("link", name="Records").click()
        expect(page.locator("#rows a")).to_have_text(["a04", "a18"])
        page.get_by_role("link", name="a04").click()
        for name in ("a04", "a18"):
            expect(page.locator("#name")).to_have_text(name)
            expect(page.locator("#doubt")).to_contain_text("Doubtful places")
            page.keyboard.press("r")
            page.keyboard.press("j")
        expect(page.locator("#count")).to_have_text("No record matches.")


def test_a_record_can_be_marked_as_reviewed_while_its_strip_is_loading(store, page):
    with reviewing(store) as url:
        held = []
        page.route("**/api/strip?*", lambda route: held.append(route), times=1)
        page.goto(f"{url}#record=a04")
        expect(page.locator("#name")).to_have_text("a04")
        page.keyboard.press("r")
        expect(page.locator("#saved")).to_have_text("Saved")
        held[0].continue_()
        wait_for_strip(page, 3)
    assert kinds(store) == ["reviewed"]


def test_a_beat_lands_where_it_is_put_and_edits_act_only_on_what_is_in_view(store, page):
    with reviewing(store) as url:
        opened(page, url, "a18", 12.709)  # the mother's beat follows 60 ms later
        page.keyboard.press("a")
        edits_are(page, 1)
        page.keyboard.press("Shift+A")
        edits_are(page, 2)
        snapped, exact = nsca.open_store(store).corrections("a18").time_s
        assert (snapped, exact) == (pytest.approx(12.709, abs=0.015), pytest.approx(12.709))
        expect(page.get_by_role("button", name="Remove")).to_be_enabled()
        for key in ("End", "Delete", "r"):
            page.keyboard.press(key)
        edits_are(page, 3)
    assert kinds(store, "a18") == ["add", "add", "reviewed"]


def test_keys_that_outrun_the_server_act_on_the_beats_that_were_meant(store, page):
    beats = result(store, "a04").fetal_beat_time.values
    removed = beats[beats > 27.5][:3]
    with reviewing(store) as url:
        opened(page, url, "a04", 30)
        held = []
        page.route("**/api/edits", lambda route: held.append(route), times=1)
        page.mouse.click(*place_of(page, removed[0]))
        for key in ("Delete", ".", "Delete", ".", "Delete"):
            page.keyboard.press(key)
        for time_s in removed:
            page.mouse.move(*place_of(page, time_s))
            page.keyboard.press("a")
        held[0].continue_()
        edits_are(page, 6)
        page.keyboard.press("Delete")
        edits_are(page, 7)
    edits = nsca.open_store(store).corrections("a04")
    np.testing.assert_allclose(edits.time_s, [*removed, *removed, removed[-1]], atol=0.015)


def test_the_place_is_kept_and_there_is_a_way_back(tmp_path, page):
    write_simulation(tmp_path / "in", "t", simulate("twins", duration_s=30, seed=1))
    for label in ("auto", "pairs"):
        update(tmp_path / "in", tmp_path / "store", label=label, settings={"beats": {"fetuses": 2}})
    with reviewing(tmp_path / "store") as url:
        page.goto(f"{url.rsplit('/', 2)[0]}/dead/#label=pairs&record=t&t=20")
        page.get_by_label("The new address").fill(url)
        page.keyboard.press("Enter")
        wait_for_strip(page, 20)
        page.get_by_role("link", name="Other twin").click()
        expect(page.locator("#name")).to_have_text("t_fetus2")
        page.reload()
        wait_for_strip(page, 20)
        page.get_by_role("link", name="Records").click()
        expect(page.get_by_label("Label", exact=True)).to_have_value("pairs")
        for place in ("label=pairs&record=gone", "label=gone"):
            page.goto(f"{url}#{place}")
            expect(page.get_by_role("alert")).to_contain_text("'gone'")
            page.get_by_role("link", name="Back to the records").click()
            expect(page.locator("#rows a")).to_have_count(2)


def test_a_beat_gets_another_label(store, page):
    beats = result(store, "a04").fetal_beat_time.values
    first, second = beats[beats > 29][:2]
    with reviewing(store) as url:
        opened(page, url, "a04", 30)
        expect(page.locator("#state")).to_have_text("2 pauses")
        page.mouse.click(*place_of(page, first))
        page.get_by_label("Beat label").select_option("premature")
        edits_are(page, 1)
        expect(page.locator("#sentence")).to_contain_text("1 premature")
        page.mouse.click(*place_of(page, second))
        page.keyboard.press("7")
        edits_are(page, 2)
    edits = nsca.open_store(store).corrections("a04")
    assert (edits.name.tolist(), edits.time_s.tolist()) == (
        ["premature", "doubtful"],
        [first, second],
    )


def test_wave_marks_are_dragged_set_and_typed_and_an_event_leads_to_the_strip(store, page):
    def x_of(lag_ms):
        box = page.locator("#waves .plot").bounding_box()
        return box["x"] + box["width"] * (lag_ms + 200) / 620, box["y"] + box["height"] / 2

    with reviewing(store) as url:
        opened(page, url, "a04", 30)
        page.keyboard.press("w")
        page.locator("[data-mark=p_onset]").hover()
        page.mouse.down()
        page.mouse.move(*x_of(-150), steps=3)
        page.mouse.up()
        expect(page.locator("[data-mark=p_onset]")).to_have_class(re.compile("edited"))
        page.get_by_role("button", name="Set T end").click()
        page.mouse.click(*x_of(240))
        expect(page.locator("[data-mark=t_end]")).to_be_visible()
        page.locator("#mark-t_end").fill("260")
        page.keyboard.press("Enter")
        edits_are(page, 3)
        expect(page.locator("#measures tr", has_text="QTc")).to_contain_text("marked by a person")
        page.locator("#events h3", has_text="pause").get_by_role("button").click()
        expect(page.locator("#strip")).to_be_visible()
        page.wait_for_url(re.compile(r"t=(39|43)\."))
    edits = nsca.open_store(store).corrections("a04")
    assert edits.name.tolist() == ["p_onset", "t_end", "t_end"]
    np.testing.assert_allclose(edits.time_s, [-0.15, 0.24, 0.26], atol=0.002)


def test_a_link_is_not_overwritten_by_the_place_that_it_leaves(store, page):
    with reviewing(store) as url:
        opened(page, url, "a04", 30)
        page.evaluate("""async () => {
          const {keepAddress} = await import("./page.js");
          location.hash = "#record=a18";
          keepAddress({record: "a04"});
        }""")
        expect(page.locator("#name")).to_have_text("a18")


WORDS_DRAWN = """async () => {
  const {draw} = await import("./record.js");
  const pen = CanvasRenderingContext2D.prototype, real = pen.fillText, boxes = [];
  pen.fillText = function (words, x, y, most = Infinity) {
    const width = Math.min(this.measureText(words).width, most);
    const left = x - width * {left: 0, center: 0.5, right: 1}[this.textAlign];
    boxes.push([left, left + width, y + this.canvas.offsetTop]);
  };
  draw();
  pen.fillText = real;
  return boxes;
}"""


@pytest.mark.parametrize("span", [3, 8, 14])
def test_no_words_print_over_each_other(store, page, span):
    nsca.open_store(store).correct("a04", add=np.arange(29, 31, 0.11))
    with reviewing(store) as url:
        page.goto(f"{url}#record=a04&t=30&span={span}")
        wait_for_strip(page, 30)
        left, right, y = np.array(page.evaluate(WORDS_DRAWN)).T
    overlap = (left < right[:, None]) & (right > left[:, None]) & (abs(y - y[:, None]) < 10)
    assert overlap.sum() == y.size > 30


COLOURS_FILLED = """async () => {
  const {draw} = await import("./record.js");
  const pen = CanvasRenderingContext2D.prototype, real = pen.fillRect, filled = [];
  pen.fillRect = function (x, y, width, height) {
    if (this.canvas.id === "trace" && height > 50) filled.push(this.fillStyle);
  };
  draw();
  pen.fillRect = real;
  return filled.filter(style => style.startsWith("rgba"))
    .map(style => style.match(/[0-9]+/g).slice(0, 3).map(Number));
}"""


def test_an_episode_is_shaded_in_the_reports_colour(store, page):
    with reviewing(store) as url:
        opened(page, url, "a04", 30)
        expect(page.locator("#episodes")).to_contain_text("pause")
        assert list(bytes.fromhex(EPISODE_COLOURS["pause"][1:])) in page.evaluate(COLOURS_FILLED)


TEXTS_DRAWN = """async () => {
  const {draw} = await import("./record.js");
  const pen = CanvasRenderingContext2D.prototype, real = pen.fillText, texts = [];
  pen.fillText = words => texts.push(words);
  draw();
  pen.fillText = real;
  return texts;
}"""


def test_a_users_beats_are_called_unchecked_and_get_no_confidence(store, page):
    update(store.parent / "in", store, METRONOME, "mine", records=["a04"])
    note = page.get_by_text("metronome, and nsca has not checked them").locator("visible=true")
    with reviewing(store) as url:
        for label, quality in (("mine", None), ("auto", "1.00")):
            page.goto(f"{url}#label={label}&search=a04")
            expect(page.locator("#rows td").nth(6)).to_have_text(quality or "")
            expect(note).to_have_count(0 if quality else 1)
            page.get_by_role("link", name="a04").click()
            expect(page.locator("#of-label")).to_have_text(label)
            expect(page.locator("#doubt")).to_contain_text("Doubtful places")
            expect(note).to_have_count(0 if quality else 1)
            expect(page.locator("#measures")).to_contain_text(f"Quality{quality or NOTHING}")
            shown = {"Confidence", "Quality", "1.00"} & set(page.evaluate(TEXTS_DRAWN))
            assert len(shown) == (3 if quality else 0)


def test_no_word_is_cut_in_the_list_or_in_the_menu_of_labels(store, page):
    def with_long_findings(route):
        answer = route.fetch().json()
        answer["rows"][0] |= {"rhythm": "tachyarrhythmia, 2 late decelerations"}
        answer["rows"][1] |= {"subject": "Subject0001", "message": "A long message. " * 20}
        route.fulfill(json=answer)

    with reviewing(store) as url:
        page.route("**/api/records?*", with_long_findings)
        page.goto(url)
        expect(page.locator("#rows")).to_contain_text("decelerations")
        assert page.evaluate(WHOLE_WORDS, "#list th, #list td") == []
        opened(page, url, "a04", 30)
        menu = page.get_by_label("Beat label")
        width = menu.bounding_box()["width"]
        menu.evaluate("menu => menu.style.width = 'max-content'")
        assert width >= menu.bounding_box()["width"]
