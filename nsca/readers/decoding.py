"""From bytes to text."""

import codecs
import math
import re

from charset_normalizer import from_bytes

# Among all encodings, "µV" in cp1252 would be read as Chinese. Latin-1 decodes any bytes.
OF_HEADERS = ["utf_8", "cp1252", "latin_1"]  # in binary formats
OF_TEXT = [*OF_HEADERS, "utf_16", "utf_16_le", "utf_16_be", "utf_32"]


def encoding_of(data: bytes, given: str | None = None, among: list[str] = OF_TEXT) -> str:
    """The encoding that the setting ``ingest.encoding`` gives, or else the likeliest one."""
    # Numbers count as noise in the library's measure of mess. So no limit is put on that, and all
    # encodings are compared on one sample.
    name = (
        given
        or from_bytes(data, steps=1, chunk_size=4096, threshold=math.inf, cp_isolation=among)[
            0
        ].encoding
    )
    return "utf-8-sig" if codecs.lookup(name).name == "utf-8" else name


def decoded(data: bytes, encoding: str | None = None) -> str:
    return data.decode(encoding_of(data, encoding), "replace")


def whole_characters(head: bytes) -> bytes:
    """The start of a file, without a last character of UTF-8 that may have been cut in two."""
    return re.sub(rb"[\xc2-\xf4][\x80-\xbf]{0,2}\Z", b"", head)


def is_binary(text: str) -> bool:
    return len(re.findall(r"[\x00-\x08\x0e-\x19]", text[:4096])) > len(text[:4096]) / 100
