//! A CONSTRUCT as a rule: the triples that it makes, and those that it reads.

use std::sync::Arc;

use itertools::Itertools;
use oxrdf::BlankNode;
use rustc_hash::{FxHashMap, FxHashSet};
use spargebra::term::TermPattern;

use super::world::{GraphId, Quad, View};
use crate::compile::sparql::{effects, plan_rule};
use crate::error::{Code, Error, Result, SourceMap, error};
use crate::functions::Effects;
use crate::model::with_stack;
use crate::plan::Callee;
use crate::plan::sparql::program::{
    Aggregated, Expression, Link, Operator, Path, Program, Select, Slot, Step, TableSource,
};
use crate::plan::sparql::{QueryForm, QueryPlan, shape};
use crate::sources::rdf::{Id, LocalDataset, Triple, UNBOUND};

pub struct Rule {
    pub plan: QueryPlan,
    pub text: Arc<SourceMap>,
    pub program: Arc<Program>,
    /// The term in each slot that holds a constant.
    pub constants: FxHashMap<Slot, Id>,
    pub view: View,
    pub target: GraphId,
    pub role: Role,
    pub head: Vec<[HeadTerm; 3]>,
    pub reads: Vec<Read>,
    /// The slots whose values need not come from any graph.
    computed: FxHashSet<Slot>,
    /// Something in it that a query may do and a rule may not.
    forbidden: Option<String>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Role {
    /// It does not matter how often a solution comes.
    Rule,
    /// The user's query, or one that is nested in it.
    Query,
}

pub enum HeadTerm {
    Constant(Id),
    /// An index into the solution.
    Column(usize),
    Blank(BlankNode),
    /// A variable that the body does not have.
    Unbound,
}

/// A triple pattern in a rule's body.
#[derive(Clone)]
pub struct Read {
    pub graphs: Vec<GraphId>,
    pub pattern: Triple,
    pub dependence: Dependence,
    /// Whether a solution does not tell which triples it rests on, as with a path.
    pub is_opaque: bool,
    /// The slots that any new solution shares with the new triple that it matches here.
    pub seeds: [Option<Slot>; 3],
    /// If it has none, the pattern beside it through which it reaches such slots.
    pub neighbour: Option<Neighbour>,
}

#[derive(Clone)]
pub struct Neighbour {
    pub pattern: Triple,
    /// For each of its places, the place in the other pattern that has the same variable.
    pub shared: [Option<usize>; 3],
    pub seeds: [Option<Slot>; 3],
}

/// How a rule's result depends on some triples.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Dependence {
    /// More of them can only add to it.
    Positive,
    Negative,
    /// They are counted, or cut off by LIMIT.
    Aggregated,
}

impl Rule {
    pub fn new(
        plan: QueryPlan,
        text: Arc<SourceMap>,
        view: View,
        target: GraphId,
        role: Role,
        terms: &mut LocalDataset,
    ) -> Result<Self> {
        let program = Arc::new(plan_rule(&plan, role == Role::Query));
        let constants = program.constants.iter().map(|(slot, term)| Ok((*slot, terms.intern(term.as_ref())?)));
        let constants = constants.collect::<Result<_>>()?;
        let column = |name: &str| plan.variables.iter().position(|variable| variable == name);
        let mut head_term = |term: &TermPattern| match term {
            TermPattern::Variable(variable) => {
                Ok(column(variable.as_str()).map_or(HeadTerm::Unbound, HeadTerm::Column))
            }
            TermPattern::BlankNode(node) => Ok(HeadTerm::Blank(node.clone())),
            TermPattern::NamedNode(iri) => terms.intern(iri.as_ref().into()).map(HeadTerm::Constant),
            TermPattern::Literal(literal) => terms.intern(literal.as_ref().into()).map(HeadTerm::Constant),
        };
        let mut head = Vec::new();
        if let QueryForm::Construct(template) = &plan.form {
            for triple in template {
                head.push([
                    head_term(&triple.subject)?,
                    head_term(&triple.predicate.clone().into())?,
                    head_term(&triple.object)?,
                ]);
            }
        }
        let certain = shape::certain(&plan.clause.algebra).into_iter().filter_map(column);
        let seeds = certain.map(|column| program.root.columns[column]).collect_vec();
        let place =
            PlaceInBody { graphs: &[view.default], dependence: Dependence::Positive, is_opaque: false, seeds: &seeds };
        let (reads, computed, forbidden) = Default::default();
        let mut rule = Self {
            plan,
            text,
            program: program.clone(),
            constants,
            view,
            target,
            role,
            head,
            reads,
            computed,
            forbidden,
        };
        rule.select(&program.root, place);
        Ok(rule)
    }

    /// Rules may come with the data, so they get no access to files or the environment. And they are run many times over.
    pub fn check(&self) -> Result<()> {
        if let Some(error) = &self.plan.clause.unknown_function {
            return Err(self.text.locate(error.clone()));
        }
        match &self.forbidden {
            Some(what) => Err(self.locate(error!(Code::Rules, "a rule cannot use {what}"))),
            None => Ok(()),
        }
    }

    /// A variable of the head that the body does not have, which is most likely misspelt.
    pub fn stray_variable(&self) -> Option<&str> {
        let QueryForm::Construct(template) = &self.plan.form else { return None };
        let is_known = |name: &&str| self.plan.variables.iter().any(|variable| variable == name);
        template.iter().flat_map(shape::triple_variables).find(|name| !is_known(name))
    }

    pub fn place(&self) -> String {
        self.text.place(self.plan.span).unwrap_or_default()
    }

    pub fn locate(&self, error: Error) -> Error {
        self.text.locate(error.at(self.plan.span))
    }

    /// Whether a triple of the head can hold a term that no graph has.
    pub fn invents(&self, triple: &[HeadTerm; 3]) -> bool {
        triple.iter().any(|term| match term {
            HeadTerm::Blank(_) => true,
            HeadTerm::Column(column) => {
                self.plan.variables[*column].starts_with('.')
                    || self.computed.contains(&self.program.root.columns[*column])
            }
            HeadTerm::Constant(_) | HeadTerm::Unbound => false,
        })
    }

    /// Whether its solutions are those of its pattern, with no modifier.
    pub fn is_plain(&self) -> bool {
        shape::SelectParts::of(&self.plan.clause.algebra).is_plain()
    }
}

impl Read {
    pub fn may_match(&self, (graph, triple): &Quad) -> bool {
        self.graphs.contains(graph) && may_match(self.pattern, *triple)
    }
}

/// [`UNBOUND`] stands for every term.
pub fn may_equal(a: Id, b: Id) -> bool {
    a == b || a == UNBOUND || b == UNBOUND
}

pub fn may_match(pattern: Triple, triple: Triple) -> bool {
    pattern.into_iter().zip(triple).all(|(wanted, term)| may_equal(wanted, term))
}

impl HeadTerm {
    pub fn constant(&self) -> Id {
        if let Self::Constant(id) = self { *id } else { UNBOUND }
    }
}

/// Where in a body the survey is.
#[derive(Clone, Copy)]
struct PlaceInBody<'a> {
    graphs: &'a [GraphId],
    dependence: Dependence,
    is_opaque: bool,
    /// The slots that every solution binds, unless a match here is no part of the solution.
    seeds: &'a [Slot],
}

impl PlaceInBody<'_> {
    fn under(self, dependence: Dependence) -> Self {
        let is_opaque = self.is_opaque || dependence == Dependence::Aggregated;
        Self { dependence: self.dependence.max(dependence), is_opaque, seeds: &[], ..self }
    }

    fn opaque(self) -> Self {
        Self { is_opaque: true, seeds: &[], ..self }
    }
}

/// The survey of a body.
impl Rule {
    fn select(&mut self, select: &Select, place: PlaceInBody) {
        let place = match (select.offset, select.limit) {
            (0, None) if select.order.is_empty() => place,
            (0, None) => place.opaque(),
            _ => place.under(Dependence::Aggregated),
        };
        self.pipeline(&select.body, place);
        select.order.iter().for_each(|condition| self.value(&condition.key, place));
    }

    fn pipeline(&mut self, pipeline: &[Operator], place: PlaceInBody) {
        pipeline.iter().for_each(|operator| with_stack(|| self.operator(operator, place)));
    }

    fn operator(&mut self, operator: &Operator, place: PlaceInBody) {
        match operator {
            Operator::Match(steps) => steps.iter().for_each(|step| match &step.link {
                Link::Predicate(predicate) => self.read_beside([step.subject, *predicate, step.object], steps, place),
                Link::Path(path) => {
                    // A path of no steps joins each node of the graph to itself.
                    let is_open = [step.subject, step.object].iter().all(|end| !self.constants.contains_key(end));
                    if is_open && may_be_empty(path) && !is_anchored(step, steps) {
                        self.read([None; 3], place.opaque());
                    }
                    self.path(path, place.opaque());
                }
            }),
            Operator::Union(branches) => branches.iter().for_each(|branch| self.pipeline(branch, place)),
            Operator::Optional(pattern) | Operator::Minus { pattern, .. } => {
                self.pipeline(pattern, place.under(Dependence::Negative))
            }
            Operator::Filter(condition) => self.condition(condition, true, place),
            Operator::Bind(assignments) => assignments.iter().for_each(|(slot, value)| {
                let varies =
                    |part: &Expression| matches!(part, Expression::Variable(_) | Expression::SetAggregate { .. });
                let is_computed = match value {
                    Expression::Variable(original) => self.computed.contains(original),
                    _ => value.parts().any(varies),
                };
                self.computed.extend(is_computed.then_some(*slot));
                self.value(value, place);
            }),
            Operator::Graph { name, pattern, .. } => {
                let name = self.constants.get(name).map(|name| self.view.aliases.get(name).unwrap_or(name));
                let named = self.view.named.iter().filter(|(known, _)| name.is_none_or(|name| name == *known));
                let graphs = named.map(|(_, graph)| *graph).collect_vec();
                self.pipeline(pattern, PlaceInBody { graphs: &graphs, ..place });
            }
            Operator::Isolate { hidden, pattern } => {
                let seeds = place.seeds.iter().copied().filter(|slot| !hidden.contains(slot)).collect_vec();
                self.pipeline(pattern, PlaceInBody { seeds: &seeds, ..place });
            }
            Operator::Prefetch { pattern, .. } => self.pipeline(pattern, place),
            Operator::Table(table) => match &table.source {
                TableSource::Select(select) => self.select(select, place.opaque()),
                TableSource::Values(_) => {}
            },
            Operator::Group(group) => {
                let place = place.under(Dependence::Aggregated);
                self.pipeline(&group.pattern, place);
                for aggregate in &group.aggregates {
                    self.computed.insert(aggregate.result);
                    if let Aggregated::Values(value) = &aggregate.argument {
                        self.value(value, place);
                    }
                }
            }
            Operator::Service(service) => {
                self.computed.extend(self.program.services[*service].columns.iter().map(|(_, slot)| *slot))
            }
            Operator::Outer | Operator::Candidates { .. } | Operator::ComputedCandidates(_) | Operator::Forget(_) => {}
        }
    }

    fn read(&mut self, slots: [Option<Slot>; 3], PlaceInBody { graphs, dependence, is_opaque, seeds }: PlaceInBody) {
        let pattern = slots.map(|slot| slot.and_then(|slot| self.constants.get(&slot).copied()).unwrap_or(UNBOUND));
        let seeds = slots.map(|slot| slot.filter(|slot| seeds.contains(slot)));
        self.reads.push(Read { graphs: graphs.into(), pattern, dependence, is_opaque, seeds, neighbour: None });
    }

    /// Reads one of the triple patterns that are matched together.
    fn read_beside(&mut self, slots: [Slot; 3], steps: &[Step], place: PlaceInBody) {
        self.read(slots.map(Some), place);
        let neighbour = steps.iter().find_map(|step| {
            let Link::Predicate(predicate) = step.link else { return None };
            let own = [step.subject, predicate, step.object];
            let pattern = own.map(|slot| self.constants.get(&slot).copied().unwrap_or(UNBOUND));
            let shared =
                own.map(|slot| slots.iter().position(|other| *other == slot && !self.constants.contains_key(other)));
            let seeds = own.map(|slot| place.seeds.contains(&slot).then_some(slot));
            (shared != [None; 3] && seeds != [None; 3]).then_some(Neighbour { pattern, shared, seeds })
        });
        if let Some(read) = self.reads.last_mut().filter(|read| read.seeds == [None; 3]) {
            read.neighbour = neighbour;
        }
    }

    fn path(&mut self, path: &Path, place: PlaceInBody) {
        match path {
            Path::Predicate(slot) => self.read([None, Some(*slot), None], place),
            Path::AnyBut(_) => self.read([None; 3], place),
            Path::Inverse(path) | Path::Repeat { path, .. } => self.path(path, place),
            Path::Sequence(first, second) | Path::Alternative(first, second) => {
                self.path(first, place);
                self.path(second, place);
            }
        }
    }

    /// `wanted` is the outcome that lets a solution pass.
    fn condition(&mut self, condition: &Expression, wanted: bool, place: PlaceInBody) {
        with_stack(|| match condition {
            Expression::Not(operand) => self.condition(operand, !wanted, place),
            Expression::And(pair) | Expression::Or(pair) => {
                pair.iter().for_each(|part| self.condition(part, wanted, place))
            }
            Expression::Exists(pattern) if wanted => self.pipeline(pattern, place),
            _ => self.value(condition, place),
        })
    }

    fn value(&mut self, value: &Expression, place: PlaceInBody) {
        for part in value.parts() {
            match part {
                Expression::Exists(pattern) => self.pipeline(pattern, place.under(Dependence::Negative)),
                Expression::SetAggregate { pattern, .. } => self.pipeline(pattern, place.under(Dependence::Aggregated)),
                Expression::AskElsewhere { .. } => {
                    self.forbidden = Some("an ASK with FROM; give the rule a FROM NAMED, and ask with GRAPH".into())
                }
                Expression::XPath(Callee::Builtin(function, _), _)
                    if function.effects.intersects(Effects::READS_OUTSIDE | Effects::LOOKS_UP_FUNCTIONS) =>
                {
                    self.forbidden = Some(format!("{}, which can read files or the environment", function.name));
                }
                Expression::Call(function, arguments)
                    if effects::of_function(function, arguments.len()).contains(Effects::NON_DETERMINISTIC) =>
                {
                    self.forbidden.get_or_insert_with(|| "BNODE, RAND or UUID, which differ each time".to_owned());
                }
                _ => {}
            }
        }
    }
}

/// Whether a triple pattern beside a path binds one of its ends, which is then a node of the graph already.
fn is_anchored(path: &Step, steps: &[Step]) -> bool {
    let triples = steps.iter().filter(|step| matches!(step.link, Link::Predicate(_)));
    triples.flat_map(|step| [step.subject, step.object]).any(|slot| slot == path.subject || slot == path.object)
}

fn may_be_empty(path: &Path) -> bool {
    match path {
        Path::Predicate(_) | Path::AnyBut(_) => false,
        Path::Repeat { may_skip: true, .. } => true,
        Path::Inverse(path) | Path::Repeat { path, .. } => may_be_empty(path),
        Path::Sequence(first, second) => may_be_empty(first) && may_be_empty(second),
        Path::Alternative(first, second) => may_be_empty(first) || may_be_empty(second),
    }
}
