"""These tests run `nsca` as real processes, and kill them."""

import pytest

from tests.support.api import Api
from tests.support.commands import BIN, processes_of, running, until


@pytest.fixture(scope="package")
def api(server, tmp_path_factory):
    """The API of the shared server, at the address that `nsca ui` prints."""
    log = tmp_path_factory.mktemp("ui") / "log"
    with running(BIN / "nsca", "ui", log=log):
        until(lambda: "Ctrl-C" in log.read_text())
        yield Api(log.read_text().split()[0])


@pytest.fixture
def own_home(tmp_path):
    """An NSCA_HOME with a server of its own. The test fails if a process of it is left."""
    home = tmp_path / "home"
    yield home
    try:
        until(lambda: not processes_of(home), 30)
    finally:
        for process in processes_of(home):
            process.kill()
