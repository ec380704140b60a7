//! Whole queries for people to read.

use spargebra::algebra::GraphPattern;
use spargebra::term::{TermPattern, TriplePattern};

use super::{Layout, Prefixes, Printer};
use crate::plan::sparql::shape::SelectParts;
use crate::sources::rdf::GraphIri;

pub struct ReadableQuery {
    /// A line for each prefix that the body uses.
    pub declarations: String,
    pub body: String,
}

impl ReadableQuery {
    pub fn select(algebra: &GraphPattern, graphs: &[GraphIri], prefixes: &Prefixes) -> Self {
        let parts = SelectParts::of(algebra);
        Self::print(prefixes, |printer| {
            if parts.variables.is_empty() {
                printer.line("SELECT *");
                printer.source(parts.body, graphs);
            } else {
                printer.select(&parts, &[], graphs);
            }
        })
    }

    pub fn ask(algebra: &GraphPattern, graphs: &[GraphIri], prefixes: &Prefixes) -> Self {
        Self::print(prefixes, |printer| {
            printer.line("ASK");
            printer.source(without_projection(algebra), graphs);
        })
    }

    pub fn construct(
        template: &[TriplePattern],
        algebra: &GraphPattern,
        graphs: &[GraphIri],
        prefixes: &Prefixes,
    ) -> Self {
        Self::print(prefixes, |printer| {
            printer.line("CONSTRUCT ");
            printer.braces(|printer| template.iter().for_each(|triple| printer.template_triple(triple)));
            printer.source(without_projection(algebra), graphs);
        })
    }

    fn print(prefixes: &Prefixes, query: impl FnOnce(&mut Printer<'_>)) -> Self {
        let mut printer = Printer { layout: Layout::Indented, prefixes: Some(prefixes), ..Printer::default() };
        query(&mut printer);
        Self { declarations: prefixes.declarations(printer.used_prefixes), body: printer.text + "\n" }
    }
}

/// An ASK or a CONSTRUCT needs a subquery only for solution modifiers that do more than hide variables.
fn without_projection(algebra: &GraphPattern) -> &GraphPattern {
    let parts = SelectParts::of(algebra);
    if parts.is_plain() { parts.body } else { algebra }
}

impl Printer<'_> {
    /// The FROM and WHERE clauses.
    fn source(&mut self, pattern: &GraphPattern, graphs: &[GraphIri]) {
        self.dataset(graphs);
        self.line("WHERE ");
        self.group(pattern);
    }

    fn template_triple(&mut self, triple: &TriplePattern) {
        // In a template, a blank node is no variable: it is made anew for each solution.
        let node = |this: &mut Self, node: &TermPattern| match node {
            TermPattern::BlankNode(node) => this.term(node.as_ref().into()),
            _ => this.node(node),
        };
        self.line("");
        node(self, &triple.subject);
        self.push(" ");
        self.verb(&triple.predicate);
        self.push(" ");
        node(self, &triple.object);
        self.push(" .");
    }
}
