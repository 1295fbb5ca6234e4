"""Escaping text and embedding pictures for Markdown."""

import re
from base64 import b64encode

MARKUP = r"[\\`*\[\]<>|&!#~@]|(?<![^\W_])_|_(?![^\W_])|:(?=//)|(?<=www)\."


def as_markdown_text(text: str) -> str:
    """Collapse white space, and put a backslash before whatever could be markup."""
    return re.sub(MARKUP, r"\\\g<0>", " ".join(text.split()))


def as_markdown_image(picture: bytes | str, text: str) -> str:
    """Embed a PNG, or an SVG, which is given as a string."""
    kind, data = ("svg+xml", picture.encode()) if isinstance(picture, str) else ("png", picture)
    return f"![{text}](data:image/{kind};base64,{b64encode(data).decode()})"
