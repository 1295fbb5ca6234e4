"""What a report's pages show, where their links lead, and when they are drawn again."""

import re
import shutil
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest

import nsca
from nsca.cli import main
from nsca.reports.cohort_charts import overview
from nsca.reports.pages import Report
from nsca.reports.svg import COLUMNS, HEIGHT, WIDTH, Axis, Panel, axis_around, time_axis
from nsca.storage.exports.simulated import write_simulation
from nsca.storage.store.catalog import Row
from nsca.storage.store.layout import open_store
from nsca.storage.store.results import Label
from nsca_core.findings.summary import measured_quality
from nsca_core.simulation.recording import simulate
from nsca_core.words import clock
from tests.released.sample_edits import METHOD as METRONOME
from tests.support.browser import browser_page
from tests.support.files import database
from tests.support.plain_runs import update

# For each word of these elements, whether it lies on one line and inside the window.
WHOLE_WORDS = """selector => [...document.querySelectorAll(selector)].flatMap(element => {
  const walker = document.createTreeWalker(element, NodeFilter.SHOW_TEXT), cut = [];
  const paper = element.closest('.strips');  // is true to scale, so a narrow screen scrolls it
  const right = paper ? paper.getBoundingClientRect().left + paper.scrollWidth : innerWidth;
  while (walker.nextNode()) for (const word of walker.currentNode.data.matchAll(/\\w+/g)) {
    const range = new Range();
    range.setStart(walker.currentNode, word.index);
    range.setEnd(walker.currentNode, word.index + word[0].length);
    const boxes = range.getClientRects();
    if (boxes.length != 1 || boxes[0].right > right || boxes[0].left < 0) cut.push(word[0]);
  }
  return cut;
})"""


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    """A deceleration that meets the mother's rate, and a mother alone, with a sheet of subjects."""
    root = tmp_path_factory.mktemp("report")
    write_simulation(root / "in", "falls", simulate("deceleration", duration_s=300, fs=500))
    write_simulation(root / "in", "plain", simulate(duration_s=12))
    write_simulation(root / "in", "alone", simulate("mother-alone", duration_s=12))
    rows = ["record,subject,gestational_age", "falls,Subject0001,34", "plain,Subject0002,28"]
    (root / "subjects.csv").write_text("\n".join(rows))
    update(root / "in", root / "store", settings={"run": {"subjects": str(root / "subjects.csv")}})
    assert main(["report", str(root / "store"), "--out", str(root / "out")]) == 0
    return root / "out"


def vertices(panel):
    """Each piece of the panel's first curve, on its grid."""
    path = re.search(r' d="([^"]+)"', panel.svg())[1]
    pieces = (np.array(re.findall(r"-?\d+", each), int) for each in path.split("M")[1:])
    return [each.reshape(-1, 2).cumsum(axis=0) for each in pieces]


@pytest.mark.parametrize(
    ("time_s", "decimals", "text"),
    [
        (0, 0, "0:00"),
        (59.6, 0, "1:00"),
        (388.5, 0, "6:29"),
        (146, 0, "2:26"),
        (3723, 0, "1:02:03"),
        (61.5, 2, "1:01.50"),
    ],
)
def test_the_clock(time_s, decimals, text):
    assert clock(time_s, decimals) == text


@pytest.mark.parametrize("duration_s", [2, 6, 59, 335, 3600, 86_400, 10 * 86_400])
def test_a_time_axis_has_few_ticks_at_round_times(duration_s):
    ticks = time_axis(0, duration_s).ticks
    assert 3 <= len(ticks) <= 7
    assert all(text == clock(time_s) and time_s == round(time_s) for time_s, text in ticks.items())


@pytest.mark.parametrize("values", [[], [np.nan], [5, 5], [-3e-7, 1e-7], [0, np.inf, 4e6]])
def test_an_axis_holds_any_values(values):
    axis = axis_around(values)
    shares = axis.share([each for each in values if np.isfinite(each)])
    assert axis.ticks
    assert np.all((shares > 0) & (shares < 1))


def test_a_curve_is_broken_where_it_has_no_value():
    panel = Panel("", Axis(0, 4, {}), Axis(0, 2, {}), 50)
    panel.line(np.arange(5), np.array([0, 1, np.nan, 2, 2]), "red")
    expected = [[[0, HEIGHT], [WIDTH / 4, HEIGHT / 2]], [[3 * WIDTH / 4, 0], [WIDTH, 0]]]
    assert [each.tolist() for each in vertices(panel)] == expected


def test_a_long_curve_is_thinned_but_keeps_its_deepest_sample():
    values = np.full(400_000, 2.0)
    values[100_000] = 0
    panel = Panel("", Axis(0, values.size, {}), Axis(0, 2, {}), 50)
    panel.line(np.arange(values.size), values, "red")
    (points,) = vertices(panel)
    assert len(points) == 2 * COLUMNS
    assert points[np.argmax(points[:, 1])] == pytest.approx([WIDTH / 4, HEIGHT], abs=4)


@pytest.mark.parametrize("rates", [[], [np.nan], [130, 130, 150]])
def test_a_runs_overview_is_a_whole_svg_file_with_a_dot_for_each_place(rates):
    rows = [Row("r", "ok", fetal_rate=bpm, maternal_rate=80, quality=1) for bpm in rates]
    dots = ElementTree.fromstring(overview(rows)).findall(".//{*}circle")
    assert len(dots) == len({bpm for bpm in rates if np.isfinite(bpm)})


def test_each_link_leads_to_a_strip_that_shows_its_time(report):
    page = (report / "records/falls.html").read_text()
    notes = re.findall(r'<a href="#at-(\d+):(\d+)">', page)
    assert notes == re.findall(r'falls.html#at-(\d+):(\d+)"', (report / "index.html").read_text())
    assert notes
    for minutes, seconds in notes:
        strip = re.search(
            rf'id="strip-([\d.]+)">\n<h2>(<span[^>]*></span>)*?<span id="at-{minutes}:{seconds}"',
            page,
        )
        assert -0.5 <= 60 * int(minutes) + int(seconds) - float(strip[1]) <= 6.5
    assert set(re.findall('href="#([^"]+)"', page)) <= set(re.findall('id="([^"]+)"', page))


def test_the_least_sure_beat_is_always_on_a_strip(report):
    for name in ("falls", "plain"):
        record = nsca.open_store(report.with_name("store")).record(name)
        time_s = record.fetal_beat_time.values[
            1 + np.argmin(record.fetal_beat_confidence.values[1:-1])
        ]
        starts = re.findall(r'id="strip-([\d.]+)', (report / f"records/{name}.html").read_text())
        assert any(0 <= time_s - float(start) < 6 for start in starts)


def test_a_cause_of_missing_measures_is_given_once_and_episodes_are_shaded(report):
    assert (report / "records/alone.html").read_text().count("here are no fetal beats") == 1
    assert "</i>Deceleration" in (report / "records/falls.html").read_text()
    assert "</i>Deceleration" not in (report / "records/plain.html").read_text()


def test_only_pages_whose_contents_have_changed_are_drawn_again(report, cli, tmp_path):
    store = shutil.copytree(report.with_name("store"), tmp_path / "store")
    out = tmp_path / "out"

    def drawn():
        before = {path: path.stat().st_mtime_ns for path in out.glob("records/*")}
        assert cli("report", store, "--out", out).status == 0
        return {p.stem for p in out.glob("records/*") if p.stat().st_mtime_ns != before.get(p)}

    assert drawn() == {"alone", "falls", "plain"}
    assert drawn() == set()
    nsca.open_store(store).correct("plain", unusable=[(2, 4)], author="A")
    assert drawn() == {"plain"}
    (out / "records/alone.html").unlink()
    assert drawn() == {"alone"}
    (tmp_path / "new.csv").write_text("record,subject\nalone,S3\n")
    update(report.with_name("in"), store, settings={"run": {"subjects": str(tmp_path / "new.csv")}})
    assert drawn() == {"alone", "falls", "plain"}


def test_no_word_is_cut_at_any_width_and_a_link_in_the_index_reaches_its_strip(report, chromium):
    with browser_page(chromium) as page:
        for width in (390, 800, 1201, 1300, 1341, 1501, 1920):
            page.set_viewport_size({"width": width, "height": 800})
            for name in ("records/falls", "index"):
                page.goto((report / f"{name}.html").as_uri())
                assert page.evaluate("document.documentElement.scrollWidth") == width
                selector = "figcaption, svg text, .index td, h2 + table td, .columns td"
                assert page.evaluate(WHOLE_WORDS, selector) == []
        chart, table = (page.locator(each).first.bounding_box() for each in ("figure", "table"))
        assert chart["y"] < table["y"]
        page.locator(".message a").first.click()
        assert "coincide" in page.locator("section:has(:target)").inner_text()


def test_a_users_beats_are_called_unchecked_and_get_no_confidence(report, cli, tmp_path):
    update(database(tmp_path / "in", ["a", "b"], duration_s=20), tmp_path / "store", METRONOME)
    assert cli("report", tmp_path / "store", "--out", tmp_path / "out").status == 0
    note = f"function, {METRONOME}, and nsca has not checked them."
    of_confidence = {
        ("index", "index"): ("Records by quality", 'data-title="Quality">1.00'),
        ("records/a", "records/plain"): (">Quality<", "Confidence of each", "<td>Mean quality"),
    }
    for (own, built_in), words in of_confidence.items():
        page = (tmp_path / f"out/{own}.html").read_text()
        usual = (report / f"{built_in}.html").read_text()
        assert page.count(note) == 1
        assert "has not checked" not in usual
        assert [each for each in words if each in page or each not in usual] == []
        assert not re.search("most confident|least sure", page)
    assert 'id="strip-' in page


def test_the_index_says_when_its_first_plot_leaves_records_out(report):
    pages = Report(Label(open_store(str(report.parent / "store")), "auto"))
    both = [Row(name, "ok", fetal_rate=140, maternal_rate=80) for name in "ab"]
    assert "in the first plot" not in pages.index(both, ())
    assert "in the first plot" in pages.index([*both, Row("trace", "ok", fetal_rate=140)], ())


def test_a_monitors_trace_keeps_its_quality_under_a_users_method():
    assert measured_quality(Row("r", "ok", quality=0.7, record_kind="trace"), "mine:f") == 0.7


@pytest.mark.parametrize("width", [1201, 1300, 1501])
def test_the_index_has_columns_on_a_laptop(report, chromium, tmp_path, width):
    label = Label(open_store(str(report.with_name("store"))), "auto")
    long = {"duration": 86_400, "signal_loss": 100, "f1": 100, "tachyarrhythmia": 60}
    rows = [replace(row, note_codes="edits_not_applied", **long) for row in label.rows().values()]
    (tmp_path / "index.html").write_text(Report(label).index(rows, []), encoding="utf-8")
    with browser_page(chromium) as page:
        page.set_viewport_size({"width": width, "height": 800})
        page.goto((tmp_path / "index.html").as_uri())
        lefts = "rows => rows.map(row => [...row.cells].map(cell => cell.offsetLeft))"
        heads, *others = page.locator(".index tr").evaluate_all(lefts)
        assert others == [heads] * 3
        assert page.locator(".scroll").evaluate("box => box.scrollWidth == box.clientWidth")
        assert page.evaluate(WHOLE_WORDS, ".index td") == []
