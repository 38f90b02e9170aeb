"""Users' files, read as people and their editors save them."""

import codecs
from pathlib import Path

from workers.inputs import limits
from workers.inputs.errors import InputError


def read_bytes(path: Path, limit: int = limits.FILE_BYTES) -> bytes:
    """A file's content, or an InputError that says why not."""
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is not a file")
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except (OSError, UnicodeError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', error)}") from None
    if len(data) > limit:
        raise InputError(f"{path} is larger than the limit of {limit / 1e6:g} MB")
    return data


def encoding_of(data: bytes) -> str:
    """UTF-8 unless the bytes say otherwise; failing that, Windows' Western code page."""
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    head = data[:200]
    if head.count(0) > len(head) / 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


def decode(data: bytes) -> str:
    """The text, without a byte-order mark. Line ends stay as they are."""
    try:
        text = data.decode(encoding_of(data))
    except UnicodeDecodeError:
        raise InputError("this is not text in a known encoding. Save it as UTF-8") from None
    if "\0" in text:
        raise InputError("this is not a text file. Save it as plain text, in UTF-8")
    return text.lstrip("\ufeff")
