//! Which rule feeds which: the strata, and the cycles that are refused.

use std::collections::BTreeSet;

use itertools::Itertools;
use petgraph::algo::{astar, kosaraju_scc};
use petgraph::graph::{DiGraph, EdgeReference};
use petgraph::visit::EdgeRef;
use rustc_hash::{FxHashMap, FxHashSet};

use super::rdfs::Vocabulary;
use super::rule::{Dependence, HeadTerm, Read, may_equal};
use super::world::{GraphId, World};
use crate::error::{Code, Error, Result, error};
use crate::sources::rdf::{Id, Triple, UNBOUND};

/// Rules that depend on each other, and on nothing that comes later.
pub struct Stratum {
    pub rules: Vec<usize>,
    pub has_recursive_negation: bool,
}

/// A triple in the head of one rule can match a pattern in the body of another.
struct Feed {
    head: usize,
    /// What RDFS makes of the triple, if the pattern matches only that.
    implied: Option<Kind>,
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

    fn describe(self, world: &World) -> String {
        match (world.terms.term(self.class), world.terms.term(self.predicate)) {
            (Some(class), _) => format!("members of {class}"),
            (None, Some(predicate)) => predicate.to_string(),
            (None, None) => "any predicate".to_owned(),
        }
    }

    fn overlaps(self, other: Self) -> bool {
        may_equal(self.predicate, other.predicate) && may_equal(self.class, other.class)
    }
}

pub fn strata(world: &World) -> Result<Vec<Stratum>> {
    let graph = feeds(world);
    // They come with the last first.
    let components = kosaraju_scc(&graph).into_iter().rev().map(|component| {
        let inner =
            component.iter().flat_map(|rule| graph.edges(*rule)).filter(|edge| component.contains(&edge.target()));
        let mut has_recursive_negation = false;
        for edge in inner {
            let (rule, Feed { head, dependence, .. }) = (&world.rules[edge.source().index()], edge.weight());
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
    let mut schemas = FxHashMap::default();
    for (writer, from) in world.rules.iter().zip(&nodes) {
        let copies = world.copies.iter().filter(|(part, _)| *part == writer.target).map(|(_, merge)| *merge);
        let targets = copies.chain([writer.target]).collect_vec();
        for (head, triple) in writer.head.iter().enumerate() {
            let triple = triple.each_ref().map(HeadTerm::constant);
            let made = Kind::of(triple, world.vocabulary);
            let follows =
                |id: &GraphId| schemas.entry(*id).or_insert_with(|| Schema::new(world, *id)).consequences(triple);
            let kinds = targets.iter().map(follows).collect_vec();
            let is_fed = |read: &&Read| {
                let read_kinds = targets.iter().zip(&kinds).filter(|(id, _)| read.graphs.contains(id));
                read_kinds
                    .flat_map(|(_, kinds)| kinds)
                    .any(|kind| kind.overlaps(Kind::of(read.pattern, world.vocabulary)))
            };
            for (reader, to) in world.rules.iter().zip(&nodes) {
                if let Some(read) = reader.reads.iter().filter(is_fed).max_by_key(|read| read.dependence) {
                    let implied = Some(Kind::of(read.pattern, world.vocabulary)).filter(|kind| !kind.overlaps(made));
                    graph.add_edge(*from, *to, Feed { head, implied, dependence: read.dependence });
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
        let [from, to] = [writer, reader].map(|rule| rule.place());
        let kind = Kind::of(writer.head[edge.weight().head].each_ref().map(HeadTerm::constant), world.vocabulary);
        let implied = edge.weight().implied.map(|kind| format!(", and so by RDFS {}", kind.describe(world)));
        format!("\n  {from} makes {}{}, which feeds {to}", kind.describe(world), implied.unwrap_or_default())
    });
    world.rules[edge.source().index()].locate(error!(Code::Rules, "{reason}:{}", steps.format("")))
}

/// The RDFS statements that a graph has or that rules could add, by subject. Absent without entailment.
struct Schema {
    vocabulary: Vocabulary,
    statements: Option<FxHashMap<Id, Vec<Triple>>>,
}

impl Schema {
    fn new(world: &World, graph: GraphId) -> Self {
        let vocabulary = world.vocabulary;
        if !world.entailed.contains(&graph) {
            return Self { vocabulary, statements: None };
        }
        let mut links = Self::links(&[], vocabulary);
        loop {
            let statements = Self::statements(world, graph, &links);
            let more = Self::links(&statements, vocabulary);
            if more == links {
                let by_subject = statements.into_iter().into_group_map_by(|triple| triple[0]);
                return Self { vocabulary, statements: Some(by_subject.into_iter().collect()) };
            }
            links = more;
        }
    }

    /// Each predicate of the schema, with itself and with each property that may be under it.
    fn links(statements: &[Triple], vocabulary: Vocabulary) -> BTreeSet<(Id, Id)> {
        let under = statements.iter().filter(|triple| triple[1] == vocabulary.sub_property);
        let under = under.map(|[lower, _, upper]| (*upper, *lower)).into_group_map();
        let (mut links, mut pending) = (BTreeSet::new(), vocabulary.schema().map(|link| (link, link)).to_vec());
        while let Some((link, property)) = pending.pop() {
            if links.insert((link, property)) {
                let lower = [property, UNBOUND].into_iter().filter_map(|upper| under.get(&upper)).flatten();
                pending.extend(lower.map(|lower| (link, *lower)));
            }
        }
        links
    }

    /// The triples of a graph and of the heads that add to it, as the statements that they may amount to.
    fn statements(world: &World, graph: GraphId, links: &BTreeSet<(Id, Id)>) -> Vec<Triple> {
        let by_property: FxHashMap<_, _> =
            links.iter().map(|(link, property)| (*property, *link)).into_group_map().into_iter().collect();
        let writers =
            world.rules.iter().filter(|rule| rule.target == graph || world.copies.contains(&(rule.target, graph)));
        let heads = writers.flat_map(|rule| &rule.head).map(|head| head.each_ref().map(HeadTerm::constant));
        let (schema, mut statements) = (world.vocabulary.schema(), Vec::new());
        for [subject, predicate, object] in world.graphs[graph].triples().chain(heads) {
            let links = match predicate {
                UNBOUND => &schema[..],
                _ => by_property.get(&predicate).map_or(&[][..], Vec::as_slice),
            };
            statements.extend(links.iter().map(|link| [subject, *link, object]));
        }
        // RDFS itself makes triples with these predicates, and which is not known here.
        let is_open = |(link, property): &&(Id, Id)| {
            link != property && (*property == UNBOUND || world.vocabulary.contains(*property))
        };
        statements.extend(links.iter().filter(is_open).map(|(link, _)| [UNBOUND, *link, UNBOUND]));
        statements
    }

    /// The kinds of triple that can follow from one, its own among them.
    fn consequences(&self, triple: Triple) -> FxHashSet<Kind> {
        let Vocabulary { is_a, sub_class, sub_property, domain, range } = self.vocabulary;
        let (mut found, mut seen) = (FxHashSet::default(), FxHashSet::default());
        let mut pending = vec![triple];
        while let Some(triple @ [_, predicate, object]) = pending.pop() {
            found.insert(Kind::of(triple, self.vocabulary));
            let (true, Some(statements)) = (seen.insert((predicate, object)), &self.statements) else { continue };
            let about = |subject: Id, links: [Id; 2]| {
                let candidates = match subject {
                    UNBOUND => statements.values().collect_vec(),
                    _ => [subject, UNBOUND].iter().filter_map(|subject| statements.get(subject)).collect(),
                };
                let is_link = move |triple: &&Triple| links.contains(&triple[1]);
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
