"""Python callables as the functions of a script."""

import re
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

from ._values import from_sequence, to_sequence

# For a callable that takes any number.
MOST_ARGUMENTS = 16

Functions = Mapping[str, Callable[..., Any]]


def declarations(functions: Functions) -> Iterator[tuple[str, str, int, Callable[[list[list[Any]]], list[Any]]]]:
    """Each function's namespace and local name, at each of its arities."""
    for name, function in functions.items():
        parts = re.fullmatch(r"Q?\{(.+)\}(.+)", name) or re.fullmatch(r"(.*:.*[#/:]|.+:)([^#/:]+)", name)
        if parts is None:
            raise ValueError(f"the function {name!r} needs a namespace: write '{{namespace}}{name}', or a whole IRI")
        if not callable(function):
            raise TypeError(f"the function {name!r} is not callable")
        for arity in range(MOST_ARGUMENTS + 1):
            if accepts(function, arity):
                yield parts[1], parts[2], arity, partial(call, function)


def accepts(function: Callable[..., Any], arity: int) -> bool:
    import inspect

    try:
        inspect.signature(function).bind(*range(arity))
    except TypeError:
        return False
    except ValueError:
        # Some built-ins do not tell their signature.
        return True
    return True


def call(function: Callable[..., Any], arguments: list[list[Any]]) -> list[Any]:
    return to_sequence(function(*map(from_sequence, arguments)))
