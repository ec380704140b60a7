//! Warnings for a script that finds nothing because a name is nearly right.

use itertools::Itertools;

use super::Evaluator;
use crate::error::{Code, Error};
use crate::model::item::quoted;
use crate::model::name::Fingerprint;
use crate::model::types::{NameTest, NodeTest};
use crate::model::{Atomic, Axis, Item, Map, Node, NodeKind, QName, RowSource, Sequence, namespace};
use crate::plan::{Clause, ExprKind, Program, Step};

const HEADINGS_SHOWN: usize = 6;

impl Evaluator<'_> {
    /// Follows up a step that found nothing from a node. In a tree without namespaces, that takes one test.
    #[inline]
    pub(super) fn hint_at_namespace(&self, from: &Node, step: &Step) {
        if let NodeTest::Named(kind, NameTest::Exact(wanted)) = &step.test
            && (from.tree_has_namespaces() || !wanted.namespace().is_empty())
        {
            self.look_for_namesake(from, step, *kind, wanted);
        }
    }

    fn look_for_namesake(&self, from: &Node, step: &Step, kind: NodeKind, wanted: &QName) {
        let is_namesake = |name: &QName| name.local() == wanted.local() && name != wanted;
        let Some(file) = &from.origin().file else { return };
        let key = || (file.clone(), wanted.fingerprint());
        if !from.names_in_tree().iter().any(is_namesake) || self.checked_names.borrow().contains(&key()) {
            return;
        }
        let namesake = |node: Node| node.name().filter(|name| node.kind() == kind && is_namesake(name)).cloned();
        let Some(actual) = from.axis(step.axis).find_map(namesake) else { return };
        self.checked_names.borrow_mut().insert(key());
        let (root, is_wanted) = (from.root(), |node: Node| step.test.matches(&node));
        let is_used = root.axis(Axis::DescendantOrSelf).any(|node| node.attributes().any(is_wanted) || is_wanted(node));
        if !is_used && !has_step_to(self.run.program, &actual) {
            // The files of a collection are alike, so one of them stands for all.
            let topic = format!("{kind:?} {wanted} {} {}", wanted.namespace(), actual.namespace());
            self.run.sources.run.warnings.add_on_topic(topic, namespace_warning(file, kind, wanted, &actual));
        }
    }

    /// Follows up a key that is not in a row of a table.
    pub(super) fn hint_at_heading(&self, row: &Map, key: &Item) {
        let Some((source, _)) = row.row() else { return };
        let Some(wanted) = key.as_str() else { return self.hint_at_numeric_heading(source, key) };
        let headings = || source.keys().iter().filter_map(Atomic::as_str);
        if source.keys().is_empty() || source.column_for(wanted).is_some() {
            return;
        }
        if self.checked_names.borrow_mut().insert((source.file.clone(), Fingerprint::of("", wanted))) {
            let others = match headings().find(|heading| letters(heading).eq(letters(wanted))) {
                Some(heading) => format!("but one named {}", quoted(heading)),
                None => format!("and its header starts {}", headings().take(HEADINGS_SHOWN).map(quoted).join(", ")),
            };
            self.warn(format!("{} has no column {}, {others}", source.file, quoted(wanted)));
        }
    }

    /// A heading is a string, even if it is a year.
    fn hint_at_numeric_heading(&self, source: &RowSource, key: &Item) {
        let Some(number) = key.as_atomic().and_then(Atomic::to_i64).map(|number| number.to_string()) else { return };
        if source.column_for(&number).is_some()
            && self.checked_names.borrow_mut().insert((source.file.clone(), Fingerprint::of("", &number)))
        {
            self.warn(format!(
                "{}: the key {number} is a number, and the heading a string; write ?(\"{number}\")",
                source.file
            ));
        }
    }

    #[inline]
    pub(super) fn hint_if_empty(&self, found: &Sequence, from: &Sequence, step: &Step) {
        if found.is_empty() {
            from.as_slice()
                .unwrap_or_default()
                .iter()
                .filter_map(Item::as_node)
                .for_each(|node| self.hint_at_namespace(node, step));
        }
    }
}

/// A prefixed name where there is nothing to take a step from was probably meant as an IRI.
#[cold]
pub(super) fn hint_at_iri(error: Error, steps: &[Step]) -> Error {
    match steps {
        [Step { axis: Axis::Child, test: NodeTest::Named(_, NameTest::Exact(name)), .. }]
            if error.has_code(Code::XPDY0002) && !name.prefix().is_empty() =>
        {
            error.with_help(format!(
                "outside patterns and templates, `{name}` is a path; the IRI is `xsparql:expand(\"{name}\")`"
            ))
        }
        _ => error,
    }
}

fn letters(name: &str) -> impl Iterator<Item = char> {
    name.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase)
}

/// A script that has a step to the other name knows of both.
fn has_step_to(program: &Program, name: &QName) -> bool {
    let leads_to = |steps: &[Step]| {
        steps.iter().any(|step| matches!(&step.test, NodeTest::Named(_, NameTest::Exact(other)) if other == name))
    };
    let mut found = false;
    program.descend(&mut |expression| {
        found |= match &*expression.kind {
            ExprKind::Path(_, steps) => leads_to(steps),
            ExprKind::Flwor(flwor) => flwor
                .clauses
                .iter()
                .any(|clause| matches!(clause, Clause::Stream(_, stream) if leads_to(&stream.steps))),
            _ => false,
        }
    });
    found
}

fn namespace_warning(file: &str, kind: NodeKind, wanted: &QName, actual: &QName) -> String {
    let (at, local, uri) = (if kind == NodeKind::Attribute { "@" } else { "" }, actual.local(), actual.namespace());
    let place = if uri.is_empty() { "no namespace".to_owned() } else { format!("the namespace {uri}") };
    let advice = match actual.prefix().as_str() {
        _ if uri.is_empty() => format!("write `{at}Q{{}}{local}`"),
        _ if uri == namespace::XML => format!("write `{at}{actual}`"),
        _ if !wanted.prefix().is_empty() && wanted.namespace() != namespace::XML => {
            let prefix = wanted.prefix();
            format!("`{prefix}:` stands for {}, so declare it as `prefix {prefix}: <{uri}>`", wanted.namespace())
        }
        "" if !wanted.namespace().is_empty() => {
            format!(
                "the default is {}, so change it to `declare default element namespace \"{uri}\";`",
                wanted.namespace()
            )
        }
        "" => format!("add `declare default element namespace \"{uri}\";`"),
        prefix => format!("add `prefix {prefix}: <{uri}>` and write `{at}{actual}`"),
    };
    format!(
        "`{at}{wanted}` finds nothing in {file}, where `{at}{local}` is in {place}; {advice}, or write `{at}*:{local}`"
    )
}
