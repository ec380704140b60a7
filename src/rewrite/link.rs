//! Unfolds the terms that one correspondence defines in the bodies of other correspondences, and refuses recursion.

use std::rc::Rc;

use indexmap::{IndexMap, IndexSet};
use itertools::Itertools;
use oxrdf::Variable;
use spargebra::algebra::GraphPattern;

use super::algebra::{Fresh, each_pattern, union};
use super::branch::{Branch, Nested, Origin, View};
use super::condition::Condition;
use super::containment::{containers, minimize};
use super::definitions::{Definitions, OntologyTerm};
use super::pattern::Rewriter;
use super::read::invalid;
use super::render::{Given, render};
use super::term::Term;
use crate::error::{At, Code, Result, Span, error};
use crate::model::with_stack;

/// A body that would be multiplied out to more branches joins unions instead.
const MOST_PRODUCTS: usize = 16;
/// Each correspondence of a chain can double the size of the next.
const LARGEST_DEFINITION: usize = 2000;

/// An alternative of a correspondence, whose body may still use defined terms.
pub struct Draft {
    pub body: Branch,
    /// A body that is more than a conjunction. Its columns are the variables of `body`.
    pub pattern: Option<(GraphPattern, Vec<Variable>)>,
    pub origin: Origin,
    /// Where the atoms are, if that is known.
    pub spans: Vec<Span>,
}

pub fn link(drafts: Vec<Draft>, describe: &dyn Fn(&OntologyTerm) -> String) -> Result<Definitions> {
    let mut linker =
        Linker { waiting: IndexMap::new(), open: IndexSet::new(), definitions: Definitions::default(), describe };
    let mut unnamed = Vec::new();
    for draft in drafts {
        match draft.body.outputs.first_chunk().and_then(OntologyTerm::of_atom) {
            Some(name) => linker.waiting.entry(name).or_default().push(draft),
            None => unnamed.push(draft),
        }
    }
    linker.waiting.keys().cloned().collect_vec().iter().try_for_each(|name| linker.define(name, Span::default()))?;
    linker.definitions.unnamed = linker.unfold_all(unnamed)?;
    Ok(linker.definitions)
}

pub fn check_size(size: usize, span: Span) -> Result<()> {
    if size > LARGEST_DEFINITION {
        return Err(error!(Code::Limit, "this rule unfolds to more than {LARGEST_DEFINITION} parts").at(span));
    }
    Ok(())
}

struct Linker<'a> {
    waiting: IndexMap<OntologyTerm, Vec<Draft>>,
    /// The terms being defined, each of which uses the next.
    open: IndexSet<OntologyTerm>,
    definitions: Definitions,
    describe: &'a dyn Fn(&OntologyTerm) -> String,
}

impl Linker<'_> {
    fn define(&mut self, name: &OntologyTerm, used_at: Span) -> Result<()> {
        if let Some(first) = self.open.get_index_of(name) {
            let cycle = self.open[first..].iter().chain([name]).map(self.describe).join(" <- ");
            let error = invalid(format!("the rules are recursive: {cycle}"), used_at);
            let variable = if matches!(name, OntologyTerm::Class(_)) { "?s a ?v" } else { "?s ?v ?o" };
            let pass_through =
                format!("CONSTRUCT {{ {variable} }} {{ {variable} FILTER(?v = {}) }}", (self.describe)(name));
            return Err(match first + 1 == self.open.len() {
                true => error.with_help(format!("to keep what the data says with a term, write `{pass_through}`")),
                false => error,
            });
        }
        let Some(drafts) = self.waiting.swap_remove(name) else { return Ok(()) };
        self.open.insert(name.clone());
        let branches = with_stack(|| self.unfold_all(drafts))?;
        self.definitions.named.extend(self.open.pop().map(|name| (name, branches)));
        Ok(())
    }

    fn unfold_all(&mut self, drafts: Vec<Draft>) -> Result<Vec<Branch>> {
        drafts.into_iter().map(|draft| self.unfold(draft)).flatten_ok().collect()
    }

    fn unfold(&mut self, Draft { mut body, pattern, origin, spans }: Draft) -> Result<Vec<Branch>> {
        if let Some((pattern, columns)) = pattern {
            OntologyTerm::all_in(&pattern).iter().try_for_each(|name| self.define(name, origin.span))?;
            let pattern = Rewriter::for_correspondence(&self.definitions).rewrite(pattern, false).at(origin.span)?;
            body.nested.push(nest(pattern, columns));
        }
        body.conditions.push(Condition::NotLiteral(body.outputs[0].clone()));
        body.conditions.push(Condition::IsIri(body.outputs[1].clone()));
        // The terms of a defined atom wait among the outputs, where substitutions reach them.
        let mut defined = Vec::new();
        for (index, atom) in std::mem::take(&mut body.atoms).into_iter().enumerate() {
            let name = OntologyTerm::of_atom(&atom);
            if let Some(name) = &name {
                self.define(name, spans.get(index).copied().unwrap_or(origin.span))?;
            }
            match name.filter(|name| self.definitions.named.contains_key(name)) {
                Some(name) => {
                    defined.push(name);
                    body.outputs.extend(atom);
                }
                None => body.atoms.push(atom),
            }
        }
        let mut branches = vec![body];
        for name in defined.iter().rev() {
            let all = self.definitions.named[name].iter().collect_vec();
            let needed = all.iter().zip(containers(&all)).filter(|(_, container)| container.is_none());
            let definitions = &needed.map(|(branch, _)| *branch).collect_vec();
            branches = match definitions.len() > 1 && branches.len() * definitions.len() > MOST_PRODUCTS {
                true => resolve_last(&branches, &[&as_one(definitions)]),
                false => resolve_last(&branches, definitions),
            };
            branches.iter().try_for_each(|branch| check_size(branch.size(), origin.span))?;
        }
        branches.retain_mut(|branch| branch.simplify().is_ok());
        if !defined.is_empty() {
            branches.iter_mut().for_each(|branch| {
                minimize(branch);
                branch.compact();
            });
        }
        Ok(branches)
    }
}

/// Replaces the atom that the last three outputs stand for by each of its definitions.
fn resolve_last(branches: &[Branch], definitions: &[&Branch]) -> Vec<Branch> {
    let resolve = |(branch, definition): (&Branch, &Branch)| {
        let (mut both, atom) = (branch.product(definition), branch.outputs.len() - 3);
        (atom..atom + 3).try_for_each(|place| both.equate_outputs(place, place + 3)).ok()?;
        both.outputs.truncate(atom);
        Some(both)
    };
    branches.iter().cartesian_product(definitions.iter().copied()).filter_map(resolve).collect()
}

/// The union of the definitions of one term, as a single branch.
fn as_one(definitions: &[&Branch]) -> Branch {
    let mut fresh = Fresh::default();
    let columns = vec![fresh.variable(), fresh.variable(), fresh.variable()];
    let pattern = union(definitions.iter().map(|branch| render(branch, &columns, &Given::default(), &mut fresh)));
    let nested = nest(pattern, columns);
    let origins = definitions.iter().filter_map(|branch| branch.origins.first());
    let origins =
        origins.map(|origin| Origin { alternative: None, ..*origin }).unique_by(|origin| origin.correspondence);
    let (outputs, origins) = (nested.arguments.clone(), origins.collect());
    Branch { outputs, nested: vec![nested], variables: 3, origins, ..Branch::default() }
}

fn nest(mut pattern: GraphPattern, columns: Vec<Variable>) -> Nested {
    let mut size = 0;
    each_pattern(&mut pattern, &mut |part| size += usize::from(matches!(part, GraphPattern::Bgp { .. })));
    let arguments = (0..columns.len()).map(Term::Variable).collect();
    Nested { view: Rc::new(View { pattern, columns, size }), arguments }
}
