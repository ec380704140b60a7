//! RDF/XML and JSON-LD, which oxigraph writes.

use std::io::{self, Write};
use std::str::FromStr;

use oxrdf::{GraphName, NamedNode, NamedOrBlankNode, Quad, Term};
use oxrdfio::{RdfFormat, RdfSerializer, WriterQuadSerializer};

use crate::error::{Code, Result, error};
use crate::model::name::{is_name_char, is_name_start};
use crate::output::foreign_xml::{KeepingReturns, character_beyond_xml};
use crate::output::unwritable;
use crate::serialize::QuadLine;

pub struct ForeignWriter<W: Write> {
    serializer: WriterQuadSerializer<KeepingReturns<W>>,
    is_xml: bool,
}

impl<W: Write> ForeignWriter<W> {
    pub fn new(writer: W, format: RdfFormat, prefixes: &[(String, String)]) -> Self {
        let named = prefixes.iter().filter(|(prefix, _)| !prefix.is_empty());
        let serializer = named.fold(RdfSerializer::from_format(format), |serializer, (prefix, namespace)| {
            serializer.clone().with_prefix(prefix, namespace).unwrap_or(serializer)
        });
        let is_xml = format == RdfFormat::RdfXml;
        Self { serializer: serializer.for_writer(KeepingReturns { writer, is_xml }), is_xml }
    }

    pub fn write(&mut self, line: QuadLine<'_>) -> Result<()> {
        let quad = Quad {
            subject: resource(line.subject)?,
            predicate: NamedNode::new_unchecked(line.predicate.trim_matches(['<', '>'])),
            object: term(line.object)?,
            graph_name: if line.graph.is_empty() { GraphName::DefaultGraph } else { resource(line.graph)?.into() },
        };
        if self.is_xml
            && let Some(fault) = beyond_xml(&quad)
        {
            return Err(
                error!(Code::WrongResult, "RDF/XML cannot hold {fault}").with_help("every other RDF format can")
            );
        }
        self.serializer.serialize_quad(&quad).map_err(unwritable)
    }

    pub fn finish(self) -> io::Result<()> {
        let mut writer = self.serializer.finish()?;
        writeln!(writer)?;
        writer.flush()
    }
}

fn term(written: &str) -> Result<Term> {
    Term::from_str(written).map_err(|cause| error!(Code::InvalidTriple, "{written} is not an RDF term: {cause}"))
}

fn resource(written: &str) -> Result<NamedOrBlankNode> {
    term(written)?.try_into().map_err(|_| error!(Code::InvalidTriple, "{written} is a literal"))
}

fn beyond_xml(quad: &Quad) -> Option<String> {
    if !quad.predicate.as_str().chars().rev().take_while(|&c| is_name_char(c)).any(is_name_start) {
        Some(format!("the predicate {}, which does not end in an XML name", quad.predicate))
    } else {
        character_beyond_xml(&quad.object)
    }
}
