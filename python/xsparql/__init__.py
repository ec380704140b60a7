"""XSPARQL, R2RML and the Direct Mapping: read XML, RDF and databases, and write validated RDF or XML.

>>> import xsparql
>>> xsparql.run("construct { <urn:s> <urn:p> {1 + 1} }").text("ntriples")
'<urn:s> <urn:p> "2"^^<http://www.w3.org/2001/XMLSchema#integer> .\\n'
"""

# Modules that are slow to import and seldom needed are imported where they are used, for the sake of short jobs.
from ._errors import Error, Warning
from ._job import Job, Summary
from ._native import VERSION
from ._script import Script, direct, r2rml, run
from ._settings import Dataset, Settings
from ._terms import IRI, BlankNode, Literal, Node, Quad

__version__ = VERSION

__all__ = [
    "IRI",
    "BlankNode",
    "Dataset",
    "Error",
    "Job",
    "Literal",
    "Node",
    "Quad",
    "Script",
    "Settings",
    "Summary",
    "Warning",
    "direct",
    "r2rml",
    "run",
]
