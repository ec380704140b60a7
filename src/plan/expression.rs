//! Expressions, with every name resolved.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use super::{BuiltinFunction, Flwor, Slot, StateId, Template};
use crate::error::Span;
use crate::model::atomic::{Arithmetic, Comparison};
use crate::model::types::{NameTest, NodeTest, SequenceType};
use crate::model::{AtomicType, Axis, Binding, Collation, NodeKind, QName, Sequence, StaticContext, Text, with_stack};
pub use crate::syntax::xquery::ast::SetOperator;

#[derive(Debug, Default)]
pub struct Expr {
    pub kind: Box<ExprKind>,
    pub span: Span,
    pub notes: Notes,
    id: OwnId,
}

/// What the optimiser's last passes have found out about an expression in its place.
#[derive(Clone, Copy, Debug, Default)]
pub struct Notes {
    /// As an argument or as the body of a function, it needs no conversion.
    pub has_wanted_type: bool,
    /// As a variable, it is not read again, so its value may be moved.
    pub is_last_use: bool,
    /// As a `!`, it may give its turns to other threads.
    pub has_independent_turns: bool,
}

/// Tells an expression from all others. A span does not, since generated expressions and copies share theirs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct ExprId(u64);

/// An id that moves with its expression. A copy of the expression gets a new id.
#[derive(Debug)]
struct OwnId(ExprId);

impl Default for OwnId {
    fn default() -> Self {
        static NEXT: AtomicU64 = AtomicU64::new(0);
        Self(ExprId(NEXT.fetch_add(1, Ordering::Relaxed)))
    }
}

impl Clone for Expr {
    fn clone(&self) -> Self {
        Self { kind: with_stack(|| self.kind.clone()), span: self.span, notes: self.notes, id: OwnId::default() }
    }
}

impl Expr {
    pub fn new(kind: ExprKind, span: Span) -> Self {
        Self { kind: Box::new(kind), span, notes: Notes::default(), id: OwnId::default() }
    }

    pub fn id(&self) -> ExprId {
        self.id.0
    }

    pub fn local(slot: Slot, span: Span) -> Self {
        Self::new(ExprKind::Local(slot), span)
    }

    pub fn constant(value: impl Into<Sequence>, span: Span) -> Self {
        Self::new(ExprKind::Constant(value.into()), span)
    }

    /// The local name and the arguments, if this calls a function in the standard namespace.
    pub fn as_standard_call(&self) -> Option<(&str, &[Expr])> {
        let ExprKind::Call(Callee::Builtin(function, _), arguments) = &*self.kind else { return None };
        Some((function.standard_name()?, arguments))
    }

    /// Its step, if it is one step from the context item, without predicates.
    pub fn as_plain_step(&self) -> Option<&Step> {
        let ExprKind::Path(start, steps) = &*self.kind else { return None };
        let [step] = &steps[..] else { return None };
        (matches!(*start.kind, ExprKind::ContextItem) && step.predicates.is_empty()).then_some(step)
    }

    /// Makes `(a/b)/c` into `a/b/c`.
    pub fn join_paths(&mut self) {
        if let ExprKind::Path(start, steps) = &mut *self.kind
            && let ExprKind::Path(earlier_start, earlier) = &mut *start.kind
        {
            steps.splice(..0, std::mem::take(earlier));
            *start = std::mem::take(earlier_start);
        }
    }

    /// Puts something around this expression.
    pub fn wrap(&mut self, around: impl FnOnce(Self) -> ExprKind) {
        let span = self.span;
        *self = Self::new(around(std::mem::take(self)), span);
    }
}

impl Drop for Expr {
    fn drop(&mut self) {
        with_stack(|| *self.kind = ExprKind::ContextItem);
    }
}

#[derive(Clone, Debug, Default)]
#[cfg_attr(test, derive(strum::AsRefStr, strum::VariantNames))]
pub enum ExprKind {
    Constant(Sequence),
    Local(Slot),
    Global(usize),
    #[default]
    ContextItem,
    /// The context item of the whole run.
    InitialItem,
    /// Evaluates its operand with that item, if there is one, as the focus.
    InitialFocus(Expr),
    Sequence(Vec<Expr>),

    Let(Slot, Expr, Expr),
    If(Expr, Expr, Expr),
    Switch {
        operand: Expr,
        cases: Vec<(Vec<Expr>, Expr)>,
        default: Expr,
        collation: Collation,
    },
    /// The operand is bound to the slot. A case without types is the default.
    Typeswitch(Slot, Expr, Vec<(Vec<SequenceType>, Expr)>),
    Try(Expr, Vec<Catch>),
    Flwor(Flwor),
    Quantified {
        every: bool,
        slot: Slot,
        declared: Option<SequenceType>,
        source: Expr,
        condition: Expr,
    },

    And(Expr, Expr),
    Or(Expr, Expr),
    Compare(Compare),
    ComparePositions(Comparison, Expr, Expr),
    Arithmetic(Arithmetic, Expr, Expr),
    Sign {
        negative: bool,
        operand: Expr,
    },
    Range(Expr, Expr),
    Set(SetOperator, Expr, Expr),

    /// The root of the operand's tree, which must be a document.
    Root(Expr),
    /// Axis steps from the nodes of an expression.
    Path(Expr, Vec<Step>),
    /// `a/b`, where `b` is no axis step.
    Slash(Expr, Expr),
    /// `a ! b`
    Each(Expr, Expr),
    Filter(Expr, Predicate),
    /// Applies predicates to each set of siblings among the nodes, as a child step would.
    AmongSiblings(Expr, Vec<Predicate>),
    Beside(Beside),
    /// Without a key, `?*`.
    Lookup(Expr, Option<Expr>),

    InstanceOf(Expr, SequenceType),
    Check(Expr, Check),
    Cast(Expr, Cast),
    Castable(Expr, Cast),

    Call(Callee, Vec<Expr>),
    DynamicCall(Expr, Vec<Expr>),
    /// A function with some arguments given. An absent one is a `?`.
    Partial(Expr, Vec<Option<Expr>>),
    FunctionReference(Callee),
    /// An inline function, and the variables that it captures.
    Closure(usize, Vec<Expr>),
    Map(Vec<(Expr, Expr)>),
    SquareArray(Vec<Expr>),
    CurlyArray(Expr),

    /// The string values of each part with spaces between them, and the parts end to end.
    Interpolated(Vec<Expr>),
    Element(Element),
    Document(Expr, Construction),
    /// Constructs an attribute, a namespace, text, a comment or a processing instruction.
    Leaf {
        kind: NodeKind,
        name: Option<NodeName>,
        value: Expr,
    },
    Construct(Template),

    /// Evaluates its expression again only when one of these variables has changed.
    Memo {
        expression: Expr,
        depends_on: Vec<Slot>,
        state: StateId,
    },
    Candidates(Candidates),
    /// A node in a new copy of its tree. A row element that is kept for a join is thereby new to each tuple.
    FreshCopy(Expr),
    /// A number by which an index can find a node, or nothing for no node. Two nodes may have the same.
    Identity(Expr),
}

#[derive(Clone, Debug)]
pub enum Callee {
    Builtin(Arc<BuiltinFunction>, Arc<StaticContext>),
    User(usize),
    /// The constructor function of a type.
    Cast(Cast),
}

#[derive(Clone, Debug)]
pub struct Compare {
    pub comparison: Comparison,
    pub is_general: bool,
    pub left: Expr,
    pub right: Expr,
    pub statics: Arc<StaticContext>,
}

impl Compare {
    /// How `position()` must compare with the other operand, and that operand.
    pub fn as_bound_on_position(&self) -> Option<(Comparison, &Expr)> {
        let is_position = |operand: &Expr| matches!(operand.as_standard_call(), Some(("position", _)));
        match is_position(&self.left) {
            true => Some((self.comparison, &self.right)),
            false => is_position(&self.right).then(|| (self.comparison.mirrored(), &self.left)),
        }
    }
}

/// A sideways step from an element, which chooses among some nodes in place of all that pass its test.
#[derive(Clone, Debug)]
pub struct Beside {
    pub anchor: Expr,
    pub axis: Axis,
    /// In document order. They are the anchor's siblings or, for `preceding` and `following`, in its tree.
    pub nodes: Expr,
    pub predicates: Vec<Predicate>,
}

#[derive(Clone, Debug)]
pub struct Step {
    pub axis: Axis,
    pub test: NodeTest,
    pub predicates: Vec<Predicate>,
    pub memo: Option<Box<StepMemo>>,
}

/// Lets a step keep a list of the nodes that it chooses among, for as long as those stay the same.
#[derive(Clone, Debug)]
pub struct StepMemo {
    /// How many of the step's first predicates the listed nodes have passed. All of them are conditions.
    pub conditions: usize,
    /// The variables that those conditions read.
    pub depends_on: Vec<Slot>,
    pub state: StateId,
}

impl Step {
    pub fn new(axis: Axis, test: NodeTest, predicates: Vec<Predicate>) -> Self {
        Self { axis, test, predicates, memo: None }
    }

    /// The tests that its nodes pass one of: its own, or for `*[self::a or self::b]` those in the predicate.
    pub fn alternatives(&self) -> Vec<&NodeTest> {
        let is_any_element = self.test == NodeTest::Kind(NodeKind::Element);
        let mut pending: Vec<_> =
            self.predicates.first().filter(|_| is_any_element).map(|first| &first.test).into_iter().collect();
        let mut tests = Vec::new();
        while let Some(operand) = pending.pop() {
            match (&*operand.kind, operand.as_plain_step()) {
                (ExprKind::Or(left, right), _) => pending.extend([right, left]),
                (_, Some(step)) if step.axis == Axis::Itself && step.test.kind() == Some(NodeKind::Element) => {
                    tests.push(&step.test)
                }
                _ => return vec![&self.test],
            }
        }
        if tests.is_empty() { vec![&self.test] } else { tests }
    }

    pub fn are_plain_and_equal(ours: &[Self], theirs: &[Self]) -> bool {
        let are_equal = |(a, b): (&Self, &Self)| {
            a.axis == b.axis && a.test == b.test && a.predicates.is_empty() && b.predicates.is_empty()
        };
        ours.len() == theirs.len() && ours.iter().zip(theirs).all(are_equal)
    }
}

#[derive(Clone, Debug)]
pub struct Predicate {
    pub test: Expr,
    pub kind: PredicateKind,
    /// Whether the items after the last position that it keeps need not be found, nor tested by the conditions before it.
    pub ends_search: bool,
}

impl Predicate {
    pub fn new(test: Expr, kind: PredicateKind) -> Self {
        Self { test, kind, ends_search: false }
    }

    pub fn constant_position(&self) -> Option<usize> {
        let ExprKind::Constant(value) = &*self.test.kind else { return None };
        usize::try_from(value.as_single()?.as_atomic()?.to_i64()?).ok()
    }
}

/// The conditions at the start of some predicates, and the predicates after them.
#[inline]
pub fn split_conditions(predicates: &[Predicate]) -> (&[Predicate], &[Predicate]) {
    predicates.split_at(predicates.iter().take_while(|each| each.kind == PredicateKind::Condition).count())
}

/// What is known of a predicate.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PredicateKind {
    Unknown,
    /// It is no number, and asks for neither position nor size.
    Condition,
    /// It has the same value for every item.
    Invariant,
    /// `[last()]`
    Last,
    /// It depends on no more than the size, as `[last() - 1]` does.
    OfSize,
    /// It compares `position()` with what depends on no more than the size, or is an `and` or an `or` of such comparisons.
    PositionBound,
}

#[derive(Clone, Debug)]
pub struct Catch {
    /// An absent test is `*`.
    pub tests: Vec<Option<NameTest>>,
    /// The first of the consecutive slots for [`Catch::VARIABLES`].
    pub first_slot: Slot,
    pub body: Expr,
}

impl Catch {
    pub const VARIABLES: [&str; 7] =
        ["code", "description", "value", "module", "line-number", "column-number", "additional"];
}

#[derive(Clone, Debug)]
pub struct Check {
    pub wanted: SequenceType,
    pub mode: CheckMode,
    /// What the value is, in a message.
    pub role: Text,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CheckMode {
    Treat,
    Match,
    /// By the function conversion rules.
    Convert,
}

#[derive(Clone, Debug)]
pub struct Cast {
    pub target: AtomicType,
    /// Whether the target is a list of such items.
    pub is_list: bool,
    pub allows_empty: bool,
    pub statics: Arc<StaticContext>,
}

#[derive(Clone, Debug)]
pub enum NodeName {
    Fixed(QName),
    Computed(Expr, Arc<StaticContext>),
}

#[derive(Clone, Debug)]
pub struct Element {
    pub name: NodeName,
    /// What the direct constructors around it, and it itself, declare.
    pub namespaces: Vec<Binding>,
    pub attributes: Vec<(QName, Expr)>,
    pub content: Vec<Content>,
    pub construction: Construction,
}

#[derive(Clone, Debug)]
pub enum Content {
    Text(Text),
    /// Its nodes are copied.
    Enclosed(Expr),
    /// A direct constructor, whose node is not.
    Direct(Expr),
}

#[derive(Clone, Debug)]
pub struct Construction {
    pub base_uri: Option<Text>,
    pub preserves_namespaces: bool,
    pub inherits_namespaces: bool,
}

/// The items of `source` whose key may compare so with a probe, found through an index.
///
/// It can give too many, so the condition that it stands for is still tested on each.
#[derive(Clone, Debug)]
pub struct Candidates {
    pub source: Expr,
    /// The variable through which `key` sees an item; otherwise the item is its focus.
    pub slot: Option<Slot>,
    pub key: Expr,
    pub comparison: Comparison,
    pub is_general: bool,
    /// One for each alternative of an `or`.
    pub probes: Vec<Expr>,
    /// Whether something that could fail comes before the comparison, and is not evaluated for the items left out.
    pub may_spare_errors: bool,
    pub gives: Gives,
    pub state: StateId,
    pub table_state: StateId,
}

/// What a search through an index gives for the items that it finds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Gives {
    Items,
    Positions,
    /// Their positions, which the key sees in place of the items.
    PositionsByPosition,
    /// The positions of just those items that equal the probe, as `fn:index-of` does.
    EqualPositions,
}
