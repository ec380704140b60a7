//! Which rule feeds which: the strata, and the cycles that are refused.

use itertools::Itertools;
use petgraph::algo::{astar, kosaraju_scc};
use petgraph::graph::{DiGraph, EdgeReference};
use petgraph::visit::EdgeRef;
use rustc_hash::{FxHashMap, FxHashSet};

use super::rdfs::Vocabulary;
use super::rule::{Dependence, HeadTerm, Read};
use super::world::World;
use crate::error::{Error, Result, code, error};
use crate::sources::rdf::{Id, Triple, UNBOUND};

/// Rules that depend on each other, and on nothing that comes later.
pub struct Stratum {
    pub rules: Vec<usize>,
    pub has_recursive_negation: bool,
}

/// A triple in the head of one rule can match a pattern in the body of another.
struct Feed {
    head: usize,
    dependence: Dependence,
}

/// A predicate, and for `rdf:type` a class. [`UNBOUND`] stands for every one.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Kind {
    predicate: Id,
    class: Id,
}

impl Kind {
    fn of([_, predicate, object]: Triple, vocabulary: Vocabulary) -> Self {
        Self { predicate, class: if predicate == vocabulary.is_a { object } else { UNBOUND } }
    }

    fn overlaps(self, other: Self) -> bool {
        may_equal(self.predicate, other.predicate) && may_equal(self.class, other.class)
    }
}

pub fn may_equal(a: Id, b: Id) -> bool {
    a == b || a == UNBOUND || b == UNBOUND
}

pub fn strata(world: &World) -> Result<Vec<Stratum>> {
    let graph = feeds(world);
    // They come with the last first.
    let components = kosaraju_scc(&graph).into_iter().rev().map(|component| {
        let inner =
            component.iter().flat_map(|rule| graph.edges(*rule)).filter(|edge| component.contains(&edge.target()));
        let mut has_recursive_negation = false;
        for edge in inner {
            let (rule, Feed { head, dependence }) = (&world.rules[edge.source().index()], edge.weight());
            if *dependence == Dependence::Aggregated {
                let error = refusal("an aggregate or a LIMIT depends on its own result", world, &graph, edge);
                return Err(
                    error.with_help("let the aggregate read a predicate or a graph that the cycle does not add to")
                );
            }
            if rule.invents(&rule.head[*head]) {
                let error = refusal("these rules could invent values for ever", world, &graph, edge);
                return Err(error.with_help("no cycle may pass through a triple with a blank node or a computed value"));
            }
            has_recursive_negation |= *dependence == Dependence::Negative;
        }
        Ok(Stratum { rules: component.iter().map(|rule| rule.index()).sorted().collect(), has_recursive_negation })
    });
    components.collect()
}

fn feeds(world: &World) -> DiGraph<(), Feed> {
    let mut graph = DiGraph::new();
    let nodes = world.rules.iter().map(|_| graph.add_node(())).collect_vec();
    let schema = Schema::new(world);
    for (writer, from) in world.rules.iter().zip(&nodes) {
        let copies = world.copies.iter().filter(|(part, _)| *part == writer.target).map(|(_, merge)| *merge);
        let targets = copies.chain([writer.target]).collect_vec();
        for (head, triple) in writer.head.iter().enumerate() {
            let kinds = schema.consequences(triple.each_ref().map(HeadTerm::constant));
            let is_fed = |read: &&Read| {
                read.graphs.iter().any(|graph| targets.contains(graph))
                    && kinds.iter().any(|kind| kind.overlaps(Kind::of(read.pattern, world.vocabulary)))
            };
            for (reader, to) in world.rules.iter().zip(&nodes) {
                if let Some(dependence) = reader.reads.iter().filter(is_fed).map(|read| read.dependence).max() {
                    graph.add_edge(*from, *to, Feed { head, dependence });
                }
            }
        }
    }
    graph
}

/// Lists the shortest cycle through an edge.
fn refusal(reason: &str, world: &World, graph: &DiGraph<(), Feed>, edge: EdgeReference<Feed>) -> Error {
    let (_, back) = astar(graph, edge.target(), |rule| rule == edge.source(), |_| 1, |_| 0).unwrap_or_default();
    let back = back.into_iter().tuple_windows().filter_map(|(from, to)| graph.edges_connecting(from, to).next());
    let steps = [edge].into_iter().chain(back).map(|edge| {
        let [writer, reader] = [edge.source(), edge.target()].map(|rule| &world.rules[rule.index()]);
        let [from, to] = [writer, reader].map(|rule| rule.text.place(rule.plan.span).unwrap_or_default());
        let kind = Kind::of(writer.head[edge.weight().head].each_ref().map(HeadTerm::constant), world.vocabulary);
        let made = match (world.terms.term(kind.class), world.terms.term(kind.predicate)) {
            (Some(class), _) => format!("members of {class}"),
            (None, Some(predicate)) => predicate.to_string(),
            (None, None) => "any predicate".to_owned(),
        };
        format!("\n  {from} makes {made}, which feeds {to}")
    });
    world.rules[edge.source().index()].locate(error!(code::RULES, "{reason}:{}", steps.format("")))
}

/// The RDFS statements that the graphs have or that rules could add, by subject. Absent without entailment.
struct Schema {
    vocabulary: Vocabulary,
    statements: Option<FxHashMap<Id, Vec<Triple>>>,
}

impl Schema {
    fn new(world: &World) -> Self {
        let vocabulary = world.vocabulary;
        if world.entailed.is_empty() || world.rules.is_empty() {
            return Self { vocabulary, statements: None };
        }
        let stated = world.entailed.iter().flat_map(|graph| world.graphs[*graph].triples());
        let mut statements = stated.filter(|triple| vocabulary.is_schema(triple[1])).collect_vec();
        let aliases =
            statements.iter().filter(|[_, link, to]| *link == vocabulary.sub_property && vocabulary.is_schema(*to));
        let aliases: FxHashSet<Id> = aliases.map(|[alias, ..]| *alias).collect();
        for head in world.rules.iter().flat_map(|rule| &rule.head) {
            let [subject, predicate, object] = head.each_ref().map(HeadTerm::constant);
            if vocabulary.is_schema(predicate) {
                statements.push([subject, predicate, object]);
            } else if predicate == UNBOUND || aliases.contains(&predicate) {
                statements.push([subject, UNBOUND, object]);
            }
        }
        let by_subject = statements.into_iter().into_group_map_by(|triple| triple[0]);
        Self { vocabulary, statements: Some(by_subject.into_iter().collect()) }
    }

    /// The kinds of triple that can follow from one, its own among them.
    fn consequences(&self, triple: Triple) -> FxHashSet<Kind> {
        let Vocabulary { is_a, sub_class, sub_property, domain, range } = self.vocabulary;
        let mut found = FxHashSet::default();
        let mut pending = vec![triple];
        while let Some(triple @ [_, predicate, object]) = pending.pop() {
            let kind = Kind::of(triple, self.vocabulary);
            let (true, Some(statements)) = (found.insert(kind), &self.statements) else { continue };
            let about = |subject: Id, links: [Id; 2]| {
                let candidates = match subject {
                    UNBOUND => statements.values().collect_vec(),
                    _ => [subject, UNBOUND].iter().filter_map(|subject| statements.get(subject)).collect(),
                };
                let is_link = move |triple: &&Triple| links.iter().any(|link| may_equal(triple[1], *link));
                candidates.into_iter().flatten().filter(is_link).map(|triple| triple[2])
            };
            pending.extend(about(predicate, [sub_property; 2]).map(|property| [UNBOUND, property, object]));
            pending.extend(about(predicate, [domain, range]).map(|class| [UNBOUND, is_a, class]));
            match predicate {
                _ if predicate == is_a => {
                    pending.extend(about(object, [sub_class; 2]).map(|class| [UNBOUND, is_a, class]))
                }
                _ if predicate == sub_property => pending.push([UNBOUND, object, UNBOUND]),
                _ if self.vocabulary.is_schema(predicate) => pending.push([UNBOUND, is_a, object]),
                _ => {}
            }
        }
        found
    }
}
