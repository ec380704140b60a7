//! Graph patterns as rules.

use std::collections::BTreeMap;

use itertools::Itertools;
use oxrdf::Term;
use rustc_hash::FxHashMap;

use super::{NULL, Writer, is_foreign, no_counterpart, term, written};
use crate::error::Result;
use crate::model::with_stack;
use crate::plan::sparql::program::{Link, Operator, Slot, Step, Table, TableSource};
use crate::rules::rule::Rule;
use crate::sources::rdf::UNBOUND;

/// The body of a rule in the making, and the term that it gives each variable.
#[derive(Clone)]
pub struct Branch {
    values: BTreeMap<Slot, Value>,
    /// Which way through unions and tables it took.
    route: String,
    pub body: Vec<String>,
}

#[derive(Clone)]
struct Value {
    term: String,
    may_be_null: bool,
}

impl Branch {
    pub fn value(&self, slot: Slot) -> String {
        self.values.get(&slot).map_or(NULL, |value| &value.term).into()
    }

    /// All that identifies a solution.
    pub fn arguments(&self) -> String {
        self.values.values().map(|value| &value.term).chain([&self.route]).join(", ")
    }

    pub fn with(&self, literals: impl IntoIterator<Item = String>) -> Self {
        Self { body: self.body.iter().cloned().chain(literals).collect(), ..self.clone() }
    }

    fn taking(mut self, way: usize) -> Self {
        self.route = format!("({}, {way})", self.route);
        self
    }

    fn set(mut self, slot: Slot, term: &str) -> Self {
        self.values.insert(slot, Value { term: term.into(), may_be_null: false });
        self
    }

    /// Joins with a term that is not null. An unbound variable joins with anything.
    fn join(self, slot: Slot, term: &str) -> Vec<Self> {
        let Some(known) = self.values.get(&slot) else { return vec![self.set(slot, term)] };
        let equal = self.with((known.term != term).then(|| format!("{} = {term}", known.term)));
        match known.may_be_null {
            true => {
                let unbound = self.with([format!("{} = {NULL}", known.term)]);
                vec![equal.taking(0).set(slot, term), unbound.taking(1).set(slot, term)]
            }
            false => vec![equal],
        }
    }

    fn join_nullable(self, slot: Slot, term: &str) -> Vec<Self> {
        let mut branches = self.with([format!("{term} != {NULL}")]).taking(0).join(slot, term);
        branches.push(self.with([format!("{term} = {NULL}")]).taking(1));
        branches
    }
}

pub struct Translator<'a, 'w> {
    pub writer: &'a mut Writer<'w>,
    pub rule: &'a Rule,
    /// Identifies the rule's named graphs.
    pub number: usize,
    /// The term for the graph that is being matched.
    pub graph: String,
    /// For each slot that the operators so far may give a value that [`is_foreign`], one such value.
    pub foreign: FxHashMap<Slot, Term>,
}

impl Translator<'_, '_> {
    pub fn start(&self) -> Branch {
        Branch { values: BTreeMap::new(), route: "0".into(), body: Vec::new() }
    }

    pub fn variable(&mut self) -> String {
        format!("X{}", self.writer.number())
    }

    /// Defines a predicate that has the solutions of all the branches, and gives the branch that reads it.
    fn unite(&mut self, branches: &[Branch]) -> Branch {
        let name = format!("answer{}", self.writer.number());
        let slots = branches.iter().flat_map(|branch| branch.values.keys().copied()).sorted().dedup().collect_vec();
        for branch in branches {
            let arguments = slots.iter().map(|slot| branch.value(*slot)).chain([branch.route.clone()]).join(", ");
            self.writer.clause(&format!("{name}({arguments})"), &branch.body);
        }
        let may_be_null =
            |slot| branches.iter().any(|branch| branch.values.get(&slot).is_none_or(|value| value.may_be_null));
        let values =
            slots.iter().map(|slot| (*slot, Value { term: format!("V{slot}"), may_be_null: may_be_null(*slot) }));
        let united = Branch { values: values.collect(), route: "Route".into(), body: Vec::new() };
        united.with([if branches.is_empty() {
            "Route = 0, #false".into()
        } else {
            format!("{name}({})", united.arguments())
        }])
    }

    /// Runs a pattern on each solution of `from`, and gives a predicate over what identifies that solution and `tuple`.
    pub fn nested(&mut self, pattern: &[Operator], from: &Branch, tuple: &[Slot]) -> Result<Nested> {
        // The solution is carried along in slots that the pattern does not know.
        let (origin, name) = (self.spare_slot(), format!("matched{}", self.writer.number()));
        let found = self.pipeline(pattern, from.clone().set(origin, &format!("({},)", from.arguments())))?;
        let arguments = [origin].iter().chain(tuple).map(|slot| found.value(*slot)).join(", ");
        self.writer.clause(&format!("{name}({arguments})"), &found.body);
        Ok(Nested { name, origin: format!("({},)", from.arguments()) })
    }

    fn spare_slot(&mut self) -> Slot {
        self.rule.program.width + self.writer.number()
    }

    pub fn pipeline(&mut self, pipeline: &[Operator], from: Branch) -> Result<Branch> {
        pipeline.iter().try_fold(from, |from, operator| {
            let branches = with_stack(|| self.operator(operator, from))?;
            Ok(self.unite(&branches))
        })
    }

    fn operator(&mut self, operator: &Operator, from: Branch) -> Result<Vec<Branch>> {
        Ok(match operator {
            Operator::Outer | Operator::Candidates { .. } | Operator::ComputedCandidates(_) => vec![from],
            Operator::Match(steps) => steps.iter().try_fold(vec![from], |branches, step| self.step(step, branches))?,
            Operator::Union(branches) => {
                let each = branches
                    .iter()
                    .enumerate()
                    .map(|(way, branch)| Ok(self.pipeline(branch, from.clone())?.taking(way)));
                each.collect::<Result<_>>()?
            }
            Operator::Optional(pattern) => {
                let origin = self.spare_slot();
                let identity = format!("({},)", from.arguments());
                let mut found = self.pipeline(pattern, from.clone().set(origin, &identity))?;
                let name = format!("matched{}", self.writer.number());
                self.writer.clause(&format!("{name}({})", found.value(origin)), &found.body);
                found.values.remove(&origin);
                vec![found.taking(0), from.with([format!("not {name}({identity})")]).taking(1)]
            }
            Operator::Minus { pattern, certain, uncertain } => {
                vec![self.minus(pattern, &[&certain[..], uncertain].concat(), from)?]
            }
            Operator::Filter(condition) => self.condition(condition, true, &from)?,
            Operator::Bind(assignments) => vec![assignments.iter().try_fold(from, |from, (slot, value)| {
                let foreign = self.foreign_value(value);
                self.foreign.extend(foreign.map(|term| (*slot, term)));
                let cases = self.value(value, &from)?.into_iter();
                Result::<_>::Ok(
                    self.unite(&cases.flat_map(|(case, value)| case.join_nullable(*slot, &value)).collect_vec()),
                )
            })?],
            Operator::Graph { name, pattern, .. } => vec![self.in_graph(*name, pattern, from)?],
            Operator::Isolate { hidden, pattern } => self.isolate(hidden, pattern, from)?,
            Operator::Table(Table { source: TableSource::Values(rows), columns, .. }) => {
                let cells = rows.iter().flat_map(|row| columns.iter().zip(row));
                let cells = cells.filter_map(|(slot, cell)| Some((*slot, cell.clone()?)));
                self.foreign.extend(cells.filter(|(_, term)| is_foreign(term.as_ref())));
                let row = |(way, cells): (usize, &Vec<Option<Term>>)| {
                    let cells = columns
                        .iter()
                        .zip(cells)
                        .filter_map(|(slot, cell)| Some((*slot, written(cell.as_ref()?.as_ref()))));
                    join_all(from.clone().taking(way), cells)
                };
                rows.iter().enumerate().flat_map(row).collect()
            }
            Operator::Table(_) | Operator::Forget(_) => {
                return Err(no_counterpart("a subquery with modifiers or aggregates"));
            }
            Operator::Group(_) => return Err(no_counterpart("an aggregate over groups")),
            Operator::Service(_) | Operator::Prefetch { .. } => return Err(no_counterpart("SERVICE")),
        })
    }

    /// A constant, the variable that a slot surely has, or else a new one that is yet to be joined with the slot.
    fn place(&mut self, slot: Slot, from: &Branch, joins: &mut Vec<(Slot, String)>) -> String {
        match (self.rule.constants.get(&slot), from.values.get(&slot)) {
            (Some(id), _) => term(self.writer.world, *id),
            (_, Some(value)) if !value.may_be_null => value.term.clone(),
            _ => {
                let variable = self.variable();
                joins.push((slot, variable.clone()));
                variable
            }
        }
    }

    fn step(&mut self, step: &Step, mut branches: Vec<Branch>) -> Result<Vec<Branch>> {
        let Link::Predicate(predicate) = step.link else { return Err(no_counterpart("a property path")) };
        let foreign = self.writer.foreign.get(self.rule.constants.get(&predicate).unwrap_or(&UNBOUND));
        let foreign = foreign.and_then(|id| self.writer.world.terms.term(*id));
        self.foreign.extend(foreign.map(|term| (step.object, term.into_owned())));
        let from = if branches.len() == 1 { branches.remove(0) } else { self.unite(&branches) };
        let mut joins = Vec::new();
        let terms = [step.subject, predicate, step.object].map(|slot| self.place(slot, &from, &mut joins));
        Ok(join_all(from.with([format!("triple({}, {})", self.graph, terms.join(", "))]), joins))
    }

    fn in_graph(&mut self, slot: Slot, pattern: &[Operator], from: Branch) -> Result<Branch> {
        let mut joins = Vec::new();
        let name = match self.rule.constants.get(&slot).and_then(|spelling| self.rule.view.aliases.get(spelling)) {
            Some(name) => term(self.writer.world, *name),
            None => self.place(slot, &from, &mut joins),
        };
        let (graph, variable) = (self.spare_slot(), self.variable());
        let named = from.with([format!("named({}, {name}, {variable})", self.number)]).set(graph, &variable);
        let inside = self.unite(&join_all(named, joins));
        let outer = std::mem::replace(&mut self.graph, inside.value(graph));
        let found = self.pipeline(pattern, inside);
        self.graph = outer;
        found
    }

    fn isolate(&mut self, hidden: &[Slot], pattern: &[Operator], mut from: Branch) -> Result<Vec<Branch>> {
        let moves = hidden.iter().map(|slot| (*slot, self.spare_slot())).collect_vec();
        for (slot, spare) in &moves {
            let value = from.values.remove(slot);
            from.values.extend(value.map(|value| (*spare, value)));
        }
        let found = self.pipeline(pattern, from)?;
        Ok(vec![moves.into_iter().fold(found, |found, (slot, spare)| {
            let value = found.value(spare);
            self.unite(&found.join_nullable(slot, &value))
        })])
    }

    /// A solution goes if one of the pattern agrees with it on the `shared` variables, and both bind one of them.
    fn minus(&mut self, pattern: &[Operator], shared: &[Slot], from: Branch) -> Result<Branch> {
        let (origin, name) = (self.spare_slot(), format!("removed{}", self.writer.number()));
        let identity = format!("({},)", from.arguments());
        let mut apart = from.clone().set(origin, &identity);
        let moves = shared.iter().map(|slot| (*slot, self.spare_slot())).collect_vec();
        for (slot, spare) in &moves {
            let value = apart.values.remove(slot);
            apart.values.extend(value.map(|value| (*spare, value)));
        }
        let found = self.pipeline(pattern, apart)?;
        let pairs = moves.iter().map(|(slot, spare)| (found.value(*slot), found.value(*spare))).collect_vec();
        let clashes =
            pairs.iter().map(|(a, b)| format!("#count {{ 0 : {a} != {b}, {a} != {NULL}, {b} != {NULL} }} = 0"));
        let compatible = found.with(clashes);
        for (a, b) in &pairs {
            let sharing = compatible.with([format!("{a} = {b}, {a} != {NULL}")]);
            self.writer.clause(&format!("{name}({})", found.value(origin)), &sharing.body);
        }
        Ok(from.with((!pairs.is_empty()).then(|| format!("not {name}({identity})"))))
    }
}

/// The matches of a nested pattern.
pub struct Nested {
    name: String,
    origin: String,
}

impl Nested {
    /// That the solution at hand has a match with these terms.
    pub fn atom(&self, tuple: &[String]) -> String {
        format!("{}({})", self.name, [&self.origin].into_iter().chain(tuple).join(", "))
    }
}

fn join_all(from: Branch, joins: impl IntoIterator<Item = (Slot, String)>) -> Vec<Branch> {
    joins.into_iter().fold(vec![from], |branches, (slot, term)| {
        branches.into_iter().flat_map(|branch| branch.join(slot, &term)).collect()
    })
}
