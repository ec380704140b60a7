"""Variables, sources in memory and custom functions."""

import datetime
from decimal import Decimal

import numpy
import pandas
import pyoxigraph
import pytest
import rdflib

import xsparql
from xsparql import IRI, Literal, Node, Quad

ECHO = "declare variable $v external; $v"
OBJECTS = "for $o where { ?s <urn:p> $o } return $o"


def values(script, **settings):
    return list(xsparql.run(script, **settings).values())


@pytest.mark.parametrize(
    "value",
    [
        "text",
        True,
        -(2**63),
        10**30,
        0.5,
        Decimal("0.10"),
        datetime.date(2024, 2, 29),
        datetime.datetime(2024, 2, 29, 1, 2, 3, 456, datetime.UTC),
        b"\0\xff",
        IRI("urn:a"),
        Literal("chat", language="fr"),
        Literal("2024-02-29+01:00", "http://www.w3.org/2001/XMLSchema#date"),
        Quad(IRI("urn:s"), IRI("urn:p"), Literal("o"), IRI("urn:g")),
        {"one": [1], "none": None, "nested": {"list": [[], 2]}},
    ],
)
def test_a_value_comes_back_as_it_went_in(value):
    [result] = values(ECHO, variables={"v": value})
    assert (result, type(result)) == (value, type(value))


def test_text_is_untyped_and_a_list_is_a_sequence():
    script = "declare variable $n as xs:integer external; declare variable $all external; $n + sum($all)"
    assert values(script, variables={"n": "1", "all": [2, Decimal("0.5")]}) == [Decimal("3.5")]
    assert values(ECHO, variables={"v": None}) == []


def test_other_libraries_terms_are_terms():
    given = [rdflib.URIRef("urn:a"), pyoxigraph.NamedNode("urn:b"), rdflib.Literal("x", lang="en")]
    assert values(ECHO, variables={"v": given}) == [IRI("urn:a"), IRI("urn:b"), Literal("x", language="en")]
    triple = pyoxigraph.Quad(*[pyoxigraph.NamedNode("urn:a")] * 3)
    assert values(ECHO, variables={"v": [triple, bytearray(b"a")]}) == [Quad(*[IRI("urn:a")] * 3), b"a"]


def test_map_keys_are_not_merged():
    with pytest.raises(ValueError, match="keys"):
        values("map { 1: 'a', true(): 'b' }")


def test_documents_come_from_memory():
    latin = '<?xml version="1.0" encoding="ISO-8859-1"?><a>é</a>'
    assert values("string(/a)", input=latin.encode("latin-1")) == ["é"]
    assert values("string(doc('in.xml'))", sources={"in.xml": latin}) == ["é"]
    assert values("string(/a)", input=Node("<a>é</a>")) == ["é"]
    [node] = values("declare variable $d external; $d//b", variables={"d": Node("<a><b>x<c/></b></a>")})
    assert (node, node.xml) == ("x", "<b>x<c/></b>")


def test_graphs_come_from_memory():
    turtle = b"<urn:s> <urn:p> 1 ."
    store = pyoxigraph.Store()
    store.load(turtle, pyoxigraph.RdfFormat.TURTLE)
    dataset = rdflib.Dataset()
    dataset.default_graph.parse(data=turtle)
    for data in [
        turtle,
        [turtle],
        {"a": turtle}.values(),
        rdflib.Graph().parse(data=turtle),
        dataset,
        store,
        xsparql.Dataset(data=turtle),
    ]:
        assert values(OBJECTS, data=data) == [1]
    assert values("for $o from <urn:g> where { ?s ?p $o } return $o", graphs={"urn:g": turtle}) == [1]


def test_a_script_is_run_again_with_other_settings():
    script = xsparql.Script(
        "declare variable $a external; declare variable $b external; $a || $b", variables={"a": "x"}
    )
    assert [script.run(variables={"b": n}).text() for n in range(2)] == ["x0", "x1"]


def test_functions_take_and_give_python_values(database):
    functions = {
        "{urn:my}upper": str.upper,
        "http://example.org/f#twice": lambda number, times=2: number * times,
        "urn:my:kinds": lambda *arguments: [type(argument).__name__ for argument in arguments],
    }
    script = """prefix f: <http://example.org/f#> prefix my: <urn:my:>
        for id, name, price, added from item where id = 3
        return (Q{urn:my}upper($name), Q{urn:my}upper(<a>x</a>), f:twice($id), f:twice($id, 3),
                my:kinds($price, $added, (), (1, 2)))"""
    expected = ["ITEM 3", "X", 6, 9, "Decimal", "date", "NoneType", "list"]
    assert values(script, functions=functions, db=database) == expected


def test_a_function_is_called_from_many_threads():
    document = b"<all>" + b"".join(b"<r>%d</r>" % n for n in range(20_000)) + b"</all>"
    functions = {"{urn:my}f": lambda record: 2 * int(record)}
    doubled = values("for $r in /all/r return Q{urn:my}f($r)", input=document, threads=3, functions=functions)
    assert doubled == list(range(0, 40_000, 2))


def test_a_functions_exception_is_the_cause():
    with pytest.raises(xsparql.Error, match="ZeroDivisionError") as caught:
        values("\n Q{urn:my}f()", functions={"{urn:my}f": lambda: 1 / 0})
    assert (caught.value.code, caught.value.line) == ("XSPF0001", 2)
    assert isinstance(caught.value.__cause__, ZeroDivisionError)
    with pytest.raises(ValueError, match="namespace"):
        xsparql.run("1", functions={"f": len})


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        (numpy.bool_(True), [True]),
        (numpy.uint64(2**64 - 1), [2**64 - 1]),
        (numpy.float32(0.1), [0.1]),
        (numpy.array(7), [7]),
        (numpy.datetime64("2024-02-29"), [datetime.date(2024, 2, 29)]),
        (numpy.datetime64("2024-02-29T10:30"), [datetime.datetime(2024, 2, 29, 10, 30)]),
        (numpy.datetime64("NaT"), []),
        (pandas.NaT, []),
        (pandas.Series([1, None, 3], dtype="Int64"), [1, 3]),
        ({"a": pandas.NA}, [{"a": None}]),
    ],
)
def test_numpy_and_pandas_values_convert(value, expected):
    assert values(ECHO, variables={"v": value}) == expected


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("kind", [rdflib.Dataset, rdflib.ConjunctiveGraph])
def test_an_rdflib_dataset_keeps_its_default_graph(kind):
    dataset, node, p = kind(), rdflib.BNode(), rdflib.URIRef("urn:p")
    dataset.add((node, p, rdflib.Literal("a .\nb")))
    dataset.add((node, p, rdflib.Literal("named"), rdflib.URIRef("urn:g")))
    script = "for $o $n where { ?s <urn:p> $o graph <urn:g> { ?s <urn:p> $n } } return ($o, $n)"
    assert values(script, data=dataset) == ["a .\nb", "named"]


def test_databases_have_names_and_tables_can_be_left_out(database):
    assert values("count(for id from shop.item return 1)", db={"shop": database}) == [100]
    with pytest.warns(xsparql.Warning, match="no table"):
        assert list(xsparql.direct(base="http://example.org/", db=database, exclude="it*").quads()) == []


def test_bad_input_may_be_skipped(tmp_path):
    script = "for $d in collection('in/*.xml') construct { <urn:s> <urn:p> {string($d)} }"
    sources = {"in/a.xml": "<a>1</a>", "in/b.xml": "<a>2", "in/c.xml": "<a>3</a>"}
    with pytest.raises(xsparql.Error, match="in/b.xml"):
        xsparql.run(script, sources=sources, on_bad_input="error").text()
    with pytest.warns(xsparql.Warning, match="in/b.xml"):
        summary = xsparql.run(script, sources=sources, on_bad_input="skip").write(tmp_path / "out.nt")
    triples, skipped, _ = summary
    assert (triples, skipped, summary.skipped_records) == (2, 0, 1)
    with pytest.raises(ValueError, match="skip"):
        xsparql.run(script, on_bad_input="ignore").text()


def test_a_base_resolves_the_relative_iris_of_a_script():
    (quad,) = xsparql.run("construct { <{'item/1'}> <urn:p> 1 }", base="http://example.org/").quads()
    assert quad.subject == xsparql.IRI("http://example.org/item/1")
