"""Queries an endpoint that holds samples/library/authors.ttl. The arguments are its URL and its token."""

import sys
from typing import Any

from rdflib import FOAF, Graph, Literal, URIRef, Variable
from rdflib.plugins.stores.sparqlstore import SPARQLStore
from SPARQLWrapper import GET, JSON, POST, POSTDIRECTLY, URLENCODED, XML, SPARQLWrapper
from SPARQLWrapper.SPARQLExceptions import QueryBadFormed

URL, TOKEN = sys.argv[1:]
KAFKA = URIRef("http://example.org/author/kafka")
NAMES = f"SELECT ?name {{ [] a <{FOAF.Person}> ; <{FOAF.name}> ?name }} ORDER BY ?name"


def ask(query: str, result_format: str = JSON, method: str = GET, encoding: str = URLENCODED) -> Any:
    client = SPARQLWrapper(URL, returnFormat=result_format)
    client.setCredentials("anyone", TOKEN)
    client.setMethod(method)
    client.setRequestMethod(encoding)
    client.setQuery(query)
    return client.queryAndConvert()


for method, encoding in [(GET, URLENCODED), (POST, URLENCODED), (POST, POSTDIRECTLY)]:
    rows = ask(NAMES, JSON, method, encoding)["results"]["bindings"]
    assert [row["name"]["value"] for row in rows] == ["Franz Kafka", "Mary Shelley"], rows
assert len(ask(NAMES, XML).getElementsByTagName("result")) == 2
assert ask("ASK { FILTER('é' = '\\u00e9') }")["boolean"] is True
assert len(ask("CONSTRUCT WHERE { ?s ?p ?o }", XML)) == 12
try:
    ask("SELECT {")
except QueryBadFormed as refusal:
    assert "XPST0003" in str(refusal), refusal
else:
    raise AssertionError("a malformed query was answered")

graph = Graph(SPARQLStore(URL, auth=("anyone", TOKEN)))
assert len(graph) == 12
assert graph.value(KAFKA, FOAF.name) == Literal("Franz Kafka")
assert [str(row[Variable("name")]) for row in graph.query(NAMES).bindings] == ["Franz Kafka", "Mary Shelley"]
