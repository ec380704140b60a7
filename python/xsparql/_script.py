"""Scripts and mappings, and the functions that make jobs of them."""

import os
import re
from collections.abc import Iterable
from typing import Any, Unpack

from . import _native
from ._functions import Functions, declarations
from ._job import Job
from ._settings import Place, Plan, Settings, Source


class Recipe:
    """How to compile something, in this process or in another."""

    def __init__(
        self,
        method: str,
        arguments: tuple[Any, ...],
        plan: Plan,
        functions: Functions | None = None,
        alignment: Iterable[str] = (),
    ) -> None:
        self.method, self.arguments, self.plan = method, arguments, plan
        self.functions, self.alignment = dict(functions or {}), list(alignment)
        self.compiled: dict[tuple[int, int] | None, _native.Script] = {}

    def compile(self, shard: tuple[int, int] | None) -> _native.Script:
        if shard not in self.compiled:
            if shard is not None and not 0 <= shard[0] < shard[1]:
                raise ValueError(f"a shard is (index, count), with the index counted from 0, not {shard}")
            functions = list(declarations(self.functions))
            compiler = _native.Compiler(_native.Options(self.plan), functions, self.alignment, shard)
            self.compiled[shard] = getattr(compiler, self.method)(*self.arguments)
        return self.compiled[shard]

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "compiled": {}}


class Script:
    """A script or SPARQL query that is compiled once, to be run any number of times and from any thread.

    `script` is a path, or the text itself. A `str` is a path only if it is a file name that ends in `.xsparql`, `.xq`,
    `.xqy`, `.xquery`, `.rq` or `.sparql`. `functions` has callables by name, as `{namespace}local` or as an IRI.
    `mappings` are the files of an alignment, by which its SPARQL is rewritten. `base` resolves its relative IRIs.
    `settings` apply to compiling it and to each of its runs.
    """

    def __init__(
        self,
        script: Place,
        *,
        functions: Functions | None = None,
        mappings: Source | Iterable[Source] = (),
        base: str | None = None,
        **settings: Unpack[Settings],
    ) -> None:
        plan = Plan().with_settings(settings)
        alignment = plan.names(mappings)
        method = "file" if is_path(script) else "text"
        self._recipe = Recipe(method, (os.fspath(script), base), plan, functions, alignment)
        self._recipe.compile(plan.shard)

    def run(self, **settings: Unpack[Settings]) -> Job:
        """A job with these settings. Variables and sources add to the script's own, and the others replace them."""
        return Job(self._recipe, self._recipe.plan.with_settings(settings))


def is_path(script: Place) -> bool:
    if not isinstance(script, str):
        return True
    has_suffix = script.endswith((".xsparql", ".xq", ".xqy", ".xquery", ".rq", ".sparql"))
    return has_suffix and (not re.search(r"[\s$]", script) or os.path.isfile(script))


def run(
    script: Place,
    *,
    functions: Functions | None = None,
    mappings: Source | Iterable[Source] = (),
    base: str | None = None,
    **settings: Unpack[Settings],
) -> Job:
    """Compiles a script as `Script` does. It runs when the job is asked for a result."""
    return Script(script, functions=functions, mappings=mappings, base=base, **settings).run()


def r2rml(mapping: Source | Iterable[Source], *, base: str | None = None, **settings: Unpack[Settings]) -> Job:
    """Compiles an R2RML mapping, in one or more documents, for the database `db`."""
    plan = Plan().with_settings(settings)
    return Job(Recipe("r2rml", (plan.names(mapping), base), plan), plan)


def direct(
    *, base: str, include: str | Iterable[str] = (), exclude: str | Iterable[str] = (), **settings: Unpack[Settings]
) -> Job:
    """Compiles the Direct Mapping of the database `db`. `include` and `exclude` are patterns for names of tables."""
    patterns = [[given] if isinstance(given, str) else list(given) for given in (include, exclude)]
    plan = Plan().with_settings(settings)
    return Job(Recipe("direct", (base, *patterns), plan), plan)
