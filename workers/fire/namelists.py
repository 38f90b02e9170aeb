"""What bears on the result in a deck of Fortran namelists, as CFAST and FDS take them."""

import re
from collections.abc import Iterator

from workers.inputs.settings import File, Template

_TAG = r"\{\{.*?\}\}|\{%.*?%\}"
_STRING = r"""'[^'\n]*'|"[^"\n]*\""""
_COMMENT = r"!(?:(?s:\{%.*?%\})|[^\n])*"
_PART = re.compile(
    rf"""^ {{0,40}}&(?P<group>\w+)(?P<body>(?:(?s:{_TAG})|{_STRING}|{_COMMENT}|[^/'"&])*+)/"""
    rf"""|(?P<text>(?:(?s:{_TAG})|[^\n])+)""",
    re.M,
)
_WORD = re.compile(rf"""{_COMMENT}|(?:(?s:{_TAG})|{_STRING}|[^\s,=!])+|=|,(?=\s*,)""")
_FOR_THE_EYE = {"TITLE", "CHID", "FYI", "COLOR", "RGB", "TRANSPARENCY", "OUTLINE", "TEXTURE_MAP"}
_FOR_THE_EYE |= {"PRINT", "SMOKEVIEW"}
_VIEWS = {"SLCF", "BNDF", "ISOF", "SM3D"}
_LABELLED = {"MESH", "OBST", "HOLE", "VENT"}


def essence(file: File) -> list[tuple[int, str]]:
    """Its words by line, less comments, layout, titles and what only a viewer shows.

    What cannot be told to be harmless is kept, such as the template's statements.
    """
    if not isinstance(file, Template) and not re.search(rb"(?m)^ *&[A-Z]{4}\s", file.data):
        return [(1, file.identity())]
    text = file.text if isinstance(file, Template) else file.data.decode("latin-1")
    text = text.replace("\r\n", "\n")
    parts = list(_PART.finditer(text))
    # A record that is built in pieces may go on in what looks like free text.
    pieced = any(
        "{%" in (part["body"] or "") or re.search(r"^[^!]*&", part["text"] or "") for part in parts
    )
    whole = isinstance(file, Template) and "&CATF" not in text
    found, line, position = list[tuple[int, str]](), 1, 0
    for part in parts:
        line, position = line + text.count("\n", position, part.start()), part.start()
        words = _record(part, text, whole) if part["group"] else _free(part["text"], pieced)
        found += [(line, word) for word in words]
    return found


def _free(line: str, pieced: bool) -> list[str]:
    if line.lstrip().startswith("!") or not (pieced or re.search(r"&|\{\{", line)):
        return re.findall(r"(?s)\{%.*?%\}", line)
    return [line.rstrip()] * bool(line.strip())


def _record(record: re.Match[str], deck: str, whole: bool) -> Iterator[str]:
    group, words = record["group"], _WORD.findall(record["body"])
    if group in _VIEWS and "{%" not in record["body"]:
        return
    yield f"&{group}"
    skipping = False
    for word, following, value in zip(words, [*words[1:], ""], [*words[2:], "", ""], strict=False):
        if word.startswith("!"):
            yield from _free(word, False)
            continue
        if following == "=":
            word = word if "{" in word else word.upper()
            lone = whole and group in _LABELLED and deck.count(value[1:-1]) == 1
            skipping = word in _FOR_THE_EYE or (word == "ID" and lone and "{" not in value)
        if not skipping or "{%" in word:
            yield (
                repr(float(word)) if re.fullmatch(r"[-+]?\d+\.?\d*([eE][-+]?\d+)?", word) else word
            )
