"""XML elements that remember what has been read of them, so that nothing is ignored."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any
from xml.parsers import expat

from jaxlgm._errors import InputError
from jaxlgm.parsers import values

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
    read_attributes: set[str] = field(default_factory=set)

    @property
    def is_empty(self) -> bool:
        return not self.text.strip() and all(child.is_empty for child in self.children)

    def named(self, name: str) -> list["Node"]:
        """The children with a name, empty or not. They now count as read."""
        found = [child for child in self.children if child.name == name]
        for child in found:
            child.was_read = True
        return found

    def all(self, path: str) -> list["Node"]:
        """The elements at a path, without the empty ones."""
        return [node for node in self._at(path) if not node.is_empty]

    def items(self, path: str) -> list["Node"]:
        """The elements of a list in which each one's place matters, so that none of several may be empty."""
        found = self.all(path)
        if found and len(found) < len(self._at(path)):
            raise ValueError(f"one {path} of several is empty")
        return found

    def one(self, path: str) -> "Node":
        if len(found := self.all(path)) != 1:
            raise ValueError(f"{self.name} needs one {path}, and has {len(found)}")
        return found[0]

    def value(self, path: str, parse: Callable[[str], Any] = str, default: Any = _REQUIRED) -> Any:
        """The parsed text of the one element at a path. With no default, it is required."""
        if default is not _REQUIRED and not self.all(path):
            return default
        return self.one(path).parsed(parse)

    def parsed(self, parse: Callable[[str], Any]) -> Any:
        try:
            return parse(self.text.strip())
        except ValueError as error:
            raise ValueError(f"{self.name}: {error}") from None

    def attribute(self, name: str, parse: Callable[[str], Any], default: Any) -> Any:
        """The parsed value of an attribute, or the default if it is missing or empty."""
        self.read_attributes.add(name)
        text = self.attributes.get(name, "").strip()
        try:
            return parse(text) if text else default
        except ValueError as error:
            raise ValueError(f"{self.name}, {name}: {error}") from None

    def allow(self, path: str, parse: Callable[[str], Any], *harmless: Any) -> None:
        """Reads an element that changes nothing as long as it has one of some values, and refuses any other value."""
        for node in self.all(path):
            if node.parsed(parse) not in harmless:
                raise ValueError(f"{node.name} = {values.shown(node.text.strip())} is not supported")

    def ignore(self, *names: str) -> None:
        """Counts as read some children whose values change nothing."""
        for name in names:
            self.named(name)

    def ignore_contents(self) -> None:
        """Forgets all that is inside this element."""
        self.children.clear()

    def unread(self) -> Iterator["Node"]:
        """The outermost elements that hold something and were never read."""
        for child in self.children:
            if not child.is_empty:
                yield from child.unread() if child.was_read else [child]

    def unread_attributes(self) -> Iterator[str]:
        """The attributes that were never read, each as "name of Element". Those of XML itself are left out."""
        for name, text in self.attributes.items():
            if text.strip() and name not in self.read_attributes and not name.startswith(("xml", "xsi:")):
                yield f"{name} of {self.name}"
        for child in self.children:
            if not child.is_empty:
                yield from child.unread_attributes()

    def _at(self, path: str) -> list["Node"]:
        """The elements at a path. Those on the way must not repeat, for ORE would read only the first."""
        name, _, rest = path.partition("/")
        found = self.named(name)
        if not rest or not found:
            return found
        if not all(repeat.is_empty for repeat in found[1:]):
            raise ValueError(f"{self.name} has {len(found)} {name}, of which ORE reads only the first; give one")
        return found[0]._at(rest)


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
