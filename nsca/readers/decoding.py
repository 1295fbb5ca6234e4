"""From bytes to text."""

import codecs
import math
import re
from functools import partial

from charset_normalizer import from_bytes

# The candidates are limited, or "µV" in cp1252 is detected as Chinese. Latin-1 decodes any bytes.
OF_HEADERS = ["utf_8", "cp1252", "latin_1"]  # in binary formats
OF_TEXT = [*OF_HEADERS, "utf_16", "utf_16_le", "utf_16_be", "utf_32"]


def encoding_of(data: bytes, given: str | None = None, among: list[str] = OF_TEXT) -> str:
    """The encoding that the setting ``ingest.encoding`` gives, or else the likeliest one."""
    # charset-normalizer scores digits as "mess", so its threshold for that is turned off. All
    # candidates are compared on the same single chunk.
    detect = partial(from_bytes, steps=1, chunk_size=4096, threshold=math.inf, cp_isolation=among)
    name = given or detect(data)[0].encoding
    return "utf-8-sig" if codecs.lookup(name).name == "utf-8" else name


def decoded(data: bytes, encoding: str | None = None) -> str:
    return data.decode(encoding_of(data, encoding), "replace")


def whole_characters(head: bytes) -> bytes:
    """The start of a file, without a last character of UTF-8 that may have been cut in two."""
    return re.sub(rb"[\xc2-\xf4][\x80-\xbf]{0,2}\Z", b"", head)


def is_binary(text: str) -> bool:
    return len(re.findall(r"[\x00-\x08\x0e-\x19]", text[:4096])) > len(text[:4096]) / 100
