//! The queries that are sent to endpoints, with the values of a script's variables in them.

use itertools::Itertools;
use oxrdf::{Literal, NamedNode, Term};
use spargebra::algebra::{Expression, GraphPattern};

use super::{OuterValues, Printer};
use crate::error::{Code, Result, bail};
use crate::plan::sparql::OrderCondition;
use crate::plan::sparql::shape::SelectParts;
use crate::sources::rdf::GraphIri;

/// The column that tells which branch of a batch a solution is for. No script's variable starts with a dot.
pub const BRANCH: &str = ".branch";

const COUNT: &str = "SELECT (COUNT(*) AS ?count)";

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

    /// The query for how many solutions a clause has, in the column `count`.
    pub fn counting(&self, algebra: &GraphPattern, graphs: &[GraphIri]) -> String {
        self.print(|printer| {
            printer.line(COUNT);
            printer.dataset(graphs);
            printer.line("WHERE ");
            printer.braces(|printer| printer.select(&SelectParts::of(algebra), &[], &[]));
        })
    }

    fn print(&self, query: impl FnOnce(&mut Printer<'a>)) -> String {
        let mut printer = Printer { outer: self.outer.clone(), ..Printer::default() };
        query(&mut printer);
        printer.text
    }
}

/// A pattern that is asked only for the solutions that agree with rows of values for `keys`.
pub struct Restricted<'a> {
    pub writer: &'a QueryWriter<'a>,
    pub pattern: &'a GraphPattern,
    pub columns: &'a [&'a str],
    pub keys: &'a [&'a str],
}

impl Restricted<'_> {
    pub fn for_one(&self, row: &[Term]) -> String {
        self.writer.print(|printer| {
            printer.line("SELECT");
            printer.projection(self.columns.iter().copied());
            self.where_one(printer, row);
        })
    }

    /// The query for how many solutions [`for_one`](Self::for_one) has, in the column `count`.
    pub fn counting(&self, row: &[Term]) -> String {
        self.writer.print(|printer| {
            printer.line(COUNT);
            self.where_one(printer, row);
        })
    }

    fn where_one(&self, printer: &mut Printer<'_>, row: &[Term]) {
        printer.line("WHERE ");
        printer.braces(|printer| self.restrict(printer, row));
    }

    fn restrict(&self, printer: &mut Printer<'_>, row: &[Term]) {
        if !self.keys.is_empty() {
            printer.values(self.keys.iter().copied(), [row.iter().map(Some)]);
        }
        printer.nested_group(self.pattern);
    }

    /// A batch, whose branches are the rows.
    pub fn for_several(&self, rows: &[Vec<Term>]) -> String {
        let numbers = (0..rows.len()).map(|number| Term::from(Literal::from(number as u64))).collect_vec();
        let numbered = rows.iter().zip(&numbers).map(|(row, number)| row.iter().chain([number]).map(Some));
        self.writer.print(|printer| {
            printer.line("SELECT");
            printer.projection([self.columns, &[BRANCH]].concat().into_iter());
            printer.end_batch(rows.len(), &[], |printer| {
                // Virtuoso matches no tagged literal in a table of values that has several rows and columns.
                if rows.iter().flatten().any(|key| matches!(key, Term::Literal(text) if text.language().is_some())) {
                    return printer.list(rows.iter().enumerate(), " UNION ", |printer, (number, row)| {
                        printer.braces(|printer| {
                            self.restrict(printer, row);
                            printer.number_branch(number);
                        });
                    });
                }
                printer.braces(|printer| {
                    printer.values(self.keys.iter().copied().chain([BRANCH]), numbered);
                    printer.nested_group(self.pattern);
                });
            });
        })
    }
}

impl Printer<'_> {
    /// Prints what follows the head of a batch. Its solutions are sorted by branch, and the last is one that belongs to
    /// no branch and has the next number, so that its absence shows a cut.
    fn end_batch(&mut self, count: usize, order: &[OrderCondition<String>], branches: impl FnOnce(&mut Self)) {
        self.line("WHERE ");
        self.braces(|printer| {
            printer.line("");
            branches(printer);
            printer.push(" UNION ");
            printer.braces(|printer| printer.number_branch(count));
        });
        let by_branch = OrderCondition { key: BRANCH, descends: false };
        let keys = order
            .iter()
            .map(|OrderCondition { key, descends }| OrderCondition { key: key.as_str(), descends: *descends });
        self.order_by(&[by_branch].into_iter().chain(keys).collect_vec(), |printer, column| printer.variable(column));
    }

    fn number_branch(&mut self, number: usize) {
        self.line("BIND");
        self.named(|printer| printer.push(&number.to_string()), BRANCH);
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
    pub fn around<'b>(&self, branches: impl ExactSizeIterator<Item = &'b str>) -> String {
        let mut printer = Printer::default();
        printer.line("SELECT *");
        printer.dataset(&self.graphs);
        printer.end_batch(branches.len(), &self.order, |printer| {
            printer.list(branches.enumerate(), " UNION ", |printer, (number, branch)| {
                printer.braces(|printer| {
                    printer.block(|printer| printer.line(branch));
                    printer.number_branch(number);
                });
            });
        });
        printer.text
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
