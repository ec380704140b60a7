"""A run that is ready, and the forms that its result can take."""

import os
import sys
import warnings
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

from . import _foreign, _native
from ._errors import Warning
from ._settings import Place, Plan
from ._terms import Quad
from ._values import from_item, from_quad

if TYPE_CHECKING:
    import pyoxigraph
    import rdflib

    from ._script import Recipe


class _Fields(NamedTuple):
    triples: int
    skipped: int
    warnings: list[str]


class Summary(_Fields):
    """What a run did: the triples that it gave, those that it left out as invalid, and why.

    `skipped_records` counts what `on_bad_input="skip"` left out of the input. It is no member of the tuple, so that a
    summary still unpacks into three names.
    """

    skipped_records: int = 0


class Job:
    """A script or mapping with its inputs. Each method runs it anew, and issues its warnings as `xsparql.Warning`."""

    def __init__(self, recipe: "Recipe", plan: Plan) -> None:
        self._recipe, self._plan = recipe, plan
        recipe.compile(plan.shard)

    @property
    def _script(self) -> _native.Script:
        return self._recipe.compile(self._plan.shard)

    @property
    def _options(self) -> _native.Options:
        return _native.Options(self._plan)

    def bytes(self, format: str | None = None) -> bytes:
        """The result as the command line writes it, in one of its formats."""
        content, summary = self._script.bytes(self._options, format)
        report(summary)
        return content

    def text(self, format: str | None = None, encoding: str = "utf-8") -> str:
        """As `bytes`, decoded. A script that declares another output encoding needs that one."""
        return self.bytes(format).decode(encoding)

    def write(self, path: Place, format: str | None = None) -> Summary:
        """Writes a file, which appears only when it is complete. Its extension gives format and compression."""
        return report(self._script.write(self._options, path, format))

    def quads(self) -> Iterator[Quad]:
        """The distinct quads, as they are made. Dropping the iterator ends the run."""
        for part in parts(self._script.quads(self._options)):
            yield from map(from_quad, part)

    def values(self) -> Iterator[Any]:
        """The items of the result as Python values, as they are made. A SPARQL SELECT gives a `dict` for each row."""
        for part in parts(self._script.values(self._options)):
            yield from map(from_item, part)

    def to_rdflib(self, graph: "rdflib.Graph | None" = None) -> "rdflib.Graph":
        """Adds the quads to a graph. A new one is an `rdflib.Dataset` if any graph is named."""
        return _foreign.to_rdflib(self.quads(), graph)

    def to_pyoxigraph(self, store: "pyoxigraph.Store | None" = None) -> "pyoxigraph.Store":
        """Adds the quads to a store, or to a new one in memory, in one transaction."""
        import tempfile

        import pyoxigraph

        store = pyoxigraph.Store() if store is None else store
        with tempfile.TemporaryDirectory() as folder:
            path = os.path.join(folder, "result.nq")
            self.write(path, "nquads")
            store.load(path=path)
        return store


def parts(stream: _native.Stream) -> Iterator[list[Any]]:
    yield from iter(stream.next_part, None)
    report(stream.summary())


def report(fields: tuple[int, int, list[str], int]) -> Summary:
    summary = Summary(*fields[:3])
    summary.skipped_records = fields[3]
    for warning in summary.warnings:
        warnings.warn(warning, Warning, stacklevel=callers_level())
    return summary


def callers_level() -> int:
    """How far up the stack the first frame outside this package is."""
    level = 1
    while sys._getframe(level).f_globals.get("__package__") == __package__ and sys._getframe(level).f_back:
        level += 1
    return level
