"""Programs keep working: `surface.txt` may gain lines, and none of its lines may change or go."""

from pathlib import Path

from tests.released.surface import surface

RELEASED = set(Path(__file__).with_name("surface.txt").read_text().splitlines())


def test_everything_that_was_released_is_still_there():
    assert RELEASED - set(surface()) == set()


def test_nothing_becomes_public_by_accident():
    assert set(surface()) - RELEASED == set()
