"""Decoding a text file, whatever its encoding."""

import codecs
import re
from pathlib import Path

from spatialcausal.errors import InputError, warn

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# What stands for a byte that is not UTF-8, and that byte's letter in Windows-1252.
_STRAY = {chr(0xDC00 + byte): bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)}


def decoded(path: Path, content: bytes) -> str:
    encoding = next((name for mark, name in _MARKS.items() if content.startswith(mark)), "utf-8-sig")
    head = content[:400]
    if encoding == "utf-8-sig" and head.count(0) > len(head) / 4:
        encoding = "utf-16-be" if head[::2].count(0) > head[1::2].count(0) else "utf-16-le"
    try:
        text, strays = content.decode(encoding), 0
    except UnicodeDecodeError:  # byte by byte, since a file that was pasted together can hold both
        escaped = content.decode("utf-8-sig", "surrogateescape")
        text, strays = re.subn("[\udc80-\udcff]", lambda match: _STRAY[match[0]], escaped)
    if "\x00" in (text := text.rstrip("\x1a\x00")):
        raise InputError(
            f"{path} is not plain text: it holds NUL bytes. Save it as CSV, Parquet, xlsx, Stata or GeoPackage."
        )
    if strays:
        warn(f"{path.name} is not UTF-8, so it was read as Windows-1252. If names look wrong, save it as UTF-8.")
    return text
