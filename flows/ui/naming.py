"""An artifact belongs to a store and a label. Its key and its description name both."""

import re
from dataclasses import dataclass
from posixpath import basename
from uuid import UUID

from nsca.digests import digest
from nsca.reports.markdown import as_markdown_text

LONGEST_NAME = 30  # characters of a name in a key


@dataclass(frozen=True)
class Owner:
    store: str
    label: str

    def key(self, kind: str) -> str:
        """A key has only lower case, digits and dashes. The digest tells similar names apart."""
        names = (name.lower()[:LONGEST_NAME] for name in (self.label, basename(self.store)))
        words = re.findall("[a-z0-9]+", " ".join(names))
        return "-".join([kind, *words, digest(self.store, self.label)[:6]])

    def describe(self, what: str) -> str:
        """A Markdown description that names the label and the store."""
        label, store = as_markdown_text(self.label), as_markdown_text(basename(self.store))
        return f"{what}: **{label}** in {store}"


def link_to(artifact: UUID, text: str) -> str:
    """A Markdown link for a deployment's or an artifact's page, under any address of the UI."""
    return f"[{text}](../../artifacts/artifact/{artifact})"
