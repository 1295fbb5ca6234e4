"""Where a user waits, on ten one-minute records: python -m tests.benchmarks.waiting"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

from tests.benchmarks.tables import row, table
from tests.support.commands import BIN
from tests.support.public_data import DATA, TRUSTED

ROUNDS = 5
UNIT = "One `import distributed; from prefect import flow`"


def one_round(folder):
    """The seconds of each piece of work. No server is up before or between them."""
    run = BIN / "nsca", "run", folder / "in", "--store", folder / "store"
    report = BIN / "nsca", "report", folder / "store", "--out", folder / "report"
    for name in ("store", "report"):
        shutil.rmtree(folder / name, ignore_errors=True)
    seconds = {}
    for title, command in {
        UNIT: (sys.executable, "-c", "import distributed; from prefect import flow"),
        "`run` on ten new records": run,
        "`run` with nothing changed": run,
        "`report` on them": report,
        "`report` with nothing changed": report,
    }.items():
        start = time.monotonic()
        subprocess.run(command, check=True, capture_output=True)
        seconds[title] = time.monotonic() - start
    return seconds


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        os.environ.update(NSCA_HOME=str(folder / "home"), DO_NOT_TRACK="1")
        (folder / "in").mkdir()
        for record in (DATA / each for each in TRUSTED[:10]):
            for file in record.parent.glob(f"{record.stem}.*"):
                shutil.copyfile(file, folder / "in" / file.name)
        one_round(folder)  # the first run ever builds the server's database, and may compile
        rounds = [one_round(folder) for _ in range(ROUNDS)]
    unit_s = median(each[UNIT] for each in rounds)
    table("Work", "Seconds", "Range", "Times the import")
    for title in rounds[0]:
        times = [each[title] for each in rounds]
        spread = f"{min(times):.1f} to {max(times):.1f}"
        row(title, f"{median(times):.1f}", spread, f"{median(times) / unit_s:.1f}")


if __name__ == "__main__":
    main()
