//! Paths that start at a document, and which of them can be moved.

use itertools::Itertools;

use crate::functions::RowFormat;
use crate::model::types::{ItemType, NodeTest, Occurrence, SequenceType};
use crate::model::{AtomicType, NodeKind, Sequence, Text};
use crate::optimize::facts::ProgramFacts;
use crate::optimize::rows::JsonLookups;
use crate::plan::{Callee, Check, CheckMode, Expr, ExprKind, Step};

/// Steps from `doc(name)`, `(doc(a), doc(b))`, `collection(name)` or the input.
pub struct DocumentPath<'e> {
    pub start: &'e Expr,
    pub steps: &'e [Step],
}

impl<'e> DocumentPath<'e> {
    pub fn of(expression: &'e Expr) -> Option<Self> {
        let (start, steps) = match &*expression.kind {
            ExprKind::Path(start, steps) => (start, &steps[..]),
            _ => (expression, &[][..]),
        };
        let path = Self { start, steps };
        let reader = path.reader();
        let is_call = matches!(start.as_standard_call(), Some(("doc" | "collection", [_])));
        (is_call
            || (path.has_several_documents() && !steps.is_empty())
            || matches!(*reader.kind, ExprKind::InitialItem))
        .then_some(path)
    }

    pub fn has_several_documents(&self) -> bool {
        let is_document = |each: &Expr| matches!(each.as_standard_call(), Some(("doc", [_])));
        let base_uri = |call: &'e Expr| match &*call.kind {
            ExprKind::Call(Callee::Builtin(_, statics), _) => statics.base_uri.as_ref(),
            _ => None,
        };
        matches!(&*self.start.kind, ExprKind::Sequence(all) if all.len() > 1 && all.iter().all(is_document) && all.iter().map(base_uri).all_equal())
    }

    /// The expression that reads the document.
    pub fn reader(&self) -> &'e Expr {
        match &*self.start.kind {
            ExprKind::Root(input) => input,
            _ => self.start,
        }
    }

    /// Whether both paths take the same steps, each from its own document.
    pub fn is_like(&self, other: &Self) -> bool {
        let start_alike = match (&*self.start.kind, &*other.start.kind) {
            (ExprKind::Call(Callee::Builtin(ours, here), _), ExprKind::Call(Callee::Builtin(theirs, there), _)) => {
                ours.name == theirs.name && here.base_uri == there.base_uri
            }
            _ => false,
        };
        start_alike && Step::are_plain_and_equal(self.steps, other.steps)
    }

    /// Whether it is sure to have a type, provided that it names a document.
    fn has_type(&self, wanted: &SequenceType) -> bool {
        let (test, occurrence) = match (self.steps.last(), self.start.as_standard_call()) {
            (Some(last), _) => (last.test.clone(), Occurrence::ZeroOrMore),
            (None, Some(("doc", _))) => (NodeTest::Kind(NodeKind::Document), Occurrence::One),
            (None, Some(_)) => (NodeTest::Kind(NodeKind::Document), Occurrence::ZeroOrMore),
            (None, None) => return wanted.is_any(),
        };
        SequenceType { item: ItemType::Node(test), occurrence }.is_subtype_of(wanted)
    }
}

/// A copy of a document path or a call for rows, if it is sure to have the wanted type and if, apart from the name of
/// its file, it means the same in any frame and on every evaluation.
pub fn movable(value: &Expr, wanted: &SequenceType, facts: &ProgramFacts) -> Option<Expr> {
    let is_self_contained = |part: &Expr| {
        let mut binds_variables = false;
        part.descend(&mut |inner| binds_variables |= !inner.bound().is_empty());
        let known = facts.of(part);
        !binds_variables && known.free.is_empty() && known.is_deterministic()
    };
    if let ExprKind::Call(Callee::Builtin(function, _), arguments) = &*value.kind
        && RowFormat::read_by(&function.name).is_some()
    {
        let are_fixed =
            arguments[1..].iter().all(|options| is_self_contained(options) && !facts.of(options).uses_focus());
        return (are_fixed && function.signature.result.is_subtype_of(wanted)).then(|| value.clone());
    }
    if JsonLookups::of(value).is_some() {
        return wanted.is_any().then(|| value.clone());
    }
    let (value, checked) = match &*value.kind {
        ExprKind::Check(inner, check) => (inner, Some(check)),
        _ => (value, None),
    };
    let path = DocumentPath::of(value)?;
    if path.has_several_documents() && (!is_self_contained(path.start) || facts.of(path.start).uses_focus()) {
        return None;
    }
    let types = || checked.map(|check| &check.wanted).into_iter().chain([wanted]);
    let mut predicates = path.steps.iter().flat_map(|step| &step.predicates);
    if !types().all(|wanted| path.has_type(wanted)) || !predicates.all(|each| is_self_contained(&each.test)) {
        return None;
    }
    let mut moved = value.clone();
    // `doc(())` is empty. The check that would have refused it goes, so the name is checked in its place.
    if types().any(|wanted| !wanted.matches(&Sequence::EMPTY))
        && let Some(name) = name_in(&mut moved)
        && !matches!(&*name.kind, ExprKind::Constant(written) if written.len() == 1)
    {
        if checked.is_some_and(|check| check.mode == CheckMode::Treat) {
            return None;
        }
        let wanted = SequenceType::one(ItemType::Atomic(AtomicType::String));
        let check = Check { wanted, mode: CheckMode::Convert, role: "the name of the document".into() };
        name.wrap(|name| ExprKind::Check(name, check));
    }
    Some(moved)
}

/// The name of the file in what [`movable`] gave. The input has no name, and several documents keep theirs.
pub fn name_in(path: &mut Expr) -> Option<&mut Expr> {
    match &mut *path.kind {
        ExprKind::Path(start, _) | ExprKind::Lookup(start, _) => name_in(start),
        ExprKind::Call(_, arguments) => arguments.first_mut(),
        _ => None,
    }
}

/// A document, where it is plain which document an expression reads.
#[derive(Clone, PartialEq)]
pub enum DocumentName {
    Input,
    Written(Text),
    InVariable(usize),
}

impl DocumentName {
    pub fn of(reader: &Expr) -> Option<Self> {
        match (&*reader.kind, reader.as_standard_call()) {
            (ExprKind::InitialItem, _) => Some(Self::Input),
            (_, Some(("doc", [name]))) => match &*name.kind {
                ExprKind::Constant(name) => name.as_single()?.to_text().ok().map(Self::Written),
                ExprKind::Global(index) => Some(Self::InVariable(*index)),
                _ => None,
            },
            _ => None,
        }
    }
}
