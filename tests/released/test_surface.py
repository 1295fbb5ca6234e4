"""Programs keep working: `surface.txt` may gain lines, and none of its lines may change or go."""

from pathlib import Path
from pkgutil import resolve_name

import pytest

from tests.released.surface import surface

RELEASED = set(Path(__file__).with_name("surface.txt").read_text().splitlines())


def test_everything_that_was_released_is_still_there():
    assert RELEASED - set(surface()) == set()


def test_nothing_becomes_public_by_accident():
    assert set(surface()) - RELEASED == set()


@pytest.mark.parametrize("name", ["nsca.flows.run:process", "nsca.cli:main"])
def test_the_entry_points_of_deployments_and_installed_commands_resolve(name):
    assert callable(resolve_name(name))
