"""The tables of pandas, Polars and pyarrow, as a `dict` for each row. None of these is imported here.

Their own conversions to Python lose nanoseconds, and give a `float32` digits that it never had. So times are taken as
the integers that they are stored as.
"""

import struct
import sys
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, TypeAlias

from ._foreign import is_instance, native_value
from ._times import NANOSECONDS, duration, time_of_day, timestamp

_Convert: TypeAlias = Callable[[Any], Any]


def rows_of(table: Any) -> Iterator[dict[Any, Any]] | None:
    """The rows without their missing values, if it is a table."""
    if is_instance(table, "pandas", "DataFrame"):
        index = table.index
        named = [(name, index.get_level_values(level)) for level, name in enumerate(index.names) if name is not None]
        # An index may repeat a column.
        series = [*((name, values) for name, values in named if name not in table.columns), *table.items()]
        return _rows(len(table), [(name, _from_pandas(values)) for name, values in series])
    if is_instance(table, "polars", "DataFrame"):
        return _rows(len(table), [(series.name, _from_polars(series)) for series in table.get_columns()])
    if is_instance(table, "polars", "LazyFrame"):
        raise TypeError("a script cannot take a LazyFrame; call its collect() first")
    if is_instance(table, "pyarrow", "Table", "RecordBatch"):
        return _rows(len(table), list(zip(table.schema.names, map(_from_arrow, table.columns), strict=True)))
    return None


def _rows(count: int, columns: list[tuple[Any, list[Any]]]) -> Iterator[dict[Any, Any]]:
    for name, uses in Counter(name for name, _ in columns).items():
        if isinstance(name, tuple):
            raise ValueError(f"the column {name!r} has a name of several levels; give each column one name")
        if uses > 1:
            raise ValueError(f"the frame has {uses} columns named {name!r}")
    return (_cleaned({name: values[row] for name, values in columns}) for row in range(count))


def _cleaned(value: Any) -> Any:
    """Gives `None` for a missing value, and leaves those out of maps at any depth."""
    if type(value) in (str, int, bool):
        return value
    value = native_value(value)
    if isinstance(value, Mapping):
        return {key: each for key, member in value.items() if (each := _cleaned(member)) is not None}
    if type(value) in (list, tuple) or is_instance(value, "numpy", "ndarray"):
        return [_cleaned(member) for member in value]
    if is_instance(value, "pandas", "Period", "Interval"):
        return str(value)
    is_number = isinstance(value, float) or is_instance(value, "decimal", "Decimal")
    return None if is_number and value != value else value


def _from_pandas(series: Any) -> list[Any]:
    if is_instance(series.dtype, "pandas", "ArrowDtype"):
        return _from_arrow(series.array.__arrow_array__())
    if is_instance(series.dtype, "pandas", "CategoricalDtype"):
        categories = _from_pandas(series.array.categories)
        return [None if code < 0 else categories[code] for code in series.array.codes.tolist()]
    # The array gives numpy's own floats, which know their precision.
    return list(series.array if series.dtype.kind == "f" else series)


def _from_polars(series: Any) -> list[Any]:
    stored, convert = _polars_storage(series.dtype)
    return _each(convert, (series if stored == series.dtype else series.cast(stored)).to_list())


def _each(convert: _Convert, values: Iterable[Any]) -> list[Any]:
    return [None if value is None else convert(value) for value in values]


def _polars_storage(dtype: Any) -> tuple[Any, _Convert]:
    """The type to take a column's values in, and what makes each the value that it stands for."""
    polars = sys.modules["polars"]
    match type(dtype).__name__:
        case "Datetime":
            return polars.Int64, lambda count: timestamp(count * NANOSECONDS[dtype.time_unit], bool(dtype.time_zone))
        case "Duration":
            return polars.Int64, lambda count: duration(count * NANOSECONDS[dtype.time_unit])
        case "Time":
            return polars.Int64, time_of_day
        case "Float32":
            return dtype, lambda number: _shortest(number, "f")
        case "Float16":
            return dtype, lambda number: _shortest(number, "e")
        case "List" | "Array":
            inner, convert = _polars_storage(dtype.inner)
            stored = polars.Array(inner, dtype.size) if dtype == polars.Array else polars.List(inner)
            return stored, lambda members: _each(convert, members)
        case "Struct":
            fields = {field.name: _polars_storage(field.dtype) for field in dtype.fields}
            stored = polars.Struct({name: inner for name, (inner, _) in fields.items()})
            return stored, lambda row: {name: fields[name][1](each) for name, each in row.items() if each is not None}
    return dtype, lambda value: value


def _from_arrow(column: Any) -> list[Any]:
    types = sys.modules["pyarrow"].types
    is_plain = any(test(column.type) for test in (types.is_integer, types.is_float64, types.is_string))
    return list(column.to_pylist() if is_plain else map(_from_scalar, column))


def _from_scalar(scalar: Any) -> Any:
    if not scalar.is_valid:
        return None
    match type(scalar).__name__.removesuffix("Scalar"):
        case "Timestamp":
            return timestamp(scalar.value * NANOSECONDS[scalar.type.unit], bool(scalar.type.tz))
        case "Duration":
            return duration(scalar.value * NANOSECONDS[scalar.type.unit])
        case "Time32" | "Time64":
            return time_of_day(scalar.value * NANOSECONDS[scalar.type.unit])
        case "Float":
            return _shortest(scalar.as_py(), "f")
        case "HalfFloat":
            return _shortest(float(scalar.as_py()), "e")
        case "Dictionary":
            return _from_scalar(scalar.value)
        case "Struct":
            return {name: _from_scalar(field) for name, field in scalar.items()}
        case "Map":
            return {_from_scalar(entry[0]): _from_scalar(entry[1]) for entry in scalar.values}
        case "List" | "LargeList" | "FixedSizeList" | "ListView" | "LargeListView":
            return _from_arrow(scalar.values)
    return scalar.as_py()


def _shortest(number: float, code: str) -> float:
    """The number with the fewest digits that is the same in a narrower format of `struct`."""
    for digits in range(1, 10):
        short = float(f"{number:.{digits}g}")
        try:
            if struct.unpack(f"<{code}", struct.pack(f"<{code}", short))[0] == number:
                return short
        except OverflowError:
            continue
    return number
