"""Running the examples of the docs."""

import re
import shlex

import matplotlib

from tests.support.commands import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def page(name):
    return next(path for path in PAGES if path.name == name).read_text()


def blocks(name, language):
    return re.findall(rf"```{language}\n(.*?)```", page(name), re.S)


def commands(name):
    """The arguments of each `nsca` command in a page's shell blocks, without any redirection."""
    lines = "".join(blocks(name, "sh")).splitlines()
    called = (line.partition(" > ")[0] for line in lines if line.startswith("nsca "))
    return [shlex.split(line, comments=True)[1:] for line in called]


def run_examples(name, replacements=None):
    """Run a page's Python blocks in order, and give the names that they define."""
    matplotlib.use("Agg")
    code = "\n".join(blocks(name, "python"))
    for old, new in (replacements or {}).items():
        assert old in code
        code = code.replace(old, new)
    names = {}
    exec(compile(code, name, "exec"), names)
    return names
