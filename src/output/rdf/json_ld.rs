//! JSON-LD, which oxigraph writes.

use std::io::{self, Write};
use std::str::FromStr;

use oxrdf::{GraphName, NamedNode, NamedOrBlankNode, Quad, Term};
use oxrdfio::{JsonLdProfileSet, RdfFormat, RdfSerializer, WriterQuadSerializer};

use crate::error::{Code, Result, error};
use crate::output::unwritable;
use crate::serialize::QuadLine;

pub struct JsonLdWriter<W: Write> {
    serializer: WriterQuadSerializer<W>,
}

impl<W: Write> JsonLdWriter<W> {
    pub fn new(writer: W) -> Self {
        let format = RdfFormat::JsonLd { profile: JsonLdProfileSet::empty() };
        Self { serializer: RdfSerializer::from_format(format).for_writer(writer) }
    }

    pub fn write(&mut self, line: QuadLine<'_>) -> Result<()> {
        let quad = Quad {
            subject: resource(line.subject)?,
            predicate: NamedNode::new_unchecked(line.predicate.trim_matches(['<', '>'])),
            object: term(line.object)?,
            graph_name: if line.graph.is_empty() { GraphName::DefaultGraph } else { resource(line.graph)?.into() },
        };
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
