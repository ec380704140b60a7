//! What the grammar's rules do, where it takes more than a line.

use super::ast::{
    Declaration, Expr, ExprKind, KindTest, Module, Name, NodeTest, Operator, SequenceType, Setter, SingleType,
};
use crate::error::{Code, Result, Span, error};
use crate::model::types::Occurrence;
use crate::model::{Atomic, Axis, Text};

pub enum Parsed {
    Module(Module),
    SequenceType(SequenceType),
    Expressions(Vec<Expr>),
}

pub fn ncname(name: Name) -> Result<Text> {
    name.as_ncname().cloned().ok_or_else(|| error!(Code::XPST0003, "`{name}` cannot have a prefix here").at(name.span))
}

/// Whether a word is the first of the two that may stand in its place.
pub fn either(word: &Name, [first, second]: [&str; 2]) -> Result<bool> {
    match word.as_ncname() {
        Some(written) if written == first || written == second => Ok(written == first),
        _ => Err(error!(Code::XPST0003, "expected `{first}` or `{second}`, found `{word}`").at(word.span)),
    }
}

pub fn copy_namespaces(preserve: &Name, inherit: &Name) -> Result<Setter> {
    let preserve = either(preserve, ["preserve", "no-preserve"])?;
    Ok(Setter::CopyNamespaces { preserve, inherit: either(inherit, ["inherit", "no-inherit"])? })
}

/// Checks the order of the declarations, which `prefix` and `base` are free of.
pub fn module(declarations: Vec<(Declaration, Span)>, body: Option<Expr>, end: usize) -> Result<Module> {
    let mut reached = 0;
    for (declaration, span) in &declarations {
        let (stage, complaint) = match declaration {
            Declaration::Prefix(..) | Declaration::Base(_) => continue,
            Declaration::Version { .. } => (0, "the version must be declared first"),
            Declaration::Library(..) => (1, "the module must be declared first"),
            Declaration::ContextItem { .. }
            | Declaration::Variable { .. }
            | Declaration::Function { .. }
            | Declaration::Option(..) => (3, ""),
            _ => (2, "this must come before the declarations of variables, functions and options"),
        };
        if stage < reached {
            return Err(error!(Code::XPST0003, "{complaint}").at(*span));
        }
        reached = if stage < 2 { stage + 1 } else { stage };
    }
    match (&body, declarations.iter().any(|(declaration, _)| matches!(declaration, Declaration::Library(..)))) {
        (None, false) => {
            Err(error!(Code::XPST0003, "the script has no expression to evaluate").at(Span::new(end, end)))
        }
        (Some(body), true) => Err(error!(Code::XPST0003, "a library module holds only declarations").at(body.span)),
        _ => Ok(Module { declarations, body }),
    }
}

pub fn single_type(name: Name, occurrence: Option<Occurrence>) -> Result<SingleType> {
    match occurrence {
        None | Some(Occurrence::Optional) => Ok(SingleType { name, allows_empty: occurrence.is_some() }),
        Some(_) => Err(error!(Code::XPST0003, "only `?` can follow this type").at(name.span)),
    }
}

pub fn sequence(start: usize, mut items: Vec<Expr>, end: usize) -> Expr {
    match items.pop() {
        Some(only) if items.is_empty() => only,
        last => Expr::new(start, ExprKind::Sequence(items.into_iter().chain(last).collect()), end),
    }
}

pub fn any_node_step(start: usize, axis: Axis, predicates: Vec<Expr>, end: usize) -> Expr {
    Expr::new(start, ExprKind::Step { axis: Some(axis), test: NodeTest::Kind(KindTest::Any), predicates }, end)
}

/// `left/right`, or `left//right`.
pub fn path(left: Expr, descends: bool, right: Expr) -> Expr {
    let at = left.span.end as usize;
    let any_depth = || any_node_step(at, Axis::DescendantOrSelf, Vec::new(), at + 2);
    let left = if descends { Expr::binary(left, Operator::Path, any_depth()) } else { left };
    Expr::binary(left, Operator::Path, right)
}

pub fn string_literal(text: Text, span: Span) -> Expr {
    Expr { kind: Box::new(ExprKind::Literal(Atomic::string(text))), span }
}

pub fn prepend(first: Expr, rest: Vec<Option<Expr>>) -> Vec<Option<Expr>> {
    std::iter::once(Some(first)).chain(rest).collect()
}
