"""Text as people save it, in any usual encoding and with any line ending."""

import codecs
import re
from collections.abc import Iterator
from pathlib import Path

from ..errors import InputError, warn

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PIECE = 2**20


def read_text(path: Path) -> str:
    """Decoded by its byte-order mark, or as UTF-16 or UTF-8 if it is that, or as Windows-1252."""
    return "".join(text_in_pieces(path))


def text_in_pieces(path: Path) -> Iterator[str]:
    """The same text, about a megabyte of whole lines at a time."""
    encoding = _encoding(path)
    with path.open(encoding=encoding, errors="replace", newline="") as file:
        is_doubtful = encoding == "cp1252"
        while piece := file.read(_PIECE) + file.readline():
            piece = piece.replace("\ufeff", "").rstrip("\x1a\0")
            if "\0" in piece:
                raise InputError("not a text file")
            if is_doubtful:
                doubt = f"{path} is not Unicode; its words are read as Windows-1252"
                warn(None, doubt)
                is_doubtful = False
            yield re.sub(r"\r+\n|\r", "\n", piece)


def _encoding(path: Path) -> str:
    with path.open("rb") as file:
        raw = file.read(_PIECE)
        encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8")
        if encoding == "utf-8" and raw[:200].count(0) > len(raw[:200]) / 3:
            encoding = "utf-16-le" if raw[1::2].count(0) > raw[::2].count(0) else "utf-16-be"
        decoder = codecs.getincrementaldecoder(encoding)()
        try:
            while raw:
                decoder.decode(raw)
                raw = file.read(_PIECE)
            decoder.decode(b"", final=True)
        except UnicodeDecodeError:
            return "cp1252"
    return encoding
