//! A query and its extended dataset as a logic program for clingo.
//!
//! Each operator of a pattern becomes a predicate over the variables so far, where `null` stands for an unbound one.
//! Its last argument tells apart the solutions that are otherwise equal, which keeps them a multiset.

mod expression;
mod pattern;

use itertools::Itertools;
use oxrdf::TermRef;
use oxrdf::vocab::xsd;
use rustc_hash::FxHashMap;

use self::pattern::{Branch, Translator};
use super::Inference;
use super::fixpoint::Fixpoint;
use super::rule::{HeadTerm, Role, Rule};
use super::world::World;
use crate::error::{Code, Error, Result, error};
use crate::eval::sparql::Environment;
use crate::plan::sparql::{QueryForm, QueryPlan};
use crate::sources::rdf::{Id, UNBOUND};

const NULL: &str = "null";

const PRELUDE: &str = "\
% triple(Graph, Subject, Predicate, Object). A term is iri(I), blank(B), string(S), literal(S, TagOrType) or an integer.
#defined triple/4. #defined derived/4. #defined named/3.
triple(G, iri(S), iri(P), O) :- derived(G, iri(S), iri(P), O), O != null.
triple(G, blank(S), iri(P), O) :- derived(G, blank(S), iri(P), O), O != null.";

/// The program's answer sets show `answer` for a SELECT or an ASK, and `result` for a CONSTRUCT.
pub fn translate(query: &QueryPlan, inference: &Inference, environment: Environment) -> Result<String> {
    let (world, query) = World::of_query(inference, environment, query)?;
    let mut lines = vec![PRELUDE.to_owned()];
    for (id, graph) in world.graphs.iter().enumerate() {
        let facts =
            graph.triples().map(|triple| format!("triple({id}, {}).", triple.map(|id| term(&world, id)).join(", ")));
        lines.extend(facts);
    }
    // Which values the rules derive decides whether they can be compared. A service is refused below, unasked.
    let has_service = world.rules.iter().any(|rule| !rule.program.services.is_empty());
    let world = if has_service { world } else { Fixpoint::run(world, environment)?.world };
    let triples = world.graphs.iter().flat_map(|graph| graph.triples());
    let foreign = triples.filter(|triple| world.terms.term(triple[2]).is_some_and(is_foreign));
    let foreign = foreign.flat_map(|[_, predicate, object]| [(predicate, object), (UNBOUND, object)]).collect();
    let mut writer = Writer { world: &world, lines, names: 0, foreign };
    for rule in world.rules.iter().chain(&world.built_in_rules) {
        let place = rule.text.place(rule.plan.span).map(|place| format!("The rule at {}", place.escape_debug()));
        writer.lines.push(format!("\n% {}", place.as_deref().unwrap_or("A merge, or RDFS")));
        writer.rule(rule).map_err(|error| rule.locate(error))?;
    }
    writer.lines.push("\n% The query".into());
    writer.rule(&query).map_err(|error| error.at(query.plan.span))?;
    writer.lines.push(match query.plan.form {
        QueryForm::Construct(_) => format!("result(S, P, O) :- triple({}, S, P, O).\n#show result/3.\n", query.target),
        QueryForm::Select => format!("#show answer/{}.\n", query.plan.variables.len() + 1),
        _ => "#show answer/0.\n".into(),
    });
    Ok(writer.lines.join("\n"))
}

struct Writer<'a> {
    world: &'a World,
    lines: Vec<String>,
    /// How many predicates and variables have been named.
    names: usize,
    /// An object that [`is_foreign`], for each predicate that has one, and under [`UNBOUND`] for any.
    foreign: FxHashMap<Id, Id>,
}

impl Writer<'_> {
    fn number(&mut self) -> usize {
        self.names += 1;
        self.names
    }

    fn clause(&mut self, head: &str, body: &[String]) {
        self.lines.push(if body.is_empty() { format!("{head}.") } else { format!("{head} :- {}.", body.join(", ")) });
    }

    fn rule(&mut self, rule: &Rule) -> Result<()> {
        let (world, root, number) = (self.world, &rule.program.root, self.number());
        if root.offset > 0 || root.limit.is_some() {
            return Err(no_counterpart("LIMIT or OFFSET"));
        }
        for (name, graph) in &rule.view.named {
            self.clause(&format!("named({number}, {}, {graph})", term(world, *name)), &[]);
        }
        let graph = rule.view.default.to_string();
        let mut translator = Translator { writer: self, rule, number, graph, foreign: FxHashMap::default() };
        let start = translator.start();
        let solution = translator.pipeline(&root.body, start)?;
        let columns = root.columns.iter().map(|slot| solution.value(*slot)).collect_vec();
        match rule.plan.form {
            QueryForm::Ask => self.clause("answer", &solution.body),
            QueryForm::Select => {
                let identity = if root.distinct { "0".into() } else { format!("({},)", Branch::arguments(&solution)) };
                self.clause(&format!("answer({})", columns.iter().chain([&identity]).join(", ")), &solution.body);
            }
            QueryForm::Describe(_) => return Err(no_counterpart("DESCRIBE")),
            QueryForm::Construct(_) => {
                // A query makes a blank node for each time that it finds a solution.
                let identity = if rule.role == Role::Query { solution.arguments() } else { columns.join(", ") };
                let head_term = |written: &HeadTerm| match written {
                    HeadTerm::Column(column) => columns[*column].clone(),
                    HeadTerm::Blank(node) => {
                        format!("blank(({number}, {}, {identity}))", quoted(node.as_str()))
                    }
                    HeadTerm::Constant(_) | HeadTerm::Unbound => term(world, written.constant()),
                };
                for triple in &rule.head {
                    self.clause(
                        &format!("derived({}, {})", rule.target, triple.iter().map(head_term).join(", ")),
                        &solution.body,
                    );
                }
            }
        }
        Ok(())
    }
}

fn no_counterpart(what: &str) -> Error {
    error!(Code::Rules, "{what} has no counterpart in the logic program")
}

fn term(world: &World, id: Id) -> String {
    world.terms.term(id).map_or_else(|| NULL.into(), written)
}

fn written(term: TermRef) -> String {
    match term {
        TermRef::NamedNode(iri) => format!("iri({})", quoted(iri.as_str())),
        TermRef::BlankNode(node) => format!("blank({})", quoted(node.as_str())),
        TermRef::Literal(literal) if literal.datatype() == xsd::STRING => {
            format!("string({})", quoted(literal.value()))
        }
        TermRef::Literal(literal) if is_number(term) => literal.value().into(),
        TermRef::Literal(literal) => {
            format!(
                "literal({}, {})",
                quoted(literal.value()),
                quoted(literal.language().unwrap_or(literal.datatype().as_str()))
            )
        }
    }
}

/// Whether it is an integer that clingo has, and would write in the same way.
fn is_number(term: TermRef) -> bool {
    matches!(term, TermRef::Literal(literal) if literal.datatype() == xsd::INTEGER
        && literal.value().parse::<i32>().is_ok_and(|number| number.to_string() == literal.value()))
}

/// Whether it is a value that would not compare and compute in clingo as it does in SPARQL.
fn is_foreign(term: TermRef) -> bool {
    matches!(term, TermRef::Literal(literal) if literal.language().is_none() && literal.datatype() != xsd::STRING)
        && !is_number(term)
}

fn quoted(text: &str) -> String {
    format!("\"{}\"", text.replace('\\', "\\\\").replace('"', "\\\"").replace('\n', "\\n"))
}
