"""Python's values to the items of a script, and back.

They cross to the native module in a plain form: a `str`, `bool`, `int`, `float` or native node, or a pair of a kind
(`iri`, `blank`, `literal`, `quad`, `map`, `array`) and its content.
"""

import base64
import datetime
import numbers
import re
from collections.abc import Callable, Iterable, Mapping
from decimal import Decimal
from typing import Any

from . import _native
from ._foreign import is_instance, native_value, own_term
from ._frames import rows_of
from ._terms import IRI, XSD, BlankNode, Literal, Node, Quad
from ._times import duration


def to_sequence(value: object) -> list[Any]:
    """`None` is the empty sequence, a collection is the sequence of its members, and a table that of its rows."""
    if (rows := rows_of(value)) is not None:
        return [row_to_item(number, row) for number, row in enumerate(rows)]
    value = own_term(native_value(value))
    if value is None:
        return []
    if isinstance(value, Iterable) and not isinstance(value, str | bytes | bytearray | Mapping | Quad):
        return [item for member in value for item in to_member(member)]
    return [to_item(value)]


def row_to_item(number: int, row: dict[Any, Any]) -> Any:
    entries = []
    for column, value in row.items():
        try:
            entries.append((to_item(column), [to_item(value)]))
        except TypeError as error:
            raise TypeError(f"row {number}, column {column!r}: {error}") from None
    return ("map", entries)


def to_item(value: object) -> Any:
    if type(value) in (str, bool, float):
        return value
    match own_term(native_value(value)):
        case Node() as node:
            return node._tree
        case IRI() as iri:
            return ("iri", iri)
        case BlankNode() as label:
            return ("blank", label)
        case Literal() as literal:
            return ("literal", (literal, literal.datatype, literal.language))
        case Quad() as quad:
            return ("quad", tuple(None if term is None else to_item(term) for term in quad))
        case str() | bool() | float() as plain:
            return plain
        case numbers.Integral() as number:
            return int(number) if int(number).bit_length() < 64 else typed(str(number), "integer")
        case Decimal() as number:
            return typed(format(number, "f"), "decimal") if number.is_finite() else float(number)
        case datetime.datetime() as moment:
            # XML Schema has no place for the seconds that the offsets of the 19th century have.
            has_odd_offset = (moment.utcoffset() or datetime.timedelta()) % datetime.timedelta(minutes=1)
            return typed((moment.astimezone(datetime.UTC) if has_odd_offset else moment).isoformat(), "dateTime")
        case datetime.timedelta() as length:
            microseconds = (length.days * 86_400 + length.seconds) * 10**6 + length.microseconds
            return to_item(duration(microseconds * 1000 + getattr(length, "nanoseconds", 0)))
        case datetime.date() as day:
            return typed(day.isoformat(), "date")
        case datetime.time() as time:
            return typed(time.isoformat(), "time")
        case bytes() | bytearray() as content:
            return typed(base64.b64encode(content).decode(), "base64Binary")
        case Mapping() as entries:
            return ("map", [(to_item(key), to_member(member)) for key, member in entries.items()])
        case other if is_instance(other, "uuid", "UUID"):
            return str(other)
        case table if (rows := rows_of(table)) is not None:
            return ("array", [[row_to_item(number, row)] for number, row in enumerate(rows)])
        case Iterable() as members:
            return ("array", [to_member(member) for member in members])
    raise TypeError(f"a script cannot take a value of type {type(value).__name__}")


def to_member(value: object) -> list[Any]:
    """Inside a map or an array a list is an array, as in JSON."""
    return [] if native_value(value) is None else [to_item(value)]


def typed(text: str, name: str) -> Any:
    return ("literal", (text, XSD + name, None))


def from_sequence(items: list[Any]) -> Any:
    values = [from_item(item) for item in items]
    return values if len(values) > 1 else next(iter(values), None)


def from_item(item: Any) -> Any:
    match item:
        case _native.Node():
            return Node(item)
        case ("literal", (text, datatype, language)):
            value = natural(text, datatype)
            return Literal(text, datatype, language) if value is None else value
        case ("quad", _):
            return from_quad(item)
        case ("map", entries):
            converted = {from_item(key): from_sequence(value) for key, value in entries}
            if len(converted) < len(entries):
                raise ValueError("a map has keys that Python cannot tell apart, such as 1 and true()")
            return converted
        case ("array", members):
            return [from_sequence(member) for member in members]
        case (_, _):
            return from_term(item)
    return item


def from_quad(item: Any) -> Quad:
    subject, predicate, object, graph = item[1]
    return Quad(from_term(subject), from_term(predicate), from_term(object), graph and from_term(graph))


def from_term(item: Any) -> Any:
    kind, content = item
    return Literal(*content) if kind == "literal" else IRI(content) if kind == "iri" else BlankNode(content)


_INTEGERS = """integer long int short byte unsignedLong unsignedInt unsignedShort unsignedByte
    positiveInteger negativeInteger nonNegativeInteger nonPositiveInteger"""
_DECIMAL = r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)"
_DATE = r"[0-9]{4}-[0-9]{2}-[0-9]{2}"
_TIME = r"[0-9]{2}:[0-9]{2}:[0-9]{2}(\.[0-9]{1,6})?(Z|[+-][0-9]{2}:[0-9]{2})?"

# For each datatype, the lexical forms that Python holds without loss, and how it reads them.
_READERS: dict[str, tuple[str, Callable[[str], object]]] = {
    "string": (r"(?s).*", str),
    "boolean": (r"true|false|1|0", lambda text: text in ("true", "1")),
    "decimal": (_DECIMAL, Decimal),
    "date": (_DATE, datetime.date.fromisoformat),
    "time": (_TIME, datetime.time.fromisoformat),
    "dateTime": (f"{_DATE}T{_TIME}", datetime.datetime.fromisoformat),
    "base64Binary": (r"[A-Za-z0-9+/]*=*", base64.b64decode),
    "hexBinary": (r"[0-9A-Fa-f]*", bytes.fromhex),
    **dict.fromkeys(["double", "float"], (_DECIMAL + r"([eE][+-]?[0-9]+)?|[+-]?INF|NaN", float)),
    **dict.fromkeys(_INTEGERS.split(), (r"[+-]?[0-9]+", int)),
}


def natural(text: str, datatype: str) -> object:
    """The value of a literal, or `None` if Python has none for it."""
    reader = _READERS.get(datatype.removeprefix(XSD))
    try:
        return reader[1](text) if reader and re.fullmatch(reader[0], text) else None
    except ValueError:
        return None
