"""Text, tables and pictures in Markdown."""

import re
from base64 import b64encode
from collections.abc import Container, Iterable, Sequence

MARKUP = r"[\\`*\[\]<>|&!#~@]|(?<![^\W_])_|_(?![^\W_])|:(?=//)|(?<=www)\."


def as_markdown_text(text: str) -> str:
    """Collapse white space, and put a backslash before whatever could be markup."""
    return re.sub(MARKUP, r"\\\g<0>", " ".join(text.split()))


def as_markdown_table(
    titles: Sequence[str], rows: Iterable[Sequence[str]], right_aligned: Container[str] = ()
) -> str:
    """A table that ends with a newline. ``right_aligned`` has the titles of such columns.

    Titles and cells are taken as Markdown, so pass any user's text through `as_markdown_text`.
    """
    rule = ["--:" if title in right_aligned else "---" for title in titles]
    return "".join(f"| {' | '.join(cells)} |\n" for cells in (titles, rule, *rows))


def as_markdown_image(picture: bytes | str, text: str) -> str:
    """Embed a PNG, or an SVG, which is given as a string."""
    kind, data = ("svg+xml", picture.encode()) if isinstance(picture, str) else ("png", picture)
    return f"![{text}](data:image/{kind};base64,{b64encode(data).decode()})"
