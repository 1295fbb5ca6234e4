"""Every test runs apart from the user's own Prefect, and without the network."""

import os
import shutil
import tempfile
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

for name in [
    name for name in os.environ if name.startswith(("PREFECT_", "AWS_", "DASK_", "NSCA_P"))
]:
    del os.environ[name]
HOME = tempfile.mkdtemp(prefix="nsca-tests-")
os.environ.update(NSCA_HOME=f"{HOME}/nsca", PREFECT_HOME=f"{HOME}/prefect")
os.environ.update(AWS_CONFIG_FILE=f"{HOME}/aws", AWS_SHARED_CREDENTIALS_FILE=f"{HOME}/aws-keys")
os.environ["AWS_EC2_METADATA_DISABLED"] = "true"

import nsca.flows  # noqa: E402, F401 - its environment must be set before Prefect is imported
from nsca.cli import main  # noqa: E402
from nsca.flows.runtime.server import prefect_server  # noqa: E402
from nsca_core.simulation.recording import simulate  # noqa: E402
from tests.support.commands import Ended  # noqa: E402
from tests.support.files import database, unpack  # noqa: E402
from tests.support.plain_runs import update  # noqa: E402
from tests.support.public_data import DATA  # noqa: E402

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

SERVICES = {"server", "bucket", "chromium", "postgres_bin"}  # fixtures


def pytest_unconfigure():
    shutil.rmtree(HOME, ignore_errors=True)


def pytest_itemcollected(item):
    """A test that needs a service is slow, unless it is the one that `make test` keeps."""
    if SERVICES.intersection(item.fixturenames) and not item.get_closest_marker("smoke"):
        item.add_marker("slow")


def need(present, what):
    """Skip a test that lacks something; but CI, which must have everything, fails."""
    if not present:
        (pytest.fail if os.environ.get("NSCA_NO_SKIPS") else pytest.skip)(f"needs {what}")


@pytest.fixture(scope="session")
def data():
    need(DATA.is_dir(), "the public recordings in ../shared/data")
    return DATA


@pytest.fixture(scope="session")
def clean():
    """Twenty seconds with a clear fetus."""
    return simulate(duration_s=20, seed=11)


@pytest.fixture(scope="session")
def server():
    """The embedded Prefect server, which all tests of this process and their commands share."""
    with prefect_server() as url:
        yield url


@pytest.fixture(scope="session")
def processed(tmp_path_factory):
    """A folder that holds two recordings in `in`, and their `store`. Copy it before any change."""
    root = tmp_path_factory.mktemp("processed")
    update(database(root / "in", ["a", "b"]), root / "store")
    return root


@pytest.fixture
def cli(capsys):
    """Run a command in this process."""

    def run(*arguments):
        capsys.readouterr()
        status = main([str(argument) for argument in arguments])
        return Ended(status, *capsys.readouterr())

    return run


@pytest.fixture
def format_1(tmp_path):
    """The store that release 1.0.0 wrote, beside its `recordings`."""
    return (
        unpack(Path(__file__).parent / "released/format-1.tar.xz", tmp_path / "released") / "store"
    )


@pytest.fixture(scope="session")
def chromium():
    found = shutil.which("chromium") or shutil.which("chromium-browser")
    need(found, "Chromium")
    return found


@pytest.fixture(scope="session")
def compose():
    found = shutil.which("docker-compose")
    need(found, "docker-compose")
    return found


@pytest.fixture(scope="session")
def postgres_bin():
    found = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"))
    need(found, "Debian's PostgreSQL")
    return found[-1].parent
