"""Escaping of users' text for Markdown."""

import re

MARKUP = r"[\\`*\[\]<>|&!#~@]|(?<![^\W_])_|_(?![^\W_])|:(?=//)|(?<=www)\."


def as_markdown_text(text: str) -> str:
    """Collapse white space, and put a backslash before whatever could be markup."""
    return re.sub(MARKUP, r"\\\g<0>", " ".join(text.split()))
