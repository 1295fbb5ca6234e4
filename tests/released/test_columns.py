"""Programs that read a CSV by position keep working: new columns go at the end."""

from pathlib import Path

import pytest

from tests.released.columns import columns

PINNED = sorted(Path(__file__).parent.glob("columns-*.txt"))


def pinned(path):
    return dict(line.split(": ") for line in path.read_text().splitlines())


@pytest.fixture(scope="module")
def today(tmp_path_factory):
    return columns(tmp_path_factory.mktemp("columns"))


@pytest.mark.parametrize("release", PINNED, ids=lambda path: path.stem)
def test_every_released_column_is_still_in_its_place(today, release):
    for name, titles in pinned(release).items():
        released = titles.split(",")
        assert today[name].split(",")[: len(released)] == released, name


def test_no_file_or_column_becomes_public_by_accident(today):
    assert today == pinned(PINNED[-1])
