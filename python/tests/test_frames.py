"""The tables of pandas, Polars and pyarrow as sequences of maps."""

import datetime
import subprocess
import sys
from decimal import Decimal

import numpy
import pandas
import polars
import pyarrow as pa
import pytest

import xsparql
from xsparql import Literal

XSD = "http://www.w3.org/2001/XMLSchema#"
NOON = datetime.datetime(2024, 2, 29, 12, tzinfo=datetime.UTC)


def rows(frame):
    return list(xsparql.run("declare variable $rows external; $rows", variables={"rows": frame}).values())


LIBRARIES = {
    "pyarrow": lambda table: table,
    "polars": polars.from_arrow,
    "pandas on arrow": lambda table: table.to_pandas(types_mapper=pandas.ArrowDtype),
    "pandas": lambda table: table.to_pandas(integer_object_nulls=True),
}


@pytest.mark.parametrize("library", LIBRARIES)
@pytest.mark.parametrize(
    ("kind", "value", "expected"),
    [
        (pa.int64(), 2**53 + 1, 2**53 + 1),
        (pa.uint64(), 2**64 - 1, 2**64 - 1),
        (pa.float32(), 70.22, 70.22),
        (pa.bool_(), False, False),
        (pa.string(), "", ""),
        (pa.dictionary(pa.int8(), pa.string()), "red", "red"),
        (pa.decimal128(30, 2), Decimal("1" * 28 + ".05"), Decimal("1" * 28 + ".05")),
        (pa.binary(), b"\xff", b"\xff"),
        (pa.date32(), NOON.date(), NOON.date()),
        (pa.time64("us"), datetime.time(1, 2, 3, 4), datetime.time(1, 2, 3, 4)),
        (pa.timestamp("us", "Asia/Tokyo"), NOON, NOON),
        (pa.timestamp("ns"), 1, Literal("1970-01-01T00:00:00.000000001", XSD + "dateTime")),
        (pa.duration("ns"), -(90_060 * 10**9 + 1), Literal("-P1DT1H1M0.000000001S", XSD + "dayTimeDuration")),
        (pa.duration("ms"), 0, Literal("PT0S", XSD + "dayTimeDuration")),
        (pa.list_(pa.float32()), [0.1, None], [0.1, None]),
        (pa.list_(pa.timestamp("ns")), [1], [Literal("1970-01-01T00:00:00.000000001", XSD + "dateTime")]),
        (pa.struct({"a": pa.string(), "b": pa.list_(pa.string())}), {"a": None, "b": ["x"]}, {"b": ["x"]}),
        (pa.struct({"a": pa.duration("us")}), {"a": 10**6}, {"a": Literal("PT1S", XSD + "dayTimeDuration")}),
    ],
    ids=str,
)
def test_a_value_keeps_its_type_and_a_null_is_left_out(library, kind, value, expected):
    missing, present = rows(LIBRARIES[library](pa.table({"v": pa.array([None, value], kind)})))
    assert (missing, present) == ({}, {"v": expected})
    assert type(present["v"]) is type(expected)


def test_every_missing_value_is_left_out():
    values = [None, numpy.nan, pandas.NaT, pandas.NA, numpy.timedelta64("NaT"), Decimal("NaN")]
    assert rows(pandas.DataFrame({"v": pandas.Series(values, dtype=object)})) == [{}] * 6
    assert rows(polars.DataFrame({"v": [float("nan"), None]})) == [{}] * 2


def test_the_columns_of_pandas_do_not_change_one_another():
    frame = pandas.DataFrame({"id": [2**62 + 1], "share": [0.5], 7: pandas.array([0.1], dtype="Float32")})
    assert rows(frame) == [{"id": 2**62 + 1, "share": 0.5, 7: 0.1}]
    assert rows(pandas.DataFrame({"month": pandas.period_range("2024-02", periods=1, freq="M")})) == [
        {"month": "2024-02"}
    ]


def test_a_named_index_is_a_column():
    frame = pandas.DataFrame({"id": [7], "name": ["Ann"]})
    assert rows(frame.set_index("id")) == rows(frame.set_index("id", drop=False)) == [{"id": 7, "name": "Ann"}]


def test_rows_become_triples():
    frame = polars.DataFrame({"id": [1, 2], "born": [datetime.date(1883, 7, 3), None]})
    script = "declare variable $t external; for $r in $t construct { <{'urn:' || $r?id}> <urn:born> {$r?born} }"
    text = xsparql.run(script, variables={"t": frame}).text("ntriples")
    assert text == f'<urn:1> <urn:born> "1883-07-03"^^<{XSD}date> .\n'


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (pandas.DataFrame([[1, 2]], columns=["a", "a"]), "2 columns named 'a'"),
        (pandas.DataFrame({("a", "b"): [1]}), "several levels"),
        (pandas.DataFrame({"z": [None, 1j]}, dtype=object), "row 1, column 'z'"),
        (polars.LazyFrame({"a": [1]}), "collect"),
    ],
)
def test_what_has_no_counterpart_is_named(frame, message):
    with pytest.raises((TypeError, ValueError), match=message):
        rows(frame)


@pytest.mark.parametrize(("used", "others"), [("json", "pandas polars pyarrow numpy"), ("polars", "pandas pyarrow")])
def test_no_library_is_imported_unasked(used, others, tmp_path):
    value = "polars.DataFrame({'a': [1]})" if used == "polars" else "[{'a': 1}]"
    code = f"""import sys, xsparql, {used}
print(xsparql.run('declare variable $v external; $v?a', variables={{'v': {value}}}).text().strip())
print([name for name in {others.split()} if name in sys.modules])"""
    assert (
        subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True).stdout == "1\n[]\n"
    )
