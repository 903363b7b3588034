"""XML elements that remember what has been read of them, so that nothing is ignored."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any
from xml.parsers import expat

from jaxlgm._errors import InputError
from jaxlgm.io import values

_DEEPEST = 50
_REQUIRED: Any = object()


@dataclass(eq=False)
class Node:
    name: str
    attributes: dict[str, str]
    line: int
    text: str = ""
    children: list["Node"] = field(default_factory=list)
    was_read: bool = False

    @property
    def is_empty(self) -> bool:
        return not self.text.strip() and all(child.is_empty for child in self.children)

    def all(self, path: str) -> list["Node"]:
        """The elements at a path, without the empty ones."""
        name, _, rest = path.partition("/")
        found = [child for child in self.children if child.name == name and not child.is_empty]
        for child in found:
            child.was_read = True
        return [node for child in found for node in child.all(rest)] if rest else found

    def one(self, path: str) -> "Node":
        if len(found := self.all(path)) != 1:
            raise ValueError(f"{self.name} needs one {path}, and has {len(found)}")
        return found[0]

    def value(self, path: str, parse: Callable[[str], Any] = str, default: Any = _REQUIRED) -> Any:
        if default is not _REQUIRED and not self.all(path):
            return default
        return self.one(path).parsed(parse)

    def parsed(self, parse: Callable[[str], Any]) -> Any:
        try:
            return parse(self.text.strip())
        except ValueError as error:
            raise ValueError(f"{self.name}: {error}") from None

    def allow(self, path: str, *harmless: str) -> None:
        """Reads elements that change nothing as long as they have one of some values."""
        for node in self.all(path):
            if not any(re.fullmatch(each, node.text.strip(), re.IGNORECASE) for each in harmless):
                raise ValueError(f"{node.name} = {values.shown(node.text.strip())} is not supported")

    def unread(self) -> Iterator["Node"]:
        for child in self.children:
            if not child.is_empty:
                yield from child.unread() if child.was_read else [child]


def parse(source: str, text: str) -> Node:
    """A document with a DTD is refused, so no entity is ever expanded or fetched."""
    parser, open_nodes = expat.ParserCreate("utf-8"), [Node("", {}, 0)]

    def start(name: str, attributes: dict[str, str]) -> None:
        if len(open_nodes) > _DEEPEST:
            raise InputError(f"{source}, line {parser.CurrentLineNumber}: elements are nested over {_DEEPEST} deep")
        node = Node(name.rpartition(":")[2], attributes, parser.CurrentLineNumber + skipped)
        open_nodes[-1].children.append(node)
        open_nodes.append(node)

    def add_text(data: str) -> None:
        open_nodes[-1].text += data if data.strip() else ""

    def refuse(*_: Any) -> None:
        raise InputError(f"{source}, line {parser.CurrentLineNumber}: a DOCTYPE, and so any entity, is not allowed")

    parser.StartElementHandler, parser.CharacterDataHandler, parser.StartDoctypeDeclHandler = start, add_text, refuse
    parser.EndElementHandler, parser.buffer_text = lambda _: open_nodes.pop(), True
    skipped = text[: len(text) - len(text.lstrip())].count("\n")
    try:
        parser.Parse(text.lstrip().encode(), True)
    except expat.ExpatError as error:
        raise InputError(f"{source}: not valid XML: {error}") from None
    return open_nodes[0].children[0]
