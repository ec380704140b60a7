"""The values of rdflib, pyoxigraph, numpy and pandas. None of these is imported before the caller uses it."""

import sys
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

from ._terms import IRI, XSD, BlankNode, Literal, Quad
from ._times import NANOSECONDS, duration

if TYPE_CHECKING:
    import rdflib


def is_instance(value: object, module: str, *names: str) -> bool:
    loaded = sys.modules.get(module)
    # Another thread may be in the middle of importing the module.
    return loaded is not None and any(isinstance(value, getattr(loaded, name, ())) for name in names)


def native_value(value: Any) -> object:
    """Python's own value for a scalar of numpy, and `None` for the missing values of numpy and pandas."""
    pandas = sys.modules.get("pandas")
    if pandas is not None and any(value is getattr(pandas, name, None) for name in ("NA", "NaT")):
        return None
    if is_instance(value, "numpy", "ndarray") and value.ndim == 0:
        value = value[()]
    if is_instance(value, "numpy", "datetime64"):
        return _moment(value)
    if is_instance(value, "numpy", "timedelta64"):
        return _length_of_time(value)
    if is_instance(value, "numpy", "floating"):
        # Through its text, a `float32` gains no digits.
        return float(str(value))
    return value.item() if is_instance(value, "numpy", "bool_", "integer", "str_", "bytes_") else value


def _moment(value: Any) -> Literal | None:
    """As a literal it keeps its nanoseconds, which a `datetime` has no room for."""
    numpy = sys.modules["numpy"]
    if numpy.isnat(value):
        return None
    unit, _ = numpy.datetime_data(value.dtype)
    if unit in ("Y", "M", "W", "D"):
        return Literal(str(value.astype("datetime64[D]")), XSD + "date")
    return Literal(str(value.astype("datetime64[s]") if unit in ("h", "m") else value), XSD + "dateTime")


def _length_of_time(value: Any) -> Literal | None:
    numpy = sys.modules["numpy"]
    if numpy.isnat(value):
        return None
    unit, _ = numpy.datetime_data(value.dtype)
    if unit in ("Y", "M"):
        months = int(value.astype("timedelta64[M]").astype("int64"))
        return Literal(f"{'-' * (months < 0)}P{abs(months)}M", XSD + "yearMonthDuration")
    unit = unit if unit in NANOSECONDS else "s" if unit in ("W", "D", "h", "m") else "ns"
    return duration(int(value.astype(f"timedelta64[{unit}]").astype("int64")) * NANOSECONDS[unit])


def own_term(value: Any) -> object:
    """Our term for one of theirs. Any other value stays as it is."""
    if is_instance(value, "rdflib", "URIRef", "BNode"):
        return IRI(value) if is_instance(value, "rdflib", "URIRef") else BlankNode(value)
    if is_instance(value, "rdflib", "Literal"):
        return Literal(value, value.datatype, value.language)
    if is_instance(value, "pyoxigraph", "NamedNode", "BlankNode"):
        return IRI(value.value) if is_instance(value, "pyoxigraph", "NamedNode") else BlankNode(value.value)
    if is_instance(value, "pyoxigraph", "Literal"):
        return Literal(value.value, value.datatype.value, value.language)
    if is_instance(value, "pyoxigraph", "Quad", "Triple"):
        terms: list[Any] = [own_term(term) for term in value if not is_instance(term, "pyoxigraph", "DefaultGraph")]
        return Quad(*terms)
    return value


def as_nquads(graph: Any) -> bytes | None:
    """The content of a graph or store, if it is one."""
    if is_instance(graph, "pyoxigraph", "Store", "Dataset"):
        oxigraph = sys.modules["pyoxigraph"]
        return bytes(oxigraph.serialize(graph, format=oxigraph.RdfFormat.N_QUADS))
    if is_instance(graph, "rdflib", "ConjunctiveGraph", "Dataset"):
        return b"".join(_rdflib_lines(graph))
    if is_instance(graph, "rdflib", "Graph"):
        return bytes(graph.serialize(format="nt", encoding="utf-8"))
    return None


def _rdflib_lines(dataset: Any) -> Iterator[bytes]:
    """rdflib's own N-Quads give the default graph a name in some versions, so each graph is written by itself."""
    import rdflib

    default = dataset.default_graph if hasattr(dataset, "default_graph") else dataset.default_context
    for name in dict.fromkeys([default.identifier, *(graph.identifier for graph in dataset.store.contexts())]):
        end = b" .\n" if name == default.identifier else f" {name.n3()} .\n".encode()
        triples = rdflib.Graph(dataset.store, name).serialize(format="nt", encoding="utf-8")
        yield from (line.removesuffix(b" .") + end for line in triples.split(b"\n") if line)


def to_rdflib(quads: Iterable[Quad], graph: "rdflib.Graph | None") -> "rdflib.Graph":
    import rdflib

    blank_nodes: dict[str, rdflib.BNode] = defaultdict(rdflib.BNode)

    def convert(term: IRI | BlankNode | Literal) -> Any:
        if not isinstance(term, Literal):
            return rdflib.URIRef(str(term)) if isinstance(term, IRI) else blank_nodes[term]
        datatype = None if term.language or term.datatype == XSD + "string" else term.datatype
        return rdflib.Literal(str(term), term.language, datatype, normalize=False)

    # A run that fails must leave the caller's graph as it was.
    by_graph: dict[IRI | BlankNode | None, list[tuple[Any, ...]]] = defaultdict(list)
    for quad in quads:
        by_graph[quad.graph].append(tuple(map(convert, quad[:3])))
    names = [name for name in by_graph if name is not None]
    if graph is None:
        graph = rdflib.Dataset() if names else rdflib.Graph()
    if names and not graph.context_aware:
        raise ValueError(f"an rdflib.Graph cannot hold the named graph {names[0]}; give an rdflib.Dataset")
    for name, triples in by_graph.items():
        target = graph if name is None else rdflib.Graph(graph.store, convert(name))
        for triple in triples:
            target.add(triple)
    return graph
