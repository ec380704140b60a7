//! Infers the type and the cardinality of each expression, and drops the checks and conversions that change nothing.
//!
//! Guarantee: the value of an expression has its inferred type. An inferred atomic type is that of true atomic values,
//! and never of an RDF term, which passes for one in a test but is changed by a conversion.

use std::sync::Arc;

use super::facts::ProgramFacts;
use crate::model::atomic::Arithmetic;
use crate::model::types::{ItemType, NameTest, NodeTest, Occurrence, SequenceType, Signature};
use crate::model::{AtomicType, Axis, Item, NodeKind, Sequence, with_stack};
use crate::plan::{BuiltinFunction, Callee, CheckMode, Clause, Expr, ExprKind, Flwor, Gives, Program, Step};

pub fn drop_needless_checks(program: &mut Program, _: &ProgramFacts) {
    let signatures: Vec<_> = program.functions.iter().map(|function| Arc::clone(&function.signature)).collect();
    let first_function = program.body_of_function(0);
    for (index, body) in program.bodies_mut().enumerate() {
        let signature = index.checked_sub(first_function).map(|function| &signatures[function]);
        let mut slots = signature.map(|signature| signature.parameters.clone()).unwrap_or_default();
        slots.resize(body.slots, SequenceType::ANY);
        let result = Inference { signatures: &signatures, slots }.infer(&mut body.expression);
        body.expression.notes.has_wanted_type =
            signature.is_some_and(|signature| needs_no_conversion(&result, &signature.result));
    }
}

struct Inference<'p> {
    signatures: &'p [Arc<Signature>],
    slots: Vec<SequenceType>,
}

impl Inference<'_> {
    fn infer(&mut self, expression: &mut Expr) -> SequenceType {
        let inferred = with_stack(|| self.infer_kind(expression));
        if let ExprKind::Check(operand, _) = &mut *expression.kind
            && std::mem::take(&mut operand.notes.has_wanted_type)
        {
            *expression = std::mem::take(operand);
        }
        inferred
    }

    fn infer_kind(&mut self, expression: &mut Expr) -> SequenceType {
        match &mut *expression.kind {
            ExprKind::Constant(value) => of_constant(value),
            ExprKind::Local(slot) => self.slots[*slot].clone(),
            ExprKind::Let(slot, value, body) => {
                self.slots[*slot] = self.infer(value);
                self.infer(body)
            }
            ExprKind::Typeswitch(slot, operand, cases) => {
                let whole = self.infer(operand);
                let of_case = |(types, body): &mut (Vec<SequenceType>, Expr)| {
                    self.slots[*slot] = if let [only] = &types[..] { after_test(only) } else { whole.clone() };
                    self.infer(body)
                };
                cases.iter_mut().map(of_case).reduce(either).unwrap_or(SequenceType::ANY)
            }
            ExprKind::Flwor(flwor) => self.flwor(flwor),
            ExprKind::Check(operand, check) => {
                let actual = self.infer(operand);
                operand.notes.has_wanted_type = needs_no_conversion(&actual, &check.wanted);
                match check.mode {
                    _ if operand.notes.has_wanted_type => actual,
                    CheckMode::Convert => check.wanted.clone(),
                    CheckMode::Match | CheckMode::Treat => after_test(&check.wanted),
                }
            }
            ExprKind::Call(Callee::User(index), operands) => {
                let signature = &self.signatures[*index];
                self.arguments(operands, signature);
                signature.result.clone()
            }
            ExprKind::Call(Callee::Builtin(function, _), operands) => {
                let arguments = self.arguments(operands, &function.signature);
                of_builtin(function, arguments.first())
            }
            _ => {
                let mut operands = Vec::new();
                expression.children_mut(&mut |operand, _| operands.push(self.infer(operand)));
                of_operation(&expression.kind, operands)
            }
        }
    }

    fn arguments(&mut self, operands: &mut [Expr], signature: &Signature) -> Vec<SequenceType> {
        let infer = |(operand, wanted): (&mut Expr, &SequenceType)| {
            let actual = self.infer(operand);
            operand.notes.has_wanted_type = needs_no_conversion(&actual, wanted);
            actual
        };
        operands.iter_mut().zip(&signature.parameters).map(infer).collect()
    }

    fn flwor(&mut self, flwor: &mut Flwor) -> SequenceType {
        for clause in &mut flwor.clauses {
            match clause {
                Clause::For(binding, source) => {
                    let occurrence = if binding.allowing_empty { Occurrence::Optional } else { Occurrence::One };
                    self.slots[binding.slot] = SequenceType { occurrence, ..self.infer(source) };
                }
                Clause::Let(slot, value) => self.slots[*slot] = self.infer(value),
                Clause::GroupBy { keys, carried, .. } => {
                    keys.iter().for_each(|(slot, _)| self.slots[*slot] = SequenceType::ANY);
                    carried.iter().for_each(|slot| self.slots[*slot].occurrence = Occurrence::ZeroOrMore);
                }
                _ => clause.children_mut(&mut |operand, _| drop(self.infer(operand))),
            }
        }
        any_number_of(self.infer(&mut flwor.body))
    }
}

/// A function is wrapped even if it has the wanted type, and the wrapper has a signature of its own.
fn needs_no_conversion(actual: &SequenceType, wanted: &SequenceType) -> bool {
    actual.is_subtype_of(wanted) && !matches!(wanted.item, ItemType::Function(Some(_)))
}

/// What is known of a value that has passed for a type without being converted.
fn after_test(wanted: &SequenceType) -> SequenceType {
    match wanted.item {
        ItemType::Atomic(_) => SequenceType { item: ItemType::Any, occurrence: wanted.occurrence },
        _ => wanted.clone(),
    }
}

fn of_constant(value: &Sequence) -> SequenceType {
    match value.as_single() {
        Some(Item::Atomic(atomic)) => one_atomic(atomic.type_of()),
        _ if value.is_empty() => SequenceType { item: ItemType::Any, occurrence: Occurrence::Zero },
        _ => SequenceType::ANY,
    }
}

fn of_builtin(function: &BuiltinFunction, first_argument: Option<&SequenceType>) -> SequenceType {
    let declared = &function.signature.result;
    match (function.standard_name(), first_argument) {
        (Some("head" | "tail" | "subsequence" | "remove" | "reverse" | "exactly-one" | "zero-or-one"), Some(items)) => {
            SequenceType { item: items.item.clone(), occurrence: declared.occurrence }
        }
        _ => declared.clone(),
    }
}

/// The type of an expression that binds no variable whose type matters, from the types of its operands.
fn of_operation(kind: &ExprKind, operands: Vec<SequenceType>) -> SequenceType {
    use ExprKind as Kind;
    let mut operands = operands.into_iter();
    let inferred = match kind {
        Kind::ContextItem => Some(SequenceType::one(ItemType::Any)),
        Kind::Sequence(_) => operands.reduce(both),
        Kind::If(..) => operands.skip(1).reduce(either),
        Kind::Try(..) => operands.reduce(either),
        Kind::Memo { .. } | Kind::InitialFocus(_) => operands.next(),
        Kind::Candidates(join) if join.gives != Gives::Items => Some(any_number_of(one_atomic(AtomicType::Integer))),
        Kind::Filter(..) | Kind::Candidates(_) => operands.next().map(at_most),
        Kind::Each(..) => operands.next_back().map(any_number_of),
        Kind::Path(_, steps) => {
            operands.next().zip(steps.last()).map(|(start, last)| of_path(&start, steps.len(), last))
        }
        Kind::Arithmetic(operation, ..) => {
            let are_integers = operands.all(|operand| operand.is_subtype_of(&one_atomic(AtomicType::Integer)));
            (are_integers && *operation != Arithmetic::Divide).then(|| one_atomic(AtomicType::Integer))
        }
        Kind::Range(..) => Some(any_number_of(one_atomic(AtomicType::Integer))),
        Kind::And(..) | Kind::Or(..) | Kind::Quantified { .. } | Kind::InstanceOf(..) | Kind::Castable(..) => {
            Some(one_atomic(AtomicType::Boolean))
        }
        Kind::Compare(compare) if compare.is_general => Some(one_atomic(AtomicType::Boolean)),
        Kind::Interpolated(_) => Some(one_atomic(AtomicType::String)),
        Kind::Element(_) => Some(SequenceType::one(ItemType::Node(NodeTest::Kind(NodeKind::Element)))),
        Kind::Map(_) => Some(SequenceType::one(ItemType::Map(None))),
        Kind::SquareArray(_) | Kind::CurlyArray(_) => Some(SequenceType::one(ItemType::Array(None))),
        _ => None,
    };
    inferred.unwrap_or(SequenceType::ANY)
}

fn of_path(start: &SequenceType, steps: usize, last: &Step) -> SequenceType {
    let is_one_attribute = last.axis == Axis::Attribute && matches!(last.test, NodeTest::Named(_, NameTest::Exact(_)));
    let is_single = steps == 1 && is_one_attribute && !start.occurrence.allows(2);
    SequenceType { item: ItemType::Node(last.test.clone()), occurrence: Occurrence::of(true, !is_single) }
}

fn one_atomic(kind: AtomicType) -> SequenceType {
    SequenceType::one(ItemType::Atomic(kind))
}

fn any_number_of(items: SequenceType) -> SequenceType {
    if items.occurrence == Occurrence::Zero {
        items
    } else {
        SequenceType { occurrence: Occurrence::ZeroOrMore, ..items }
    }
}

fn at_most(items: SequenceType) -> SequenceType {
    either(items, of_constant(&Sequence::EMPTY))
}

fn either(a: SequenceType, b: SequenceType) -> SequenceType {
    let allows = |count| a.occurrence.allows(count) || b.occurrence.allows(count);
    SequenceType { occurrence: Occurrence::of(allows(0), allows(2)), item: common_item_type(a, b) }
}

/// Of two sequences end to end.
fn both(a: SequenceType, b: SequenceType) -> SequenceType {
    let may_be_empty = a.occurrence.allows(0) && b.occurrence.allows(0);
    match (a.occurrence, b.occurrence) {
        (Occurrence::Zero, _) => b,
        (_, Occurrence::Zero) => a,
        _ => SequenceType { occurrence: Occurrence::of(may_be_empty, true), item: common_item_type(a, b) },
    }
}

fn common_item_type(a: SequenceType, b: SequenceType) -> ItemType {
    match (&a.item, &b.item) {
        _ if a.occurrence == Occurrence::Zero => b.item,
        _ if b.occurrence == Occurrence::Zero || b.item.is_subtype_of(&a.item) => a.item,
        _ if a.item.is_subtype_of(&b.item) => b.item,
        (ItemType::Node(_), ItemType::Node(_)) => ItemType::Node(NodeTest::Any),
        (ItemType::Atomic(_), ItemType::Atomic(_)) => ItemType::Atomic(AtomicType::AnyAtomic),
        _ => ItemType::Any,
    }
}
