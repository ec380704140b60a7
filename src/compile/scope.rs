//! Variables in scope, and the slots they get.

use super::Compiler;
use crate::error::{Code, Result, Span, error};
use crate::model::{QName, Text};
use crate::plan::sql::SqlPlan;
use crate::plan::{Body, Expr, ExprKind, Slot};
use crate::syntax::xquery::ast;

/// Namespace for the variables that only the compiler can name.
const HIDDEN: &str = "\0";

#[derive(Default)]
pub struct Frame {
    /// Later variables hide earlier ones.
    pub scope: Vec<(QName, Slot)>,
    pub slots: usize,
    pub names: Vec<(Slot, QName)>,
    /// Pairs of a slot in the enclosing frame and its copy in this one.
    pub captures: Vec<(Slot, Slot)>,
    /// The SQL clauses in scope. One with `*` gains a variable whenever another column is used.
    pub sql_clauses: Vec<(SqlPlan, Vec<Slot>)>,
    /// The blank node labels of the outermost template that no `for` separates from here.
    pub labels: Option<Vec<(Text, Slot)>>,
    /// Whether the focus here is that of the whole run.
    pub has_initial_focus: bool,
}

impl Frame {
    pub fn new_slot(&mut self) -> Slot {
        self.slots += 1;
        self.slots - 1
    }

    fn find(&mut self, name: &QName) -> Option<Slot> {
        self.scope.iter().rev().find(|(known, _)| known == name).map(|&(_, slot)| slot)
    }

    fn star_column(&mut self, name: &QName, span: Span) -> Option<Slot> {
        let mut clauses = self.sql_clauses.iter_mut().rev().filter(|_| name.namespace().is_empty());
        let (column, slots) =
            clauses.find_map(|(plan, slots)| Some((plan.bind_star_column(name.local(), span)?, slots)))?;
        if column == slots.len() {
            slots.push(self.slots);
            self.slots += 1;
        }
        slots.get(column).copied()
    }
}

/// The variable in which a SPARQL clause leaves its dataset.
pub fn dataset_variable() -> QName {
    QName::new("", HIDDEN, "dataset")
}

/// Looks in the innermost frame and then outwards, capturing what is found there.
fn search(frames: &mut [Frame], find: &mut dyn FnMut(&mut Frame) -> Option<Slot>) -> Option<Slot> {
    let (frame, enclosing) = frames.split_last_mut()?;
    if let Some(slot) = find(frame) {
        return Some(slot);
    }
    let outer = search(enclosing, find)?;
    let known = frame.captures.iter().find(|(captured, _)| *captured == outer).map(|&(_, copy)| copy);
    Some(known.unwrap_or_else(|| {
        let copy = frame.new_slot();
        frame.captures.push((outer, copy));
        copy
    }))
}

impl Compiler {
    pub(super) fn frame(&mut self) -> &mut Frame {
        if self.frames.is_empty() {
            self.frames.push(Frame::default());
        }
        let innermost = self.frames.len() - 1;
        &mut self.frames[innermost]
    }

    /// Compiles in a frame of its own, and gives the captures too.
    pub(super) fn in_frame(
        &mut self,
        has_initial_focus: bool,
        compile: impl FnOnce(&mut Self) -> Result<Expr>,
    ) -> Result<(Body, Vec<(Slot, Slot)>)> {
        self.frames.push(Frame { has_initial_focus, ..Frame::default() });
        let expression = compile(self)?;
        let frame = self.frames.pop().unwrap_or_default();
        Ok((Body { expression, slots: frame.slots, names: frame.names }, frame.captures))
    }

    /// Compiles something whose variables go out of scope after it.
    pub(super) fn scoped<T>(&mut self, compile: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let known = self.frame().scope.len();
        let compiled = compile(self);
        self.frame().scope.truncate(known);
        compiled
    }

    /// Compiles an expression that has a focus of its own.
    pub(super) fn focused(&mut self, written: &ast::Expr) -> Result<Expr> {
        let had_initial_focus = std::mem::take(&mut self.frame().has_initial_focus);
        let compiled = self.expression(written);
        self.frame().has_initial_focus = had_initial_focus;
        compiled
    }

    pub(super) fn context_item(&mut self, span: Span) -> Expr {
        Expr::new(if self.frame().has_initial_focus { ExprKind::InitialItem } else { ExprKind::ContextItem }, span)
    }

    pub(super) fn bind(&mut self, name: QName) -> Slot {
        let slot = self.frame().new_slot();
        if name.namespace() != HIDDEN {
            self.frame().names.push((slot, name.clone()));
        }
        self.frame().scope.push((name, slot));
        slot
    }

    pub(super) fn declare(&mut self, name: &ast::Name) -> Result<Slot> {
        Ok(self.bind(self.plain_name(name)?))
    }

    pub(super) fn find_variable(&mut self, name: &QName, span: Span) -> Option<Expr> {
        let global = |compiler: &Self| {
            let mut variables = compiler.visible().filter(|declared| declared.arity.is_none());
            variables
                .find(|declared| declared.name == *name && Some(declared.index) != compiler.initializing)
                .map(|found| found.index)
        };
        let kind = search(&mut self.frames, &mut |frame| frame.find(name))
            .map(ExprKind::Local)
            .or_else(|| global(self).map(ExprKind::Global))
            .or_else(|| search(&mut self.frames, &mut |frame| frame.star_column(name, span)).map(ExprKind::Local))?;
        Some(Expr::new(kind, span))
    }

    pub(super) fn variable(&mut self, name: &QName, span: Span) -> Result<Expr> {
        self.find_variable(name, span).ok_or_else(|| {
            let locals = self.frames.iter().flat_map(|frame| &frame.scope).map(|(known, _)| known);
            let globals = self.visible().filter(|declared| declared.arity.is_none()).map(|declared| &declared.name);
            let known = locals.chain(globals).filter(|known| known.namespace() != HIDDEN && *known != name);
            let error = error!(Code::XPST0008, "the variable `${name}` is not declared").at(span);
            match self.unprojected.contains(name.local()) {
                true => error.with_help(format!(
                    "a SPARQL clause binds only the variables after its `for`; add `${name}` there"
                )),
                false => error.suggesting(&format!("${name}"), known.map(|known| format!("${known}"))),
            }
        })
    }
}
