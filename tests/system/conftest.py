"""These tests run `nsca` as real processes, and kill them."""

import pytest

from nsca.flows.runtime import home
from tests.support.api import Api
from tests.support.commands import BIN, processes_of, running, until


@pytest.fixture(scope="package")
def api(server, tmp_path_factory):
    """The API of the shared server, at the address that `nsca ui` prints."""
    log = tmp_path_factory.mktemp("ui") / "log"
    with running(BIN / "nsca", "ui", log=log):
        until(lambda: "Ctrl-C" in log.read_text())
        address = log.read_text().split()[0]
        yield Api(address.partition("/login/")[0], home.secret(), address)


@pytest.fixture
def own_home(tmp_path):
    """An NSCA_HOME with a server of its own. The test fails if a process of it is left."""
    folder = tmp_path / "home"
    yield folder
    try:
        until(lambda: not processes_of(folder), 30)
    finally:
        for process in processes_of(folder):
            process.kill()
