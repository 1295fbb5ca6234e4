"""What counts for the digest of code, shown on a toy package."""

import ast
import gc
from types import SimpleNamespace

import pytest

from nsca import digests as code
from tests.support.digests import forget_code

TOY = {
    "__init__.py": "",
    "stage.py": '''
"""A stage."""
import numpy as np
from toy.parts.gain import amplified

def stage(signal):
    if signal.size:
        from .parts import late
    return np.abs(amplified(signal))
''',
    "parts/__init__.py": "",
    "parts/gain.py": """
GAIN = 2

def amplified(signal):
    return GAIN * signal
""",
    "parts/late.py": "STEP = 1",
    "parts/table.json": "[1]",
    "other/__init__.py": "LIMIT = 5",
    "other/table.json": "[1]",
}


def digest():
    forget_code()
    return code.code_of(Stage)


class Stage:
    """Stands for the toy's function, which is never imported."""

    __module__, __qualname__ = "toy.stage", "stage"


@pytest.fixture
def toy(tmp_path, monkeypatch):
    for name, text in TOY.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(code, "PACKAGES", ("toy",))
    monkeypatch.setattr(code, "import_module", lambda _: SimpleNamespace(__path__=[tmp_path]))
    yield tmp_path
    forget_code()


CHANGES = {
    "a module that isn't imported": ("other/__init__.py", "5", "6", False),
    "data beside such a module": ("other/table.json", "1", "2", False),
    "the function": ("stage.py", "np.abs", "np.square", True),
    "a function that it calls": ("parts/gain.py", "GAIN * signal", "GAIN + signal", True),
    "a constant of that": ("parts/gain.py", "GAIN = 2", "GAIN = 3", True),
    "a module that a function imports": ("parts/late.py", "1", "2", True),
    "data beside imported code": ("parts/table.json", "1", "2", True),
}


@pytest.mark.parametrize(("file", "old", "new", "counts"), CHANGES.values(), ids=CHANGES)
def test_a_module_counts_with_all_that_it_imports(toy, file, old, new, counts):
    before = digest()
    assert old in TOY[file]
    (toy / file).write_text(TOY[file].replace(old, new))
    assert (digest() != before) == counts


@pytest.mark.parametrize(("library", "counts"), [("numpy", True), ("scipy", False)])
def test_the_version_of_a_library_counts_if_it_is_used(toy, monkeypatch, library, counts):
    before, real = digest(), code.version
    monkeypatch.setattr(code, "version", lambda name: "0" if name == library else real(name))
    assert (digest() != before) == counts


def test_a_digest_survives_other_parsing_during_garbage_collection(toy):
    def parse(*_):  # as a finaliser does that formats a traceback
        ast.parse("1")

    # Parsing this creates enough objects to set off the collector.
    (toy / "stage.py").write_text(TOY["stage.py"] + "LONG = [" + "len([1]), " * 2000 + "]")
    expected = digest()
    gc.callbacks.append(parse)
    try:
        assert digest() == expected
    finally:
        gc.callbacks.remove(parse)
