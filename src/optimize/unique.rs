//! Marks the triples of a mapping that cannot have duplicates, so that they need no place in the set of those written.
//!
//! Guarantee: a marked triple has a subject that its template gives only once, and each other triple of the program
//! differs from it in the start of its subject, in a constant predicate, or in a constant object.

use itertools::Itertools;
use oxrdf::Term;

use super::facts::ProgramFacts;
use crate::plan::{Action, ExprKind, Program, RowPiece, Shape, Template, TermId, TermPlan};

/// What is known of all the triples that one action gives.
struct Pattern<'t> {
    /// The template's index, and the action's within it.
    place: (usize, usize),
    /// What each subject starts with.
    stem: &'t str,
    has_key: bool,
    predicate: Option<&'t Term>,
    object: Option<&'t Term>,
}

pub fn mark_unique_triples(program: &mut Program, _: &ProgramFacts) {
    let Some(mut templates) = templates_of_mapping(program) else { return };
    let patterns = templates.iter().enumerate().flat_map(|(index, template)| patterns(index, template)).collect_vec();
    let by_predicate = patterns.iter().into_group_map_by(|pattern| pattern.predicate);
    let is_unique = |pattern: &&Pattern<'_>| {
        let rivals = [pattern.predicate, None].into_iter().flat_map(|predicate| by_predicate.get(&predicate)).flatten();
        pattern.has_key && pattern.predicate.is_some() && rivals.into_iter().all(|rival| !pattern.may_meet(rival))
    };
    for (template, action) in patterns.iter().filter(is_unique).map(|pattern| pattern.place).collect_vec() {
        if let Action::Emit { is_unique, .. } = &mut templates[template].actions[action] {
            *is_unique = true;
        }
    }
}

/// All the templates of a program whose result is nothing but the plain triples of loops, as a mapping's is.
fn templates_of_mapping(program: &mut Program) -> Option<Vec<&mut Template>> {
    let ExprKind::Sequence(loops) = &mut *program.main.expression.kind else { return None };
    let is_plain = |action: &Action| matches!(action, Action::Evaluate(_) | Action::Emit { .. });
    let mut templates = Vec::new();
    for each in loops {
        let ExprKind::Flwor(flwor) = &mut *each.kind else { return None };
        let ExprKind::Construct(template) = &mut *flwor.body.kind else { return None };
        templates.push(template.actions.iter().all(is_plain).then_some(template)?);
    }
    Some(templates)
}

fn patterns(index: usize, template: &Template) -> impl Iterator<Item = Pattern<'_>> {
    let constant = |id: TermId| template.constant(id).map(|known| &known.term);
    template.actions.iter().enumerate().filter_map(move |(action_index, action)| {
        let Action::Emit { subject, predicate, object, .. } = *action else { return None };
        Some(Pattern {
            place: (index, action_index),
            stem: stem(&template.terms[subject].0),
            has_key: template.key == Some(subject),
            predicate: constant(predicate),
            object: constant(object),
        })
    })
}

fn stem(subject: &TermPlan) -> &str {
    match subject {
        TermPlan::Row(term) => match (&term.shape, term.pieces.first()) {
            (Shape::SafeIri, Some(RowPiece::Text(start))) => start,
            (Shape::BlankNode, _) => "_:",
            _ => "",
        },
        TermPlan::Constant(known) => match &known.term {
            Term::NamedNode(iri) => iri.as_str(),
            _ => "",
        },
        _ => "",
    }
}

impl Pattern<'_> {
    /// For another pattern that may have the same predicate.
    fn may_meet(&self, other: &Self) -> bool {
        self.place != other.place
            && (self.stem.starts_with(other.stem) || other.stem.starts_with(self.stem))
            && self.object.zip(other.object).is_none_or(|(own, theirs)| own == theirs)
    }
}
