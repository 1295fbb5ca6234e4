"""The review page in Chromium: python -m tests.benchmarks.review STORE RECORD

`tests.benchmarks.scale FOLDER day` makes a store with a record of 24 hours. The list is timed on a
catalogue of 10,000 rows, which is added to STORE under the label `many` and then removed.
"""

import shutil
import sys
import time
from dataclasses import replace
from functools import partial

import numpy as np

from nsca.storage.corrections.editing import add_edits
from nsca.storage.corrections.log import AREA
from nsca.storage.store.layout import open_store
from nsca.storage.store.results import Label, existing_label
from nsca_core.edits import Edit
from tests.benchmarks.tables import row, table
from tests.support.browser import browser_page
from tests.support.review import reviewing, wait_for_strip

GO_TO = """async time => {
  const record = await import("./record.js"), start = performance.now();
  await record.goTo(time);
  await new Promise(requestAnimationFrame);
  return (performance.now() - start) / 1000;
}"""
PRESS = """async key => {
  const saving = await import("./saving.js"), start = performance.now();
  document.body.dispatchEvent(new KeyboardEvent("keydown", {key, bubbles: true}));
  await saving.settled();
  await new Promise(requestAnimationFrame);
  return (performance.now() - start) / 1000;
}"""


def main(path, name):
    store = open_store(path)
    one, many = existing_label(store, "auto").rows()[name], Label(store, "many")
    many.write_document("label", {})
    many.write_catalog({f"r{n}": replace(one, record=f"r{n}") for n in range(10_000)}, {}, True)
    table("Step", "Seconds")

    def timed(title, *steps):
        start = time.perf_counter()
        for step in steps:
            step()
        row(title, time.perf_counter() - start)

    record = existing_label(store, "auto").open_record(name)
    for count in (130, 1300):
        removals = [Edit("remove", at) for at in record["fetal_beat_time"][:count].tolist()]
        timed(f"Log {count:,} edits in one call", partial(add_edits, many, record, removals))
        store.delete_tree(f"{AREA}/{many.name}")

    with reviewing(path) as url, browser_page(shutil.which("chromium")) as page:

        def shows(text):
            return lambda: page.wait_for_function(
                "t => document.body.innerText.includes(t)", arg=text
            )

        page.goto(url)
        timed("Open a list of 10,000", lambda: page.goto(f"{url}#label=many"), shows("of 10000"))
        timed("Search it", lambda: page.fill("#search", "r777"), shows("of 11,"))
        place = f"{url}#label=auto&record={name}&t=30"
        timed("Open the record", lambda: page.goto(place), lambda: wait_for_strip(page, 30))
        shows("Doubtful places")()
        moments = np.random.default_rng(0).uniform(0, one.duration, 50)
        jumps = [page.evaluate(GO_TO, moment) for moment in moments]
        row("Go to any moment: median of 50", np.median(jumps))
        row("Go to any moment: slowest of 50", max(jumps))
        edits = []
        for moment in moments[:10]:  # with the pauses of someone who looks before each edit
            page.evaluate(GO_TO, moment)
            edits.append(page.evaluate(PRESS, "a"))
            time.sleep(3)
        row("Add a beat, with new measures: median of 10", np.median(edits))
        row("Add a beat, with new measures: slowest of 10", max(edits))
        for _ in edits:
            page.evaluate(PRESS, "z")
    store.delete_tree(many.area)


if __name__ == "__main__":
    main(*sys.argv[1:])
