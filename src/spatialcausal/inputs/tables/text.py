"""Decoding a text file, whatever its encoding."""

import codecs
import re
from pathlib import Path

from spatialcausal.errors import InputError, warn

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# What stands for a byte that is not UTF-8, and that byte's letter in Windows-1252.
_STRAY = {chr(0xDC00 + byte): bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)}


def decoded(path: Path, content: bytes) -> str:
    """The file's text. Bytes that are not Unicode are read as Windows-1252, with a warning."""
    strays = 0
    try:
        text = content.decode(_encoding(content))
    except UnicodeDecodeError:  # byte by byte, since a file that was pasted together can hold both
        escaped = content.decode("utf-8-sig", "surrogateescape")
        text, strays = re.subn("[\udc80-\udcff]", lambda match: _STRAY[match[0]], escaped)

    text = text.rstrip("\x1a\x00")  # old programs mark or pad the end with these
    if "\x00" in text:
        raise InputError(
            f"{path} is not plain text: it holds NUL bytes. Save it as CSV, Parquet, xlsx, Stata or GeoPackage."
        )
    if strays:
        warn(f"{path.name} is not UTF-8, so it was read as Windows-1252. If names look wrong, save it as UTF-8.")
    return text


def _encoding(content: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero that makes up half of each Latin letter.
    head = content[:400]
    if head.count(0) <= len(head) / 4:
        return "utf-8-sig"
    zeros_come_first = head[::2].count(0) > head[1::2].count(0)
    return "utf-16-be" if zeros_come_first else "utf-16-le"
