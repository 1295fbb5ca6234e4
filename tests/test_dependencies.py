"""What is imported is declared, and what CI runs is what is declared."""

import re
import sys
import tomllib
from importlib import import_module
from importlib.metadata import packages_distributions

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.support.commands import ROOT, source_files

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
OLDEST_PYTHON = {"python_full_version": "3.11.7", "python_version": "3.11"}


def test_every_library_that_the_source_imports_is_a_dependency():
    source = "".join(path.read_text() for path in source_files())
    imported = set(re.findall(r"(?m)^ *(?:from (?=[\w.]+ import)|import )(\w+)", source))
    outside = imported - sys.stdlib_module_names - {"nsca", "nsca_core"}
    owners = packages_distributions()
    needed = {canonicalize_name(owners[name][0]) for name in outside}
    declared = {Requirement(line).name for line in PROJECT["dependencies"]}
    assert declared == needed


def test_each_pin_for_the_oldest_python_lies_within_its_bounds():
    pins = map(Requirement, (ROOT / "infra/constraints.txt").read_text().splitlines())
    pinned = {
        pin.name: str(pin.specifier).removeprefix("==")
        for pin in pins
        if not pin.marker or pin.marker.evaluate(OLDEST_PYTHON)
    }
    for group in (PROJECT["dependencies"], *PROJECT["optional-dependencies"].values()):
        for wanted in map(Requirement, group):
            assert ">=" in str(wanted.specifier), wanted.name
            assert pinned[wanted.name] in wanted.specifier, wanted.name


@pytest.mark.parametrize(
    "name", [path.stem for path in sorted(ROOT.glob("tests/benchmarks/[a-z]*.py"))]
)
def test_every_benchmark_can_be_imported(name):
    assert import_module(f"tests.benchmarks.{name}").__doc__
