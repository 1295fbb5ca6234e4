"""Running the Python examples of the docs."""

import re

import matplotlib

from tests.support.commands import ROOT


def run_examples(page, replacements=None):
    """Run a page's Python blocks in order, and give the names that they define."""
    matplotlib.use("Agg")
    code = "\n".join(re.findall(r"```python\n(.*?)```", (ROOT / "docs" / page).read_text(), re.S))
    for old, new in (replacements or {}).items():
        assert old in code
        code = code.replace(old, new)
    names = {}
    exec(compile(code, page, "exec"), names)
    return names
