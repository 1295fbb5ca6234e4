"""The package outside its checkout. Its dependencies are borrowed from this environment."""

import shutil
import subprocess
import sys
import sysconfig
import zipfile
from pathlib import Path

import httpx
import pytest

from tests.support.commands import ROOT, copy_source, running, source_files, until

pytestmark = pytest.mark.slow


def call(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def clone(tmp_path_factory):
    """A repository of the working tree as it is."""
    clone = copy_source(tmp_path_factory.mktemp("clone"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, clone)
    identity = ("-c", "user.name=test", "-c", "user.email=test@localhost")
    for step in (("init",), ("add", "."), (*identity, "commit", "-m", "test")):
        call("git", *step, cwd=clone)
    return clone


@pytest.fixture(scope="module")
def wheel(clone, tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    call(sys.executable, "-m", "pip", "wheel", "--no-deps", "--wheel-dir", folder, clone)
    return next(folder.iterdir())


def test_the_wheel_holds_every_module_under_two_names(wheel):
    with zipfile.ZipFile(wheel) as archive:
        packed = {name for name in archive.namelist() if ".dist-info/" not in name}
    files = (path.relative_to(ROOT) for path in source_files("*"))
    expected = {
        path.as_posix() if path.parts[0].startswith("nsca") else f"nsca/{path.as_posix()}"
        for path in files
        if path.suffix in (".py", ".pyi", ".html", ".css", ".js", ".json", ".npz", ".typed")
    }
    assert packed == expected


def test_an_installation_from_git_holds_what_the_wheel_does(wheel, clone, tmp_path):
    install = ("install", "--no-deps", "--no-compile", "--target", tmp_path)
    call(sys.executable, "-m", "pip", *install, f"git+{clone.as_uri()}")
    with zipfile.ZipFile(wheel) as archive:
        names = [name for name in archive.namelist() if not name.endswith("/RECORD")]
        assert [n for n in names if (tmp_path / n).read_bytes() != archive.read(n)] == []
    assert len(names) > 200


def test_the_main_commands_run_from_an_installation(wheel, api, tmp_path):
    call(sys.executable, "-m", "venv", "--without-pip", tmp_path / "venv")
    python = tmp_path / "venv/bin/python"
    call(sys.executable, "-m", "pip", "--python", python, "install", "--no-deps", wheel)
    (packages,) = (tmp_path / "venv").glob("lib/*/site-packages")
    # A path in a .pth file brings the dependencies, but not the editable installation's hook.
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    place = call(python, "-c", "import nsca.flows; print(nsca.flows.__file__)", cwd=tmp_path)
    assert Path(place.strip()).is_relative_to(packages)
    command = python.with_name("nsca")
    call(command, "simulate", "in", "--count", 1, "--duration", 8, cwd=tmp_path)
    live = [command, "live", "in/normal-000", "--replay"]
    done = subprocess.run(live, capture_output=True, text=True, cwd=tmp_path)
    assert (done.returncode, done.stdout.count("\n") > 4) == (0, True), done.stderr
    assert done.stderr.count("Compiling the method") == 1

    assert "6 new, 0 cached, 0 failed; 1 with no fetal signal." in call(
        command, "demo", cwd=tmp_path
    )
    assert (tmp_path / "demo/report/index.html").exists()
    with running(command, "review", "demo/store", log=(log := tmp_path / "log")) as process:
        until(lambda: "Ctrl-C" in log.read_text())
        with httpx.Client(base_url=log.read_text().split()[0], trust_env=False) as client:
            assert client.get("api/records").json()["count"] == 6
            assert "import" in client.get("main.js").text
    assert (process.returncode, "Traceback" in log.read_text()) == (0, False)
