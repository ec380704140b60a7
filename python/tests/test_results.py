"""The forms that a result can take."""

import gzip
import itertools
import pickle

import pyoxigraph
import pytest
import rdflib

import xsparql
from xsparql import IRI, BlankNode, Literal, Quad

XSD = "http://www.w3.org/2001/XMLSchema#"
TERMS = """construct { <urn:s> <urn:p> {"007"}^^xsd:int, "a\\nb"@en, "urn:s", <urn:s>, [] }"""
NAMED = "construct { <urn:s> <urn:p> {1} . graph <urn:g> { <urn:s> <urn:p> {2} } }"
MAPPING = b"""prefix rr: <http://www.w3.org/ns/r2rml#>
    [] rr:logicalTable [ rr:tableName "item" ] ; rr:subjectMap [ rr:template "urn:item:{id}" ] ;
       rr:predicateObjectMap [ rr:predicate <urn:name> ; rr:objectMap [ rr:column "name" ] ] ."""


def test_a_sample_gives_what_the_command_line_does(project):
    expected = (project / "tests/samples/lift.out").read_text()
    assert xsparql.run(project / "samples/lift.xsparql").text() == expected
    assert xsparql.run(str(project / "samples/lift.xsparql")).text() == expected


def test_a_file_takes_its_format_from_its_name(tmp_path):
    summary = xsparql.run("construct { <urn:s> <urn:p> {'o'} }").write(tmp_path / "out.nt.gz")
    assert summary == xsparql.Summary(triples=1, skipped=0, warnings=[])
    assert gzip.decompress((tmp_path / "out.nt.gz").read_bytes()) == b'<urn:s> <urn:p> "o" .\n'


def test_quads_keep_their_terms_apart():
    objects = [quad.object for quad in xsparql.run(TERMS).quads()]
    assert objects[:4] == [Literal("007", XSD + "int"), Literal("a\nb", language="en"), Literal("urn:s"), IRI("urn:s")]
    assert isinstance(objects[4], BlankNode)
    assert len(set(objects)) == 5
    assert pickle.loads(pickle.dumps(objects)) == objects
    assert [quad.graph for quad in xsparql.run(NAMED).quads()] == [None, IRI("urn:g")]


def test_quads_are_lazy():
    quads = xsparql.run("for $n in 1 to 999999999999 construct { <urn:s> <urn:p> $n }").quads()
    assert list(itertools.islice(quads, 1)) == [Quad(IRI("urn:s"), IRI("urn:p"), Literal("1", XSD + "integer"))]


def test_rdflib_gets_exact_literals_and_new_blank_nodes():
    graph = xsparql.run(TERMS).to_rdflib()
    assert rdflib.Literal("007", datatype=XSD + "int", normalize=False) in set(graph.objects())
    assert {rdflib.Literal("a\nb", lang="en"), rdflib.Literal("urn:s"), rdflib.URIRef("urn:s")} < set(graph.objects())
    assert len(xsparql.run(TERMS).to_rdflib(graph)) == 6


def test_rdflib_gets_named_graphs_or_a_refusal():
    dataset = xsparql.run(NAMED).to_rdflib()
    assert [value.value for value in dataset.graph(rdflib.URIRef("urn:g")).objects()] == [2]
    assert [value.value for value in dataset.default_graph.objects()] == [1]
    graph = rdflib.Graph()
    with pytest.raises(ValueError, match="urn:g"):
        xsparql.run(NAMED).to_rdflib(graph)
    assert len(graph) == 0


def test_pyoxigraph_gets_named_graphs_and_new_blank_nodes():
    assert list(xsparql.run(NAMED).to_pyoxigraph().named_graphs()) == [pyoxigraph.NamedNode("urn:g")]
    assert len(xsparql.run(TERMS).to_pyoxigraph(xsparql.run(TERMS).to_pyoxigraph())) == 6


def test_a_select_gives_dictionaries():
    rows = xsparql.run("SELECT * { VALUES (?a ?b) { (1 <urn:x>) ('t' UNDEF) } }").values()
    assert list(rows) == [{"a": 1, "b": IRI("urn:x")}, {"a": "t"}]


def test_databases_are_published(database):
    mapped = set(xsparql.r2rml(MAPPING, db=database).quads())
    assert len(mapped) == 100
    assert Quad(IRI("urn:item:7"), IRI("urn:name"), Literal("item 7")) in mapped
    assert len(xsparql.direct(db=database, base="http://example.org/").to_rdflib()) == 500


def test_shards_make_up_the_whole(database):
    shards = [set(xsparql.r2rml(MAPPING, db=database, shard=(index, 4)).quads()) for index in range(4)]
    assert [len(shard) for shard in shards] == [25] * 4
    assert set().union(*shards) == set(xsparql.r2rml(MAPPING, db=database).quads())


def test_skipped_triples_are_warned_of_at_the_callers_line():
    job = xsparql.run("construct { <urn:s> <urn:p> {'x'}^^xsd:date }")
    for ask in [job.text, lambda: list(job.quads())]:
        with pytest.warns(xsparql.Warning, match="xsd:date") as caught:
            ask()
        assert caught[0].filename == __file__


def test_errors_have_code_and_place(tmp_path):
    with pytest.raises(xsparql.Error) as static:
        xsparql.run("let $name := 1\nreturn $nmae")
    error = pickle.loads(pickle.dumps(static.value))
    assert (error.code, error.line, error.column, error.help) == ("XPST0008", 2, 8, "did you mean `$name`?")
    assert str(error).startswith("script:2:8: XPST0008")
    with pytest.raises(xsparql.Error, match="FOAR0001"):
        xsparql.run("1, 1 idiv 0").write(tmp_path / "out.txt")
    assert list(tmp_path.iterdir()) == []


def test_what_came_before_an_error_is_given_first():
    values = xsparql.run("1, 2, error()").values()
    assert [next(values), next(values)] == [1, 2]
    with pytest.raises(xsparql.Error):
        next(values)


@pytest.mark.parametrize(
    "settings, fault",
    [
        ({"inptu": "a"}, TypeError),
        ({"on_invalid": "ignore"}, ValueError),
        ({"shard": (2, 2)}, ValueError),
        ({"threads": 0}, ValueError),
        ({"variables": {"v": object()}}, TypeError),
        ({"variables": {"v": IRI("no iri")}}, ValueError),
    ],
)
def test_wrong_settings_are_refused(settings, fault):
    with pytest.raises(fault):
        xsparql.run("1", **settings).text()
