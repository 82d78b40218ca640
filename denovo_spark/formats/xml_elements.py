"""XML fragments as flat lists of elements. Nothing is validated, and no entity is expanded or fetched."""

import contextlib
import re
from typing import NamedTuple
from xml.parsers import expat

from denovo_spark.formats.limits import MAX_XML_ELEMENTS
from denovo_spark.formats.text import decode

_DECLARED_ENCODING = re.compile(rb"<\?xml[^>]{0,200}encoding\s*=\s*[\"']([\w.-]{1,40})")
# Converters copy titles into attributes as they are. Escaped, an entity reference stays plain text.
_BARE_AMPERSAND = re.compile(rb"&(?!(?:amp|lt|gt|quot|apos|#\d{1,7}|#x[0-9a-fA-F]{1,6});)")


class Element(NamedTuple):
    tag: str
    parent: str
    attributes: dict[str, str]
    text: list[str]


class XmlReader:
    """Parses the fragments of one file. A fragment needs no end tags."""

    def __init__(self, preamble: bytes) -> None:
        declared = _DECLARED_ENCODING.search(preamble[:1000])
        self._encoding = declared[1].decode() if declared else "utf-8"

    def header(self, preamble: bytes, root: str) -> list[Element]:
        """Starting at the root element keeps any document type, with its entities, from the parser."""
        start = re.search(rb"<(?:\w+:)?%s[\s>]" % root.encode(), preamble)
        return self.parse(preamble[start.start() :])[0] if start else []

    def parse(self, fragment: bytes) -> tuple[list[Element], bool]:
        """The elements in order, as far as the fragment is well formed, and whether all of it is."""
        elements: list[Element] = []
        ancestors = [Element("", "", {}, [])]

        def start(tag: str, attributes: dict[str, str]) -> None:
            if len(elements) == MAX_XML_ELEMENTS:
                raise expat.ExpatError
            element = Element(tag.rpartition(":")[2], ancestors[-1].tag, attributes, [])
            elements.append(element)
            ancestors.append(element)
            # Only these hold text that matters, and the rest would cost a call for each indent.
            wanted = element.tag in ("binary", "peaks", "precursorMz")
            parser.CharacterDataHandler = element.text.append if wanted else None

        parser = expat.ParserCreate("utf-8")
        parser.buffer_text = True
        parser.StartElementHandler = start
        parser.EndElementHandler = lambda tag: ancestors.pop()
        try:
            parser.Parse(self._as_utf8(fragment), False)
            return elements, True
        except expat.ExpatError:
            return elements, False
        finally:
            # The handler refers to the parser, and the cycle would keep whole spectra in memory.
            parser.StartElementHandler = None

    def _as_utf8(self, fragment: bytes) -> bytes:
        if b"&" in fragment:
            fragment = _BARE_AMPERSAND.sub(b"&amp;", fragment)
        if fragment.isascii():
            return fragment
        # An editor changes the encoding and leaves the declaration, so valid UTF-8 is believed first.
        for encoding in ("utf-8", self._encoding):
            if not encoding.lower().startswith(("utf-16", "utf-32", "iso-8859-1")):
                with contextlib.suppress(ValueError, LookupError):
                    return fragment.decode(encoding).encode()
        return decode(fragment).encode()
