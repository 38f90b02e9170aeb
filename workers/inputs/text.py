"""Users' files, read as people and their editors save them."""

import codecs
import re
from collections.abc import Collection
from pathlib import Path

from workers.inputs import limits
from workers.inputs.errors import InputError

WESTERN = "cp1252_every_byte"
"""Windows' Western code page, with its five gaps filled. So a deck in any other code page is
written again byte for byte."""
_CHARACTERS = "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(256))
_BYTES = codecs.charmap_build(_CHARACTERS)
_CODEC = codecs.CodecInfo(
    lambda text, errors="strict": codecs.charmap_encode(text, errors, _BYTES),
    lambda data, errors="strict": codecs.charmap_decode(data, errors, _CHARACTERS),
    name=WESTERN,
)
codecs.register({WESTERN: _CODEC}.get)
_CODE_PAGES = [f"cp{page}" for page in (1250, 1251, *range(1253, 1259), 874, 932, 936, 949, 950)]
_CODE_PAGES += ["cp850", "cp866", "mac_roman"]
_SIGNS = "\u00a0«»\u2018\u2019“”„\u2013—…°±²µ§·\u00d7€"
_FOREIGN = re.compile(
    rf"[\x81\x8d\x8f\x90\x9d]|[^\0-\x7f{_SIGNS}]{{4}}|[a-z]{{2}}[³¹¿¯£¥]|[³¹¯£¥][a-z]"
    r"|[ÂÃ][\u00a0-\u00bf]|(?<![A-Za-z\d])(?![°µ«“„])[^\0-\x7f\u00a0]{2,}(?![A-Za-z\d])"
)
"""What the bytes of another code page look like in the Western one."""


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
        return WESTERN
    return "utf-8"


def decode(data: bytes, expecting: Collection[str] = ()) -> str:
    """The text, without a byte-order mark. Line ends stay as they are.

    If it is in a code page, words that it is known to begin with tell which one.
    """
    encoding = encoding_of(data)
    if encoding == WESTERN:

        def found(page: str) -> int:
            head = data[:100_000].decode(page, "replace").casefold()
            return sum(word.casefold() in head for word in expecting)

        if not all(word.isascii() for word in expecting):
            encoding = max((WESTERN, *_CODE_PAGES), key=found)
    try:
        text = data.decode(encoding, "replace" if encoding in _CODE_PAGES else "strict")
    except UnicodeDecodeError:
        raise InputError("this is not text in a known encoding. Save it as UTF-8") from None
    if "\0" in text:
        raise InputError("this is not a text file. Save it as plain text, in UTF-8")
    return text.lstrip("\ufeff")


def check_western(text: str) -> list[str]:
    """For text that was taken to be Western: refuse it if it plainly is not, and warn if unsure."""
    problem = f'the file is not UTF-8, and as Windows-1252 this reads "{text[:60]}"'
    if _FOREIGN.search(text):
        raise InputError(f"{problem}. Save the file as UTF-8")
    alike_in_europe = re.fullmatch(rf"[\0-\x7fäöüßÄÖÜéÉáíóúâîôçë{_SIGNS}]*", text)
    return [] if alike_in_europe else [f"{problem}. If that is wrong, save the file as UTF-8."]
