//! Finds the columns that a script asks of each table, so that the table's reader can tell which row is the header.
//!
//! Rows and constant keys are followed through variables, functions and filters, whatever the conditions on the way.
//! What cannot be followed, such as a row that comes out of a map, asks for no column. This is no optimisation: the
//! columns decide how a file is read, and so are found once, in the plan as it was written.

use std::collections::BTreeSet;
use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

use crate::functions::Effects;
use crate::model::types::ItemType;
use crate::model::{Text, namespace, with_stack};
use crate::plan::{BuiltinFunction, Callee, Clause, Expr, ExprId, ExprKind, Program, Slot};

/// Gives each call that reads rows a static context of its own, with the columns that are asked of those rows.
pub fn note_requested_columns(program: &mut Program) {
    let mut has_tables = false;
    program.descend(&mut |expression| has_tables |= Table::read_by(expression).is_some());
    if !has_tables {
        return;
    }
    let columns = Flow::of(program).columns_by_table();
    for body in program.bodies_mut() {
        body.expression.rewrite(&mut |expression| {
            let requested = Table::read_by(expression).and_then(|table| columns.get(&table));
            if let (Some(requested), ExprKind::Call(Callee::Builtin(_, statics), _)) =
                (requested, &mut *expression.kind)
            {
                Arc::make_mut(statics).requested_columns = requested.iter().cloned().collect();
            }
        });
    }
}

/// Calls that name their file alike stand for one table, and so read it alike.
#[derive(Clone, PartialEq, Eq, Hash)]
enum Table {
    Named(Text),
    InVariable(usize),
    Computed(ExprId),
}

impl Table {
    fn read_by(expression: &Expr) -> Option<Self> {
        let ExprKind::Call(Callee::Builtin(function, _), arguments) = &*expression.kind else { return None };
        if !function.effects.contains(Effects::READS_ROWS) || function.name.namespace() != namespace::XSPARQL {
            return None;
        }
        // With options, one file may hold several tables: on other sheets, or further down.
        let [file] = arguments.as_slice() else { return Some(Self::Computed(expression.id())) };
        Some(match *file.kind {
            ExprKind::Global(index) => Self::InVariable(index),
            _ => constant_strings(file).pop().map_or(Self::Computed(expression.id()), Self::Named),
        })
    }
}

/// Where the items of an expression may come from.
#[derive(Clone, PartialEq, Eq, Hash)]
enum Source {
    Rows(Table),
    String(Text),
    /// A body, and a slot in its frame.
    Local(usize, Slot),
    Body(usize),
}

struct Flow<'p> {
    program: &'p Program,
    bodies_of_globals: Vec<Option<usize>>,
    body: usize,
    /// What may reach each variable, and the result of each body.
    reaching: FxHashMap<Source, Vec<Source>>,
    /// The containers and the keys of each look-up.
    lookups: Vec<(Vec<Source>, Vec<Source>)>,
}

impl<'p> Flow<'p> {
    fn of(program: &'p Program) -> Self {
        let bodies_of_globals = program.bodies_of_globals().collect();
        let mut flow =
            Self { program, bodies_of_globals, body: 0, reaching: FxHashMap::default(), lookups: Vec::new() };
        for (index, body) in program.bodies().enumerate() {
            flow.body = index;
            let result = flow.follow(&body.expression, &[]);
            flow.add(Source::Body(index), result);
        }
        flow
    }

    fn columns_by_table(&self) -> FxHashMap<Table, BTreeSet<Text>> {
        let mut columns = FxHashMap::<_, BTreeSet<_>>::default();
        for (containers, keys) in &self.lookups {
            let keys = self.all_reaching(keys);
            let names =
                || keys.iter().filter_map(|key| if let Source::String(name) = key { Some(name.clone()) } else { None });
            for container in self.all_reaching(containers) {
                if let Source::Rows(table) = container {
                    columns.entry(table.clone()).or_default().extend(names());
                }
            }
        }
        columns
    }

    fn all_reaching<'s>(&'s self, sources: &'s [Source]) -> FxHashSet<&'s Source> {
        let (mut found, mut waiting) = (FxHashSet::default(), Vec::from_iter(sources));
        while let Some(source) = waiting.pop() {
            if found.insert(source) {
                waiting.extend(self.reaching.get(source).into_iter().flatten());
            }
        }
        found
    }

    fn add(&mut self, target: Source, sources: Vec<Source>) {
        self.reaching.entry(target).or_default().extend(sources);
    }

    fn bind(&mut self, slot: Slot, value: &Expr, focus: &[Source]) {
        let sources = self.follow(value, focus);
        self.add(Source::Local(self.body, slot), sources);
    }

    /// Notes the bindings and look-ups within an expression, and gives the sources of its items.
    fn follow(&mut self, expression: &Expr, focus: &[Source]) -> Vec<Source> {
        with_stack(|| match &*expression.kind {
            ExprKind::Constant(_) => constant_strings(expression).into_iter().map(Source::String).collect(),
            ExprKind::Local(slot) => vec![Source::Local(self.body, *slot)],
            ExprKind::Global(index) => self.bodies_of_globals[*index].map(Source::Body).into_iter().collect(),
            ExprKind::ContextItem => focus.to_vec(),
            ExprKind::Sequence(_) | ExprKind::Try(..) | ExprKind::Check(..) => {
                self.follow_operands(expression, focus).concat()
            }
            ExprKind::If(..) | ExprKind::Switch { .. } => self.follow_operands(expression, focus)[1..].concat(),
            ExprKind::Let(slot, value, body) | ExprKind::Quantified { slot, source: value, condition: body, .. } => {
                self.bind(*slot, value, focus);
                self.follow(body, focus)
            }
            ExprKind::Flwor(flwor) => {
                flwor.clauses.iter().for_each(|clause| self.follow_clause(clause, focus));
                self.follow(&flwor.body, focus)
            }
            ExprKind::Each(items, body) => {
                let items = self.follow(items, focus);
                self.follow(body, &items)
            }
            ExprKind::Filter(items, predicate) => {
                let items = self.follow(items, focus);
                self.follow(&predicate.test, &items);
                items
            }
            ExprKind::Lookup(..) | ExprKind::DynamicCall(..) => {
                let operands = self.follow_operands(expression, focus);
                self.note_lookup(operands)
            }
            ExprKind::Closure(function, _) => {
                let (captured, body) =
                    (self.follow_operands(expression, focus), self.program.body_of_function(*function));
                for (slot, sources) in self.program.functions[*function].captures.iter().zip(captured) {
                    self.add(Source::Local(body, *slot), sources);
                }
                Vec::new()
            }
            ExprKind::Call(Callee::User(function), _) => {
                let body = self.program.body_of_function(*function);
                for (slot, sources) in self.follow_operands(expression, focus).into_iter().enumerate() {
                    self.add(Source::Local(body, slot), sources);
                }
                vec![Source::Body(body)]
            }
            ExprKind::Call(Callee::Builtin(function, _), arguments) => {
                let operands = self.follow_operands(expression, focus);
                match Table::read_by(expression) {
                    Some(table) => vec![Source::Rows(table)],
                    None => self.follow_builtin(function, arguments, operands),
                }
            }
            _ => {
                self.follow_operands(expression, focus);
                Vec::new()
            }
        })
    }

    fn follow_operands(&mut self, expression: &Expr, focus: &[Source]) -> Vec<Vec<Source>> {
        let mut operands = Vec::new();
        expression.children(&mut |operand, _| operands.push(self.follow(operand, focus)));
        operands
    }

    fn follow_clause(&mut self, clause: &Clause, focus: &[Source]) {
        match clause {
            Clause::For(binding, source) => self.bind(binding.slot, source, focus),
            Clause::Let(slot, value) => self.bind(*slot, value, focus),
            Clause::Window(window) => self.bind(window.slot, &window.source, focus),
            _ => clause.children(&mut |operand, _| drop(self.follow(operand, focus))),
        }
    }

    fn follow_builtin(
        &mut self,
        function: &BuiltinFunction,
        arguments: &[Expr],
        operands: Vec<Vec<Source>>,
    ) -> Vec<Source> {
        if ["get", "contains"].iter().any(|local| function.name.is(namespace::MAP, local)) {
            return self.note_lookup(operands);
        }
        // Functions such as `fn:filter`, `fn:tail` and `map:put` work on their first argument.
        let Some(items) = operands.into_iter().next() else { return Vec::new() };
        for argument in arguments {
            if let ExprKind::Closure(callee, _) | ExprKind::FunctionReference(Callee::User(callee)) = *argument.kind
                && let Some(last) = self.program.functions[callee].signature.parameters.len().checked_sub(1)
            {
                self.add(Source::Local(self.program.body_of_function(callee), last), items.clone());
            }
        }
        let makes_new_items = matches!(function.signature.result.item, ItemType::Atomic(_))
            || matches!(function.standard_name(), Some("for-each" | "for-each-pair" | "fold-left" | "fold-right"));
        if function.effects.contains(Effects::RETURNS_ARGUMENTS) && !makes_new_items { items } else { Vec::new() }
    }

    /// What a look-up gives is a cell, and is not followed further.
    fn note_lookup(&mut self, operands: Vec<Vec<Source>>) -> Vec<Source> {
        if let Ok([containers, keys]) = <[_; 2]>::try_from(operands) {
            self.lookups.push((containers, keys));
        }
        Vec::new()
    }
}

fn constant_strings(expression: &Expr) -> Vec<Text> {
    let ExprKind::Constant(items) = &*expression.kind else { return Vec::new() };
    items.as_slice().unwrap_or_default().iter().filter_map(|item| item.as_str().map(Text::from)).collect()
}
