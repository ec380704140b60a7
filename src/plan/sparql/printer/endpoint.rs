//! The queries that are sent to endpoints, with the values of a script's variables in them.

use itertools::Itertools;
use oxrdf::{NamedNode, Term};
use spargebra::algebra::{Expression, GraphPattern};

use super::{OuterValues, Printer};
use crate::error::{Code, Result, bail};
use crate::plan::sparql::OrderCondition;
use crate::plan::sparql::shape::SelectParts;
use crate::sources::rdf::GraphIri;

/// The column that tells which branch of a batch a solution is for. No script's variable starts with a dot.
pub const BRANCH: &str = ".branch";

/// Prints queries for one set of values of the outer variables.
pub struct QueryWriter<'a> {
    outer: OuterValues<'a>,
}

impl<'a> QueryWriter<'a> {
    /// Takes the name of each outer variable with its items. Fails if an item cannot be written safely.
    pub fn new(variables: impl IntoIterator<Item = (&'a str, &'a [Term])>) -> Result<Self> {
        let mut outer = OuterValues::default();
        for (name, terms) in variables {
            if let Some(problem) = terms.iter().find_map(why_unsendable) {
                bail!(Code::Sparql, "`${name}` holds {problem}, which cannot be sent to an endpoint");
            }
            let distinct = terms.iter().unique().collect_vec();
            if distinct.len() > 1 {
                outer.several.push((name, distinct));
            } else {
                outer.fixed.insert(name, terms.first());
            }
        }
        Ok(Self { outer })
    }

    /// A clause, with the graphs that it reads.
    pub fn clause(&self, algebra: &GraphPattern, graphs: &[GraphIri]) -> String {
        self.print(|printer| printer.select(&SelectParts::of(algebra), &[], graphs))
    }

    /// A clause as a subquery of a batch, unless projecting its sort keys would change what is distinct.
    pub fn branch(&self, algebra: &GraphPattern, graphs: &[GraphIri]) -> Option<(BatchFrame, String)> {
        let parts = SelectParts::of(algebra);
        let is_projected =
            |key: &Expression| matches!(key, Expression::Variable(name) if parts.variables.contains(name));
        if parts.distinct && !parts.order.iter().all(|condition| is_projected(condition.key)) {
            return None;
        }
        let keys = parts.order.iter().enumerate();
        let columns = keys.clone().map(|(index, condition)| (condition.key, key_column(index))).collect_vec();
        let order = keys
            .map(|(index, &OrderCondition { descends, .. })| OrderCondition { key: key_column(index), descends })
            .collect();
        Some((
            BatchFrame { graphs: graphs.to_vec(), order },
            self.print(|printer| printer.select(&parts, &columns, &[])),
        ))
    }

    /// The solutions of a pattern that agree with one of `rows`, which hold values of `keys`.
    pub fn restricted(&self, pattern: &GraphPattern, columns: &[&str], keys: &[&str], rows: &[Vec<Term>]) -> String {
        self.print(|printer| {
            printer.line("SELECT");
            printer.projection(columns.iter().copied());
            printer.line("WHERE ");
            printer.braces(|printer| {
                if !keys.is_empty() {
                    printer.values(keys.iter().copied(), rows.iter().map(|row| row.iter().map(Some)));
                }
                printer.nested_group(pattern);
            });
        })
    }

    fn print(&self, query: impl FnOnce(&mut Printer<'a>)) -> String {
        let mut printer = Printer { outer: self.outer.clone(), ..Printer::default() };
        query(&mut printer);
        printer.text
    }
}

fn key_column(index: usize) -> String {
    format!(".key{index}")
}

/// What goes around several evaluations of a clause to make one query of them.
#[derive(PartialEq, Eq, Hash)]
pub struct BatchFrame {
    graphs: Vec<GraphIri>,
    /// The column of each sort key, and whether it descends. The order within a subquery is lost outside the subquery,
    /// so it is asked for again.
    order: Vec<OrderCondition<String>>,
}

impl BatchFrame {
    /// The query for the solutions of all branches, each with the number of its branch in the column [`BRANCH`].
    pub fn around<'b>(&self, branches: impl Iterator<Item = &'b str>) -> String {
        let mut printer = self.union("SELECT *", branches);
        printer.order_by(&self.order, |printer, column| printer.variable(column));
        printer.text
    }

    /// The query for how many solutions all branches have, in the column `count`.
    pub fn counting<'b>(&self, branches: impl Iterator<Item = &'b str>) -> String {
        self.union("SELECT (COUNT(*) AS ?count)", branches).text
    }

    fn union<'b>(&self, select: &str, branches: impl Iterator<Item = &'b str>) -> Printer<'static> {
        let mut printer = Printer::default();
        printer.line(select);
        printer.dataset(&self.graphs);
        printer.line("WHERE ");
        printer.braces(|printer| {
            printer.line("");
            printer.list(branches.enumerate(), " UNION ", |printer, (number, branch)| {
                printer.braces(|printer| {
                    printer.block(|printer| printer.line(branch));
                    printer.line("BIND");
                    printer.named(|printer| printer.push(&number.to_string()), BRANCH);
                });
            });
        });
        printer
    }
}

/// Why a term cannot be written into a query. The terms that come from XQuery have not been validated.
pub fn why_unsendable(term: &Term) -> Option<String> {
    let bad_iri = |iri: &str| NamedNode::new(iri).is_err().then(|| format!("the invalid IRI `{iri}`"));
    match term {
        Term::BlankNode(_) => Some("a blank node".into()),
        Term::NamedNode(iri) => bad_iri(iri.as_str()),
        Term::Literal(literal) => match literal.language() {
            Some(tag) => {
                oxilangtag::LanguageTag::parse(tag).is_err().then(|| format!("the invalid language tag `{tag}`"))
            }
            None => bad_iri(literal.datatype().as_str()),
        },
    }
}
