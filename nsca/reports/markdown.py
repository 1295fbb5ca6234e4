"""Markdown that holds users' text."""

import re


def as_markdown_text(text: str) -> str:
    """Users' text for Markdown, with a backslash before whatever could be markup."""
    return re.sub(
        r"[\\`*\[\]<>|&!#~@]|(?<![^\W_])_|_(?![^\W_])|:(?=//)|(?<=www)\.",
        r"\\\g<0>",
        " ".join(text.split()),
    )
