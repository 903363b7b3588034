"""XML elements that remember what has been read of them, so that nothing is ignored."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import TypeVar, overload
from xml.parsers import expat

from jaxlgm._errors import InputError
from jaxlgm.parsers import values

T = TypeVar("T")
Default = TypeVar("Default")

_DEEPEST = 50  # a judgement: several times the depth of any trade, and far inside Python's limit on recursion
_REQUIRED = object()  # stands for no default, since None may be one


@dataclass(eq=False)
class Node:
    """An XML element. A path names an element below it, as in "Notionals/Notional"."""

    name: str
    attributes: dict[str, str]
    line: int
    text: str = ""
    children: list["Node"] = field(default_factory=list)
    was_read: bool = False
    read_attributes: set[str] = field(default_factory=set)

    @property
    def is_empty(self) -> bool:
        """Whether neither this element nor any inside it holds text."""
        return not self.text.strip() and all(child.is_empty for child in self.children)

    def named(self, name: str) -> list["Node"]:
        """Returns the children with a name, empty or not. They now count as read."""
        children = [child for child in self.children if child.name == name]
        for child in children:
            child.was_read = True
        return children

    def all(self, path: str) -> list["Node"]:
        """Returns the elements at a path, without the empty ones."""
        return [node for node in self.at_path(path) if not node.is_empty]

    def items(self, path: str) -> list["Node"]:
        """Returns the elements of a list in which each one's place matters, so none of several may be empty."""
        nodes = self.all(path)
        if nodes and len(nodes) < len(self.at_path(path)):
            raise ValueError(f"one {path} of several is empty")
        return nodes

    def one(self, path: str) -> "Node":
        """Returns the element at a path. Raises ValueError unless exactly one is there and not empty."""
        nodes = self.all(path)
        if len(nodes) != 1:
            raise ValueError(f"{self.name} needs one {path}, and has {len(nodes)}")
        return nodes[0]

    @overload
    def value(self, path: str) -> str: ...
    @overload
    def value(self, path: str, parse: Callable[[str], T]) -> T: ...
    @overload
    def value(self, path: str, parse: Callable[[str], T], default: Default) -> T | Default: ...
    def value(self, path: str, parse: Callable[[str], object] = str, default: object = _REQUIRED) -> object:
        """Returns the parsed text of the one element at a path. With no default, it is required."""
        if default is not _REQUIRED and not self.all(path):
            return default
        return self.one(path).parsed(parse)

    def parsed(self, parse: Callable[[str], T]) -> T:
        """Returns this element's text, parsed. An error is given the element's name."""
        try:
            return parse(self.text.strip())
        except ValueError as error:
            raise ValueError(f"{self.name}: {error}") from None

    def attribute(self, name: str, parse: Callable[[str], T], default: Default) -> T | Default:
        """Returns the parsed value of an attribute, or the default if it is missing or empty."""
        self.read_attributes.add(name)
        text = self.attributes.get(name, "").strip()
        try:
            return parse(text) if text else default
        except ValueError as error:
            raise ValueError(f"{self.name}, {name}: {error}") from None

    def allow(self, path: str, parse: Callable[[str], object], *harmless: object) -> None:
        """Reads an element that changes nothing as long as it has one of some values, and refuses any other value."""
        for node in self.all(path):
            if node.parsed(parse) not in harmless:
                raise ValueError(f"{node.name} = {values.shown(node.text.strip())} is not supported")

    def ignore(self, *names: str) -> None:
        """Counts as read some children whose values change nothing."""
        for name in names:
            self.named(name)

    def skip(self, *names: str) -> None:
        """Counts as read some children that change nothing, with all that is inside them."""
        for name in names:
            for child in self.named(name):
                child.ignore_contents()

    def descendants(self) -> Iterator["Node"]:
        """Yields every element below this one, in the order of the document."""
        for child in self.children:
            yield child
            yield from child.descendants()

    def refuse_unread(self) -> None:
        """Raises `ValueError` with the name of every element below this one that holds something and was not read."""
        if unread := sorted({node.name for node in self.unread()}):
            raise ValueError(f"{', '.join(unread)} is not supported")

    def ignore_contents(self) -> None:
        """Forgets all that is inside this element."""
        self.children.clear()

    def unread(self) -> Iterator["Node"]:
        """Yields the outermost elements that hold something and were never read."""
        for child in self.children:
            if child.is_empty:
                continue
            if child.was_read:
                yield from child.unread()
            else:
                yield child

    def unread_attributes(self) -> Iterator[str]:
        """Yields the attributes that were never read, each as "name of Element", but for those of XML itself."""
        for name, text in self.attributes.items():
            if text.strip() and name not in self.read_attributes and not name.startswith(("xml", "xsi:")):
                yield f"{name} of {self.name}"
        for child in self.children:
            if not child.is_empty:
                yield from child.unread_attributes()

    def at_path(self, path: str) -> list["Node"]:
        """Returns the elements at a path, empty or not. Those on the way must not repeat."""
        name, _slash, rest = path.partition("/")
        nodes = self.named(name)
        if not rest or not nodes:
            return nodes
        if not all(repeat.is_empty for repeat in nodes[1:]):
            raise ValueError(f"{self.name} has {len(nodes)} {name}, of which only the first would be read; give one")
        return nodes[0].at_path(rest)


def parse(source: str, text: str) -> Node:
    """Returns the root of an XML document. One with a DTD is refused, so no entity is ever expanded or fetched."""
    parser = expat.ParserCreate("utf-8")
    document = Node(name="", attributes={}, line=0)
    open_nodes = [document]
    body = text.lstrip()  # XML allows nothing before its declaration
    skipped_lines = text[: len(text) - len(body)].count("\n")

    def line() -> int:
        return parser.CurrentLineNumber + skipped_lines

    def start(name: str, attributes: dict[str, str]) -> None:
        if len(open_nodes) > _DEEPEST:
            raise InputError(f"{source}, line {line()}: elements are nested over {_DEEPEST} deep")
        local_name = name.split(":")[-1]  # without the prefix of a namespace
        node = Node(local_name, attributes, line=line())
        open_nodes[-1].children.append(node)
        open_nodes.append(node)

    def add_text(data: str) -> None:
        if data.strip():
            open_nodes[-1].text += data

    def refuse_doctype(*declaration: object) -> None:
        raise InputError(f"{source}, line {line()}: a DOCTYPE, and so any entity, is not allowed")

    parser.StartElementHandler = start
    parser.EndElementHandler = lambda name: open_nodes.pop()
    parser.CharacterDataHandler = add_text
    parser.StartDoctypeDeclHandler = refuse_doctype
    parser.buffer_text = True  # an element's text then comes in one piece, with its inner spaces
    try:
        parser.Parse(body.encode(), True)
    except expat.ExpatError as error:
        place = f"line {error.lineno + skipped_lines}, column {error.offset}"
        raise InputError(f"{source}: not valid XML: {expat.ErrorString(error.code)}: {place}") from None
    return document.children[0]
