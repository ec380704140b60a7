"""Variables, sources in memory and custom functions."""

import datetime
from decimal import Decimal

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
