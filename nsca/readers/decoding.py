"""What a file's bytes are: a format that its first ones identify, or text."""

import codecs
import math
import re
from pathlib import Path
from posixpath import splitext

from charset_normalizer import from_bytes

from nsca.storage.names import BINARY_SUFFIXES, MNE_SUFFIXES, PACKED_SUFFIXES
from nsca_core.errors import Argument, BadRecord

START_BYTES = 256
LARGEST_SIDECAR = 2**20
EDF_START, BDF_START = b"0       ", b"\xffBIOSEMI"
SIGNATURES = {
    b"MATLAB ": ".mat",
    b"\x93NUMPY": ".npy",
    b"PK\x03\x04": ".zip",
    b"\x1f\x8b\x08": ".gz",
}
# The candidates are limited, or "µV" in cp1252 is detected as Chinese. Latin-1 decodes any bytes.
WESTERN = ("cp1252", "latin_1")
WIDE = ("utf_16", "utf_16_le", "utf_16_be", "utf_32")  # digits and line ends have a zero byte


def first_bytes(path: Path, count: int = START_BYTES) -> bytes:
    with open(path, "rb") as file:
        return file.read(count)


def suffix_of(name: str, start: bytes) -> str:
    """The suffix of the format that a file's first bytes identify; otherwise its own suffix."""
    suffix = splitext(name)[1].lower()
    is_dated = re.fullmatch(rb"(\d\d\D\d\d\D\d\d){2}", start[168:184])
    if is_dated and start.startswith((EDF_START, BDF_START)) and b"\n" not in start[:START_BYTES]:
        return ".edf"
    if suffix in (*BINARY_SUFFIXES, *MNE_SUFFIXES, *PACKED_SUFFIXES):
        return suffix
    return next((known for magic, known in SIGNATURES.items() if start.startswith(magic)), suffix)


def encoding_of(data: bytes, given: str | None = None) -> str:
    """Detect the encoding among Unicode's and the ``given`` one, which defaults to Western ones."""
    among = ["utf_8", codecs.lookup(given).name] if given else ["utf_8", *WESTERN]
    if 0 in data:  # wide characters, of which the last may be cut off
        among += WIDE
        data = data[: len(data) // 4 * 4]
    # charset-normalizer counts digits as "mess", so lift its threshold and compare on one chunk.
    best = from_bytes(data, steps=1, chunk_size=4096, threshold=math.inf, cp_isolation=among).best()
    if best is None:
        raise BadRecord(f"It is not text in {given}. Check ", Argument("encoding"), ".")
    return "utf-8-sig" if best.encoding == "utf_8" else best.encoding


def decoded(data: bytes, encoding: str | None = None) -> str:
    return data.decode(encoding_of(data, encoding), "replace")


def whole_characters(head: bytes) -> bytes:
    """The start of a file, up to its last ASCII byte, so that no character is cut in two."""
    return head.rstrip(bytes(range(0x80, 0x100)))


def is_binary(text: str) -> bool:
    """Whether it has control codes, or hardly any ASCII, as binary data decoded as UTF-16 does."""
    head = text[:4096]
    controls = len(re.findall(r"[\0-\x08\x0e-\x19]", head))
    plain = len(re.findall(r"[\t-~]", head))
    return controls > len(head) / 100 or plain < len(head) / 20
