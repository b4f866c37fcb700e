"""The numbers in an XML document, named as those of nested JSON are."""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple
from xml.parsers import expat

from hpcsel.models.command.reading.candidates import Unreadable

_LABELS = "id", "name", "key"  # the attributes that tell repeated elements apart
_ENTITY = re.compile(r"&(?!(?:amp|lt|gt|quot|apos);)[^\W\d][\w.-]*;")
_NO_ENTITIES = (
    "the XML uses entities, which are never expanded. Have it hold the values themselves."
)
_DEEPEST = 100


class Item(NamedTuple):
    """An attribute's value, or an element's text."""

    name: str  # its dotted path below the root
    labelled: str  # the same, with the id of each element that has one
    text: str
    line: int
    part: int  # which child of the root it is in, from 1


class _Open(NamedTuple):
    path: tuple[str, ...]
    labelled: tuple[str, ...]
    texts: list[str]


class _Ended(Exception):
    """The root has closed. What follows is not the parser's business."""


class Document:
    """One document, read line by line up to the end of its root."""

    def __init__(self, first_line: int = 1) -> None:
        self.has_begun, self.line = False, first_line - 1
        self._open: list[_Open] = []
        self._items: list[Item] = []
        self._root, self._part, self._has_doctype = "", 0, False
        self._parser = parser = expat.ParserCreate()
        parser.specified_attributes = True
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.CharacterDataHandler = lambda text: self._open[-1].texts.append(text)
        parser.EntityDeclHandler = self._refuse_entity
        parser.StartDoctypeDeclHandler = self._note_doctype

    def items(self, lines: Iterable[str]) -> Iterator[Item]:
        """Yield its values. If no element has begun, the lines may be no XML, and that is all."""
        try:
            for number, line in enumerate(lines):
                self.line += 1
                # With a DTD that it has not read, the parser drops an entity without a word.
                if (self._has_doctype or "<!DOCTYPE" in line) and _ENTITY.search(line):
                    self._refuse_entity()
                self._parser.Parse(line if number else line.lstrip())
                yield from self._items
                self._items.clear()
            self._parser.Parse("", True)
        except _Ended:
            yield from self._items
        except expat.ExpatError as error:
            if error.code == expat.errors.codes[expat.errors.XML_ERROR_UNDEFINED_ENTITY]:
                self._refuse_entity()
            if self.has_begun:
                raise Unreadable(
                    f"the XML is broken or cut short on line {self.line:,} "
                    f"({expat.ErrorString(error.code)}). Have the program finish it."
                ) from None

    def _refuse_entity(self, *_: object) -> None:
        raise Unreadable(_NO_ENTITIES) from None

    def _note_doctype(self, *_: object) -> None:
        self._has_doctype = True

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        self.has_begun, tag = True, tag.rpartition(":")[2]
        if len(self._open) > _DEEPEST:
            raise Unreadable(f"the XML is over {_DEEPEST} elements deep. Try model.patterns.")
        if not self._open:
            self._root, element = tag, _Open((), (), [])
        else:
            parent = self._open[-1]
            parent.texts.clear()
            label = [attributes[name] for name in _LABELS if name in attributes][:1]
            element = _Open((*parent.path, tag), (*parent.labelled, tag, *label), [])
            self._part += len(self._open) == 1
        self._open.append(element)
        for name, text in attributes.items():
            if name not in _LABELS and name.partition(":")[0] not in ("xmlns", "xsi", "xml"):
                self._add(element, text, name.rpartition(":")[2])

    def _end(self, tag: str) -> None:
        element = self._open.pop()
        # Text beside other elements is prose.
        if (text := "".join(element.texts).strip()) and "\0" not in text:
            self._add(element, text)
        if not self._open:
            raise _Ended
        self._open[-1].texts[:] = ["\0"]

    def _add(self, element: _Open, text: str, *attribute: str) -> None:
        name, labelled = (".".join((*own, *attribute)) or self._root for own in element[:2])
        part = self._part if element.path else 0
        self._items.append(Item(name, labelled, text.strip(), self.line, part))
