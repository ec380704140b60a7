//! Turns a `for` over the rows of a table, or the members of an array in a JSON file, into a stream.
//!
//! Guarantee: the loop gets the same rows in the same order. A row has no identity and refers to no other row, so
//! nothing that the program does with rows can tell that they were streamed.

use std::sync::Arc;

use super::facts::{ProgramFacts, readers};
use super::sites::walk_clauses;
use crate::functions::{Effects, RowFormat};
use crate::model::{Text, with_stack};
use crate::plan::{Callee, Clause, Documents, Expr, ExprKind, PredicateKind, Program, Repetition, RowCall, Stream};
use crate::sources::xml::Records;

pub fn stream(program: &mut Program, facts: &ProgramFacts) {
    let [of_rows, of_any_file] =
        [Effects::READS_ROWS, Effects::READS_ROWS | Effects::READS_RESOURCES].map(|kind| readers(program, kind));
    walk_clauses(program, facts, &mut |clause, site, allocator| {
        let Clause::For(binding, source) = clause else { return };
        let Some(call) = row_call(source) else { return };
        // One file that is looped over again and again is better kept.
        let is_invariant = !call.arguments.iter().any(|argument| facts.of(argument).depends_on(&site.varying));
        if binding.allowing_empty || (site.is_in_loop() && is_invariant) {
            return;
        }
        let is_only_reader = (if call.format == RowFormat::JsonDoc { of_any_file } else { of_rows }) == 1;
        let stream = Stream {
            documents: Documents::Rows(Box::new(call)),
            steps: Vec::new(),
            records: Records::None,
            is_only_reader,
            repetition: if site.may_run_twice() { Repetition::Loads } else { Repetition::Never },
            span: source.span,
            state: allocator.state(),
        };
        *clause = Clause::Stream(binding.clone(), stream);
    });
}

/// A call of a function that reads rows, and the conditions on its rows.
pub fn row_call(expression: &Expr) -> Option<RowCall> {
    match &*expression.kind {
        ExprKind::Call(Callee::Builtin(function, statics), arguments) => Some(RowCall {
            format: RowFormat::read_by(&function.name)?,
            function: Arc::clone(function),
            statics: Arc::clone(statics),
            arguments: arguments.clone(),
            keys: Vec::new(),
            conditions: Vec::new(),
        }),
        ExprKind::Lookup(_, None) => {
            let JsonLookups { call, keys, gives_members: true } = JsonLookups::of(expression)? else { return None };
            let ExprKind::Call(Callee::Builtin(function, statics), arguments) = &*call.kind else { return None };
            let (function, statics, arguments) = (Arc::clone(function), Arc::clone(statics), arguments.clone());
            Some(RowCall { format: RowFormat::JsonDoc, function, statics, arguments, keys, conditions: Vec::new() })
        }
        ExprKind::Filter(rows, condition) if condition.kind == PredicateKind::Condition => {
            let mut call = with_stack(|| row_call(rows))?;
            call.conditions.push(condition.clone());
            Some(call)
        }
        _ => None,
    }
}

/// `json-doc(name)?a?b`, with or without `?*` at its end.
pub struct JsonLookups<'e> {
    call: &'e Expr,
    keys: Vec<Text>,
    gives_members: bool,
}

impl<'e> JsonLookups<'e> {
    pub fn of(expression: &'e Expr) -> Option<Self> {
        let (mut call, gives_members) = match &*expression.kind {
            ExprKind::Lookup(array, None) => (array, true),
            _ => (expression, false),
        };
        let mut keys = Vec::new();
        while let ExprKind::Lookup(object, Some(key)) = &*call.kind {
            let ExprKind::Constant(key) = &*key.kind else { return None };
            keys.push(key.as_single()?.as_atomic()?.as_str()?.into());
            call = object;
        }
        keys.reverse();
        matches!(call.as_standard_call(), Some(("json-doc", [_]))).then_some(Self { call, keys, gives_members })
    }
}
