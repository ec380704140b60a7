"""Parquet files of pyarrow and Polars read as those programs read them."""

import datetime
import random
import uuid
from decimal import Decimal

import polars
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import xsparql

# Each atomic value as its type and its text, so that no conversion back to Python can hide a difference.
SHOWN = """
declare function local:shown($item) {
  typeswitch ($item)
  case map(*) return map:merge(map:for-each($item, function($k, $v) { map { string($k): local:shown($v) } }))
  case array(*) return array:for-each($item, local:shown#1)
  case empty-sequence() return ()
  default return substring-after(xsparql:datatype($item), "#") || " " || string(data($item))
};
xsparql:parquet-doc("in") ! local:shown(.)"""

NOON = datetime.datetime(2024, 2, 29, 12)
VALUES = [
    (pa.bool_(), True, "boolean true"),
    (pa.int8(), -128, "integer -128"),
    (pa.int64(), -(2**63), f"integer {-(2**63)}"),
    (pa.uint32(), 2**32 - 1, f"integer {2**32 - 1}"),
    (pa.uint64(), 2**64 - 1, f"integer {2**64 - 1}"),
    (pa.float16(), 0.1, "double 0.1"),
    (pa.float16(), -65504.0, "double -65500"),
    (pa.float32(), 70.22, "double 70.22"),
    (pa.float64(), float("-inf"), "double -INF"),
    (pa.float64(), float("nan"), "double NaN"),
    (pa.decimal128(5, 2), Decimal("-1.50"), "decimal -1.5"),
    (pa.decimal128(38, 37), Decimal("-1." + "7" * 37), "decimal -1." + "7" * 37),
    (pa.decimal256(76, 1), Decimal("-" + "9" * 75 + ".1"), "decimal -" + "9" * 75 + ".1"),
    (pa.string(), "Zoë", "string Zoë"),
    (pa.large_string(), "", "string "),
    (pa.json_(), '{"a": 1}', 'string {"a": 1}'),
    (pa.dictionary(pa.int8(), pa.string()), "red", "string red"),
    (pa.binary(), b"\x00\xff", "hexBinary 00FF"),
    (pa.binary(2), b"ab", "hexBinary 6162"),
    (pa.uuid(), uuid.UUID(int=255).bytes, f"string {uuid.UUID(int=255)}"),
    (pa.date32(), datetime.date(1, 1, 1), "date 0001-01-01"),
    (pa.time32("ms"), 1, "time 00:00:00.001"),
    (pa.time64("ns"), 86_399_999_999_999, "time 23:59:59.999999999"),
    (pa.timestamp("s"), NOON, "dateTime 2024-02-29T12:00:00"),
    (pa.timestamp("us", "Asia/Tokyo"), NOON.replace(tzinfo=datetime.UTC), "dateTime 2024-02-29T12:00:00Z"),
    (pa.timestamp("ns"), -1, "dateTime 1969-12-31T23:59:59.999999999"),
    (pa.duration("s"), 90_061, "dayTimeDuration P1DT1H1M1S"),
    (pa.duration("ms"), -1, "dayTimeDuration -PT0.001S"),
    (pa.list_(pa.duration("ns")), [1, None], ["dayTimeDuration PT0.000000001S", None]),
    (pa.map_(pa.int8(), pa.string()), [(1, "a"), (2, None)], {"1": "string a"}),
    (pa.struct({"a": pa.int8(), "b": pa.list_(pa.int8())}), {"a": None, "b": []}, {"b": []}),
]


def written(table, **options):
    sink = pa.BufferOutputStream()
    pq.write_table(table, sink, **options)
    return sink.getvalue().to_pybytes()


def shown(content):
    return list(xsparql.run(SHOWN, sources={"in": content}).values())


@pytest.mark.parametrize(("kind", "value", "expected"), VALUES, ids=str)
def test_each_type_has_its_value(kind, value, expected):
    assert shown(written(pa.table({"v": pa.array([None, value], kind)}))) == [{}, {"v": expected}]


def test_older_ways_to_store_timestamps_and_decimals():
    moments = pa.array([datetime.datetime(1, 1, 1, 0, 0, 0, 5)], pa.timestamp("us"))
    table = pa.table({"t": moments, "d": pa.array([Decimal("-0.07")], pa.decimal128(9, 2))})
    content = written(table, use_deprecated_int96_timestamps=True, store_decimal_as_integer=True)
    assert shown(content) == [{"t": "dateTime 0001-01-01T00:00:00.000005", "d": "decimal -0.07"}]


def any_type(rng, depth):
    match rng.randrange(4) if depth else 0:
        case 1:
            return pa.list_(any_type(rng, depth - 1))
        case 2:
            return pa.struct({name: any_type(rng, depth - 1) for name in "abc"[: rng.randint(1, 3)]})
        case 3:
            return pa.map_(pa.string(), any_type(rng, depth - 1))
    return rng.choice([pa.int64(), pa.string(), pa.bool_(), pa.float64(), pa.date32()])


def any_value(rng, kind):
    if rng.random() < 0.2:
        return None
    if pa.types.is_map(kind):
        return {key: any_value(rng, kind.item_type) for key in rng.sample("xyz", rng.randrange(4))}
    if pa.types.is_list(kind):
        return [any_value(rng, kind.value_type) for _ in range(rng.randrange(4))]
    if pa.types.is_struct(kind):
        return {field.name: any_value(rng, field.type) for field in kind}
    number = rng.randrange(1, 10**6)
    simple = {pa.string(): str(number), pa.bool_(): number % 2 == 0, pa.date32(): datetime.date.fromordinal(number)}
    return simple.get(kind, number)


def without_nulls(value):
    if isinstance(value, dict):
        return {key: without_nulls(member) for key, member in value.items() if member is not None}
    return [without_nulls(member) for member in value] if isinstance(value, list) else value


@pytest.mark.parametrize("seed", range(36))
def test_nested_values_read_as_pyarrow_reads_them(seed, tmp_path):
    rng, path = random.Random(seed), tmp_path / "in.parquet"
    kinds = {name: any_type(rng, 4) for name in "pqr"}
    table = pa.table({name: pa.array([any_value(rng, kind) for _ in range(600)], kind) for name, kind in kinds.items()})
    compression = ["snappy", "gzip", "brotli", "zstd", "lz4", "none"][seed % 6]
    if seed < 30:
        layout = {"data_page_version": rng.choice(["1.0", "2.0"]), "use_dictionary": rng.random() < 0.5}
        sizes = {"row_group_size": rng.choice([7, 250, 1000]), "data_page_size": 200, "write_batch_size": 16}
        pq.write_table(table, path, compression=compression, write_page_checksum=True, **layout, **sizes)
    else:
        polars.from_arrow(table).write_parquet(path, compression=compression.replace("none", "uncompressed"))
    expected = without_nulls(pq.read_table(path).to_pylist(maps_as_pydicts="strict"))
    assert list(xsparql.run(f"for $row in xsparql:parquet-doc('{path}') return $row").values()) == expected


def test_a_page_with_a_wrong_checksum_is_refused():
    options = {"compression": "none", "write_page_checksum": True, "write_statistics": False}
    with pytest.raises(xsparql.Error, match="damaged"):
        shown(written(pa.table({"v": ["Oslo"]}), **options).replace(b"Oslo", b"Rome"))


def test_the_wide_integers_of_polars(tmp_path):
    signed, unsigned = polars.Series([-(2**100)], dtype=polars.Int128), polars.Series([2**127], dtype=polars.UInt128)
    polars.DataFrame({"i": signed, "u": unsigned}).write_parquet(tmp_path / "in")
    assert shown((tmp_path / "in").read_bytes()) == [{"i": f"integer {-(2**100)}", "u": f"integer {2**127}"}]


@pytest.mark.parametrize("version", ["1.0", "2.0"])
@pytest.mark.parametrize("encoding", ["DELTA_BYTE_ARRAY", "DELTA_LENGTH_BYTE_ARRAY"])
def test_delta_encoded_text_is_read_unless_it_claims_too_many_values(version, encoding):
    options = {
        "data_page_version": version,
        "column_encoding": encoding,
        "use_dictionary": False,
        "compression": "none",
    }
    for count in [1, 2, 33, 129, 130, 1000]:
        texts = [None, *(str(number**3) for number in range(count))]
        rows = shown(written(pa.table({"v": texts}), **options))
        assert rows == [{}, *({"v": f"string {text}"} for text in texts[1:])]
    assert shown(written(pa.table({"v": pa.array([None], pa.string())}), **options)) == [{}]
    # Blocks of 128 in four parts, and then the count.
    content = written(pa.table({"v": list("abcdefghi")}), **options)
    start = content.rindex(b"\x80\x01\x04\x09") + 3
    with pytest.raises(xsparql.Error, match="shorter than stated"):
        shown(content[:start] + b"\xff\xff\xff\xff\x7f" + content[start + 5 :])
