"""RDF terms and XML nodes. Each is the `str` that is its string value, so that text functions take it as it is."""

from typing import Any, NamedTuple, Self

from . import _native

XSD = "http://www.w3.org/2001/XMLSchema#"
LANGUAGE_STRING = "http://www.w3.org/1999/02/22-rdf-syntax-ns#langString"


class _Term(str):
    """It equals a plain `str` of the same text, and another term only if it is the same term."""

    __slots__ = ()
    __hash__ = str.__hash__

    def _parts(self) -> tuple[str | None, ...]:
        return (str(self),)

    def __eq__(self, other: object) -> bool:
        if isinstance(other, _Term):
            return type(self) is type(other) and self._parts() == other._parts()
        return str(self) == other

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __repr__(self) -> str:
        return f"{type(self).__name__}({str(self)!r})"


class IRI(_Term):
    """An absolute IRI."""

    __slots__ = ()


class BlankNode(_Term):
    """A blank node, by its label. Labels mean something only within one run."""

    __slots__ = ()


class Literal(_Term):
    """A literal, with its lexical form exactly as it was read."""

    datatype: str
    language: str | None

    def __new__(cls, text: str, datatype: str | None = None, language: str | None = None) -> Self:
        literal = super().__new__(cls, text)
        literal.datatype = LANGUAGE_STRING if language else str(datatype or XSD + "string")
        literal.language = language.lower() if language else None
        return literal

    def _parts(self) -> tuple[str | None, ...]:
        return (str(self), self.datatype, self.language)

    def __repr__(self) -> str:
        mark = f"language={self.language!r}" if self.language else f"datatype={self.datatype!r}"
        return f"Literal({str(self)!r}, {mark})"


class Quad(NamedTuple):
    """A triple. `graph` is `None` for the default graph."""

    subject: IRI | BlankNode
    predicate: IRI
    object: IRI | BlankNode | Literal
    graph: IRI | BlankNode | None = None


class Node(str):
    """An XML node. As a `str` it is its text, without markup."""

    _tree: _native.Node

    def __new__(cls, markup: "str | _native.Node") -> Self:
        """The document node of some XML."""
        tree = _native.Node(markup) if isinstance(markup, str) else markup
        node = super().__new__(cls, tree.text())
        node._tree = tree
        return node

    @property
    def xml(self) -> str:
        """Its markup. An attribute has none by itself."""
        return self._tree.markup()

    def __reduce__(self) -> tuple[Any, ...]:
        raise TypeError("a node cannot be pickled; pass its `xml` instead")
