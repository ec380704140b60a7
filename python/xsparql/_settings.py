"""The inputs and settings of a run."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence, Set, ValuesView
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, TypedDict, Unpack

from . import _native
from ._foreign import as_nquads
from ._terms import Node
from ._values import to_sequence

if TYPE_CHECKING:
    import pyoxigraph
    import rdflib

Place: TypeAlias = str | os.PathLike[str]
"""A path or a URL."""

Source: TypeAlias = Place | bytes
"""A place, or the content itself."""

Graph: TypeAlias = "Source | rdflib.Graph | pyoxigraph.Store"


class Settings(TypedDict, total=False):
    """The keywords of a run. Most are the options of the command line that have the same name."""

    variables: Mapping[str, object]
    input: Source
    sources: Mapping[str, str | bytes]
    data: "Graph | Dataset | Iterable[Graph]"
    graphs: Mapping[str, Graph]
    rules: Source | Iterable[Source]
    entailment: Literal["rdfs"]
    semantics: Literal["cautious", "brave", "well-founded"]
    db: Place | Mapping[str, Place]
    headers: Mapping[str, Mapping[str, str]]
    allow_partial: bool
    maps: Mapping[str, Place]
    on_invalid: Literal["skip", "error", "keep"]
    on_bad_input: Literal["error", "skip"]
    keep_duplicates: bool
    load_dtd: bool
    load_contexts: bool
    sandbox: Place
    threads: int
    memory_limit: int
    shard: tuple[int, int]


class Dataset:
    """RDF that is loaded once, with what its rules add, to be the `data` of any number of runs."""

    def __init__(self, **settings: Unpack[Settings]) -> None:
        self._plan = Plan().with_settings(settings)
        self._loaded = _native.Dataset(_native.Options(self._plan))

    def __getstate__(self) -> "Plan":
        return self._plan

    def __setstate__(self, plan: "Plan") -> None:
        self._plan, self._loaded = plan, _native.Dataset(_native.Options(plan))


class Plan:
    """Settings as the native module takes them, with every source named. A field is replaced, never changed."""

    variables: Mapping[str, str | list[Any]] = {}
    sources: Sequence[tuple[str, bytes]] = ()
    input: str | None = None
    data: Sequence[str] = ()
    graphs: Sequence[tuple[str, str]] = ()
    shared: Dataset | None = None
    rules: Sequence[str] = ()
    rdfs: bool = False
    semantics: str | None = None
    db: str | None = None
    named_databases: Sequence[tuple[str, str]] = ()
    headers: Sequence[tuple[str, str, str]] = ()
    allow_partial: bool = False
    maps: Sequence[tuple[str, Place]] = ()
    on_invalid: str | None = None
    on_bad_input: str | None = None
    keep_duplicates: bool = False
    load_dtd: bool = False
    load_contexts: bool = False
    sandbox: Place | None = None
    threads: int | None = None
    memory_limit: int | None = None
    shard: tuple[int, int] | None = None
    blank_node_scope: str | None = None

    @property
    def dataset(self) -> _native.Dataset | None:
        return self.shared._loaded if self.shared else None

    def with_fields(self, **fields: object) -> "Plan":
        plan = Plan()
        vars(plan).update(vars(self), **fields)
        return plan

    def with_settings(self, settings: Settings) -> "Plan":
        plan = self.with_fields()
        given: dict[str, Any] = dict(settings)
        for name, value in given.items():
            if name not in Settings.__annotations__:
                raise TypeError(f"unexpected keyword argument {name!r}")
            if value is not None:
                plan.apply(name, value)
        return plan

    def apply(self, name: str, value: Any) -> None:
        match name:
            case "variables":
                # Text is untyped, as on the command line.
                given = {name: each if type(each) is str else to_sequence(each) for name, each in value.items()}
                self.variables = {**self.variables, **given}
            case "sources":
                self.sources = [*self.sources, *((name, as_bytes(content)) for name, content in value.items())]
            case "input":
                self.input = self.name(value)
            case "db":
                # The default database has the empty name.
                places = value if isinstance(value, Mapping) else {"": value}
                self.db = self.name(places[""]) if "" in places else None
                self.named_databases = [(label, self.name(place)) for label, place in places.items() if label]
            case "headers":
                self.headers = [(url, *header) for url, headers in value.items() for header in headers.items()]
            case "data" if isinstance(value, Dataset):
                self.shared, self.data = value, []
            case "data":
                self.shared, self.data = None, self.names(value)
            case "rules":
                self.rules = self.names(value)
            case "graphs":
                self.graphs = [(str(iri), self.name(source)) for iri, source in value.items()]
            case "maps":
                self.maps = list(value.items())
            case "entailment" if value != "rdfs":
                raise ValueError(f"the entailment can only be 'rdfs', not {value!r}")
            case "entailment":
                self.rdfs = True
            case "threads" | "memory_limit" if value < 1:
                raise ValueError(f"{name} must be at least 1, not {value}")
            case "shard":
                self.shard = (value[0], value[1])
            case _:
                setattr(self, name, value)

    def names(self, sources: Any) -> list[str]:
        is_several = isinstance(sources, list | tuple | Set | ValuesView | Iterator)
        return [self.name(source) for source in (sources if is_several else [sources])]

    def name(self, source: Any) -> str:
        """Content is named after itself, so that different documents have different URIs in any process."""
        if isinstance(source, Node):
            source = source.xml.encode()
        if isinstance(source, str | os.PathLike):
            return os.fsdecode(source)
        import hashlib

        quads = as_nquads(source)
        content = as_bytes(source) if quads is None else quads
        name = f"bytes-{hashlib.sha256(content).hexdigest()[:24]}{'' if quads is None else '.nq'}"
        self.sources = [*self.sources, (name, content)]
        return name


def as_bytes(content: object) -> bytes:
    """Text gets a byte-order mark, which outranks whatever encoding it declares."""
    if isinstance(content, str):
        return content.removeprefix("\ufeff").encode("utf-8-sig")
    if isinstance(content, bytes | bytearray | memoryview):
        return bytes(content)
    raise TypeError(f"expected a path, a URL or bytes, not {type(content).__name__}")
