"""XML files as text and as elements. Expat decodes them, as their mark or declaration says."""

import codecs
import re
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

MAX_MEGABYTES = 256
_MARKS = codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE
_COMMENT = re.compile(rb"<!--.*?-->", re.DOTALL)
_ATTRIBUTE_VALUE = re.compile(rb"""=\s*(?:"[^"<]*"|'[^'<]*')""")
_BARE_AMPERSAND = re.compile(rb"&(?!#?\w+;)")
_ENCODING_ADVICE = "save it as UTF-8, and let its first line declare no other encoding"


class Document(NamedTuple):
    text: str  # with the file's own line numbers
    root: Element  # tags and attributes, with prefixes as they are written
    is_utf8: bool  # whether MuJoCo, which decodes nothing, can read the file itself


def read_document(path: Path) -> Document:
    if path.stat().st_size > MAX_MEGABYTES * 1e6:
        raise ValueError(f"the file is larger than the limit of {MAX_MEGABYTES} MB")
    return _parse(path.read_bytes())


def parse_document(text: str) -> Document:
    return _parse(text.lstrip("\ufeff \t\r\n").encode("utf-8-sig"))


def _parse(content: bytes) -> Document:
    content, pieces = _well_formed(content), list[str]()
    # An editor that adds a byte-order mark leaves the old declaration; naming UTF-8 lets marks win.
    decoder = expat.ParserCreate("utf-8" if content.startswith(_MARKS) else None)
    decoder.DefaultHandler = pieces.append
    try:
        decoder.Parse(content, True)
    except (LookupError, ValueError) as error:
        raise ValueError(
            f"cannot use its declared encoding ({error}); {_ENCODING_ADVICE}"
        ) from None
    except expat.ExpatError as error:
        raise ValueError(_explain(error, content[max(decoder.ErrorByteIndex, 0) :])) from None
    text, tree, parser = "".join(pieces), TreeBuilder(), expat.ParserCreate()
    parser.StartElementHandler, parser.EndElementHandler = tree.start, tree.end
    parser.Parse(text, True)
    return Document(text, tree.close(), content.endswith(text.encode()))


def _well_formed(content: bytes) -> bytes:
    """Mends what MuJoCo forgives and XML does not.

    That is anything inside a comment, a blank first line, a bare &, and attributes that touch.
    """
    content = _COMMENT.sub(lambda comment: b"\n" * comment[0].count(b"\n"), content)
    content = _ATTRIBUTE_VALUE.sub(lambda v: _BARE_AMPERSAND.sub(b"&amp;", v[0]) + b" ", content)
    return re.sub(rb"\A(\xef\xbb\xbf)?(\s+)(<\?xml.*?\?>)", rb"\1\3\2", content)


def _explain(error: expat.ExpatError, rest: bytes) -> str:
    if not rest[:1].isascii() or b"\0" in rest[:2]:
        return (
            f"byte 0x{rest[0]:02X} on line {error.lineno} is not text in the file's encoding; "
            f"{_ENCODING_ADVICE}"
        )
    advice = f"; {_ENCODING_ADVICE}" if "encoding" in str(error) else ""
    return f"it is not well-formed XML: {error}{advice}"
