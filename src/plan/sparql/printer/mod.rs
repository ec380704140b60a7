//! Prints algebra as standard SPARQL: on one line for an endpoint, or indented and abbreviated for people.

mod endpoint;
mod expression;
mod pattern;
mod prefixes;
mod readable;
mod term;

use std::collections::BTreeSet;

use oxrdf::Term;
use rustc_hash::FxHashMap;
use spargebra::algebra::Expression;

pub use self::endpoint::{BRANCH, BatchFrame, QueryWriter, Restricted, why_unsendable};
pub use self::prefixes::Prefixes;
pub use self::readable::ReadableQuery;
pub use self::term::remote_name;
use super::shape::{self, SelectParts};
use crate::plan::sparql::OrderCondition;
use crate::sources::rdf::GraphIri;

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Layout {
    #[default]
    OneLine,
    /// Each triple pattern and each clause has a line, `rdf:type` is `a`, and no parentheses are doubled.
    Indented,
}

/// The values of a script's variables, which are written into the query in their place.
#[derive(Clone, Default)]
struct OuterValues<'a> {
    /// The variables that have several distinct values, and that the part being printed must still range over.
    several: Vec<(&'a str, Vec<&'a Term>)>,
    /// The variables that have one value, or none, in the part being printed.
    fixed: FxHashMap<&'a str, Option<&'a Term>>,
}

#[derive(Default)]
struct Printer<'a> {
    text: String,
    layout: Layout,
    /// How many braces are open.
    depth: usize,
    /// With prefixes, IRIs are abbreviated, and numbers and booleans are written without quotes.
    prefixes: Option<&'a Prefixes>,
    /// The indexes of the prefixes that the text needs declared.
    used_prefixes: BTreeSet<usize>,
    outer: OuterValues<'a>,
}

impl Printer<'_> {
    fn push(&mut self, text: &str) {
        self.text.push_str(text);
    }

    /// Starts a triple pattern or a clause with these words.
    fn line(&mut self, start: &str) {
        match self.layout {
            _ if self.text.is_empty() => {}
            Layout::OneLine => self.push(" "),
            Layout::Indented => {
                self.push("\n");
                self.text.extend(std::iter::repeat_n("  ", self.depth));
            }
        }
        self.push(start);
    }

    fn braces(&mut self, inside: impl FnOnce(&mut Self)) {
        self.push("{");
        self.depth += 1;
        inside(self);
        self.depth -= 1;
        self.line("}");
    }

    /// Braces that start a line.
    fn block(&mut self, inside: impl FnOnce(&mut Self)) {
        self.line("");
        self.braces(inside);
    }

    fn parentheses(&mut self, inside: impl FnOnce(&mut Self)) {
        self.push("(");
        inside(self);
        self.push(")");
    }

    fn list<T>(&mut self, items: impl IntoIterator<Item = T>, separator: &str, mut print: impl FnMut(&mut Self, T)) {
        for (index, item) in items.into_iter().enumerate() {
            if index > 0 {
                self.push(separator);
            }
            print(self, item);
        }
    }

    /// The columns or keys after a keyword. An item that takes several lines, as `EXISTS` does, ends its last line.
    fn items<T>(&mut self, items: impl IntoIterator<Item = T>, mut print: impl FnMut(&mut Self, T)) {
        let mut previous = self.text.len();
        for item in items {
            if self.text[previous..].contains('\n') {
                self.line("");
            } else {
                self.push(" ");
            }
            previous = self.text.len();
            print(self, item);
        }
    }

    /// A SELECT. Each of `computed` is a further column, with the name of its variable.
    fn select(&mut self, parts: &SelectParts, computed: &[(&Expression, String)], graphs: &[GraphIri]) {
        self.line(if parts.distinct { "SELECT DISTINCT" } else { "SELECT" });
        self.projection(parts.variables.iter().map(|name| name.as_str()));
        self.items(computed, |this, (value, name)| this.named(|this| this.expression(value), name));
        self.dataset(graphs);
        self.line("WHERE ");
        // The outer variables range over their values below the grouping, so that an aggregate takes in all of them.
        if shape::is_grouped(parts.body) {
            self.group(parts.body);
        } else {
            self.group_for_each_outer(parts.body);
        }
        self.order_by(&parts.order, |this, key| this.sole_operand(key));
        if let Some(limit) = parts.limit {
            self.line(&format!("LIMIT {limit}"));
        }
        if parts.offset > 0 {
            self.line(&format!("OFFSET {}", parts.offset));
        }
    }

    /// SPARQL has no empty projection, so a constant stands in.
    fn projection<'n>(&mut self, names: impl ExactSizeIterator<Item = &'n str>) {
        if names.len() == 0 {
            self.push(" ");
            self.named(|this| this.push("1"), ".");
        }
        self.items(names, Self::variable);
    }

    /// `(value AS ?name)`.
    fn named(&mut self, value: impl FnOnce(&mut Self), name: &str) {
        self.parentheses(|this| {
            value(this);
            this.push(" AS ");
            this.variable(name);
        });
    }

    fn dataset(&mut self, graphs: &[GraphIri]) {
        for graph in graphs {
            self.line(if graph.is_named { "FROM NAMED " } else { "FROM " });
            self.iri(&graph.iri);
        }
    }

    fn order_by<K>(&mut self, keys: &[OrderCondition<K>], mut print: impl FnMut(&mut Self, &K)) {
        if keys.is_empty() {
            return;
        }
        self.line("ORDER BY");
        self.items(keys, |this, OrderCondition { key, descends }| {
            this.push(if *descends { "DESC" } else { "ASC" });
            this.parentheses(|this| print(this, key));
        });
    }
}
