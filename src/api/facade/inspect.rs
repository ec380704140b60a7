//! What can be told of a script without running it.

use crate::api::explain::explain;
use crate::api::script::Plan;
use crate::api::{Format, Script};
use crate::plan::Program;
use crate::plan::sparql::QueryForm;
use crate::serialize::Method;

/// What a script gives.
pub enum ResultKind<'s> {
    /// The rows of a SELECT query.
    Solutions,
    /// The answer to an ASK query.
    Boolean,
    /// The triples of a CONSTRUCT or DESCRIBE query.
    Graph,
    /// The result of anything but a plain query. Only its first item tells whether it is triples or other items.
    Sequence(Serialization<'s>),
}

/// What a script's text says of how its result is written.
pub struct Serialization<'s>(&'s Program);

impl Script {
    pub(crate) fn result_kind(&self) -> ResultKind<'_> {
        match &self.plan {
            Plan::Program(program) => ResultKind::Sequence(Serialization(program)),
            Plan::Query(query, _) => match query.form {
                QueryForm::Select => ResultKind::Solutions,
                QueryForm::Ask => ResultKind::Boolean,
                QueryForm::Construct(_) | QueryForm::Describe(_) => ResultKind::Graph,
            },
        }
    }

    /// The plan in words.
    pub(crate) fn explain(&self) -> String {
        explain(self)
    }
}

impl<'s> Serialization<'s> {
    /// The usual media type of the output method, and the format that is nearest to the method.
    pub fn method(&self) -> (&'static str, Format) {
        match self.0.serialization.method {
            Method::Xml => ("application/xml", Format::Xml),
            Method::Xhtml => ("application/xhtml+xml", Format::Xml),
            Method::Html => ("text/html", Format::Html),
            Method::Json => ("application/json", Format::Json),
            Method::Text | Method::Adaptive => ("text/plain", Format::Text),
        }
    }

    /// The media type that the script declares, or else that of the output method.
    pub fn media_type(&self) -> &'s str {
        self.0.serialization.media_type.as_deref().unwrap_or(self.method().0)
    }

    pub fn encoding(&self) -> &'s str {
        &self.0.serialization.encoding
    }

    /// A guess, which decides whether an empty result is an empty graph.
    pub fn seems_to_give_triples(&self) -> bool {
        self.0.seems_to_give_triples()
    }

    /// Whether a template puts triples into a named graph.
    pub fn names_a_graph(&self) -> bool {
        self.0.names_a_graph()
    }
}
