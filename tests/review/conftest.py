"""A small store, and one record of it with corrections."""

import shutil

import pytest

import nsca
from tests.support.files import database
from tests.support.plain_runs import update
from tests.support.stores import result


@pytest.fixture(scope="session")
def twenty_seconds(tmp_path_factory):
    root = tmp_path_factory.mktemp("corrections")
    update(database(root / "in", ["a", "b"], duration_s=20), root / "store")
    return root


@pytest.fixture
def path(twenty_seconds, tmp_path):
    return shutil.copytree(twenty_seconds / "store", tmp_path / "store")


@pytest.fixture
def beats(twenty_seconds):
    return result(twenty_seconds / "store", "a").fetal_beat_time.values


@pytest.fixture
def store(path, beats):
    """Record a has lost one beat, and the stretch from 12 to 16 s."""
    store = nsca.open_store(path)
    store.correct("a", remove=[beats[5] + 0.02], unusable=[(12, 16)], reviewed=True, author="=me")
    return store
