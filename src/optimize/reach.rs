//! Follows the nodes of a streamed document through a program, to see whether it could tell that they are streamed.
//!
//! A batch holds whole records, and copies of their ancestors that have only names and attributes.

use rustc_hash::FxHashMap;

use super::streaming::{identity, readers};
use crate::error::Span;
use crate::model::types::{ItemType, NodeTest, SequenceType};
use crate::model::{Axis, with_stack};
use crate::plan::{Body, BuiltinFunction, Callee, CheckMode, Clause, Expr, ExprKind, Flwor, Implied, Program, Step};

/// An expression that prevents streaming, and why.
pub type Obstacle = (Span, &'static str);

type Checked<T> = Result<T, Obstacle>;

/// Depths beyond this count as this, which bounds the analysis of recursive functions.
const DEEPEST_KNOWN: u8 = 6;

/// The kinds of node that a value may hold.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
struct Reach {
    /// Nodes of records, at least this deep in theirs.
    inside: Option<u8>,
    ancestors: bool,
    ancestors_attributes: bool,
    /// Whether they may come from several batches.
    scattered: bool,
    /// Nodes that were read some other way, perhaps from the same document.
    foreign: bool,
}

impl Reach {
    const NONE: Self =
        Self { inside: None, ancestors: false, ancestors_attributes: false, scattered: false, foreign: false };
    const FOREIGN: Self = Self { foreign: true, ..Self::NONE };

    fn or(self, other: Self) -> Self {
        Self {
            inside: self.inside.into_iter().chain(other.inside).min(),
            ancestors: self.ancestors || other.ancestors,
            ancestors_attributes: self.ancestors_attributes || other.ancestors_attributes,
            scattered: self.scattered || other.scattered,
            foreign: self.foreign || other.foreign,
        }
    }

    fn is_streamed(self) -> bool {
        self.inside.is_some() || self.is_copied()
    }

    fn is_copied(self) -> bool {
        self.ancestors || self.ancestors_attributes
    }

    /// The content of the nodes is used.
    fn read(self, span: Span) -> Checked<Self> {
        if self.ancestors { Err((span, "it needs the content of an element around the records")) } else { Ok(self) }
    }

    /// The identity or the order of the nodes is used.
    fn compared(self, span: Span) -> Checked<Self> {
        if self.is_streamed() && self.foreign {
            Err((span, "it compares records with nodes that may come from the same document"))
        } else if self.is_copied() && self.scattered {
            Err((span, "it gathers the ancestors of many records"))
        } else {
            Ok(self)
        }
    }

    /// The nodes go where they cannot be followed.
    fn lost(self, span: Span) -> Checked<Self> {
        if self.is_streamed() { Err((span, "it hands records to a function item")) } else { Ok(Self::FOREIGN) }
    }
}

/// Checks the loop with this [`identity`], for records that are found by so many steps. With 0, they are whole files.
pub fn check(program: &Program, target: usize, record_steps: usize) -> Checked<()> {
    let mut analysis = Analysis {
        program,
        target,
        record_steps,
        has_other_readers: readers(program) > 1,
        results: FxHashMap::default(),
        seen: Vec::new(),
        has_grown: true,
    };
    while std::mem::take(&mut analysis.has_grown) {
        analysis.seen.clear();
        let main = &program.main;
        analysis.body(main, &[])?.read(main.expression.span)?;
        // Any function may be looked up, and the context item's value is not followed.
        for (index, function) in program.functions.iter().enumerate() {
            analysis.function(index, vec![Reach::FOREIGN; function.signature.parameters.len()])?;
        }
        if let Some(body) = &program.context_item.default {
            analysis.body(body, &[])?.lost(body.expression.span)?;
        }
    }
    Ok(())
}

#[derive(Clone, PartialEq, Eq, Hash)]
enum Entry {
    Global(usize),
    Function(usize, Vec<Reach>),
}

struct Analysis<'p> {
    program: &'p Program,
    target: usize,
    record_steps: usize,
    has_other_readers: bool,
    /// What is known so far of each result. The analysis is repeated until none grows.
    results: FxHashMap<Entry, Reach>,
    seen: Vec<Entry>,
    has_grown: bool,
}

struct Frame {
    slots: Vec<Reach>,
    focus: Reach,
}

impl Analysis<'_> {
    fn body(&mut self, body: &Body, arguments: &[Reach]) -> Checked<Reach> {
        // A captured variable holds no streamed node, but may hold any other.
        let slots = (0..body.slots).map(|slot| arguments.get(slot).copied().unwrap_or(Reach::FOREIGN)).collect();
        self.value(&body.expression, &mut Frame { slots, focus: Reach::NONE })
    }

    fn enter(&mut self, entry: Entry, body: &Body, arguments: &[Reach]) -> Checked<Reach> {
        let known = self.results.get(&entry).copied().unwrap_or_default();
        if self.seen.contains(&entry) {
            return Ok(known);
        }
        self.seen.push(entry.clone());
        let result = self.body(body, arguments)?.or(known);
        self.has_grown |= result != known;
        self.results.insert(entry, result);
        Ok(result)
    }

    fn function(&mut self, index: usize, arguments: Vec<Reach>) -> Checked<Reach> {
        let function = &self.program.functions[index];
        let result = self.enter(Entry::Function(index, arguments.clone()), &function.body, &arguments)?;
        converted(result, &function.signature.result.item, function.body.expression.span)
    }

    fn focused(&mut self, expression: &Expr, focus: Reach, frame: &mut Frame) -> Checked<Reach> {
        let outer = std::mem::replace(&mut frame.focus, Reach { scattered: false, ..focus });
        let value = self.value(expression, frame);
        frame.focus = outer;
        value.map(|value| Reach { scattered: value.scattered || focus.scattered, ..value })
    }

    /// All that the direct subexpressions may hold.
    fn operands(&mut self, expression: &Expr, frame: &mut Frame) -> Checked<Reach> {
        let mut all = Ok(Reach::NONE);
        expression.children(&mut |child, _| all = all.and_then(|all| Ok(all.or(self.value(child, frame)?))));
        all
    }

    fn value(&mut self, expression: &Expr, frame: &mut Frame) -> Checked<Reach> {
        use ExprKind as Kind;
        let span = expression.span;
        with_stack(|| match &*expression.kind {
            Kind::Local(slot) => Ok(frame.slots[*slot]),
            Kind::Global(index) => {
                let global = &self.program.globals[*index];
                let own = global.value.as_ref().map(|body| self.enter(Entry::Global(*index), body, &[])).transpose()?;
                Ok(own.unwrap_or_default().or(Reach { foreign: global.is_external, ..Reach::NONE }))
            }
            Kind::ContextItem => Ok(frame.focus),
            Kind::InitialItem => Ok(Reach::FOREIGN),
            Kind::InitialFocus(inner) => self.focused(inner, Reach::FOREIGN, frame),
            Kind::Let(slot, value, _)
            | Kind::Typeswitch(slot, value, _)
            | Kind::Quantified { slot, source: value, .. } => {
                frame.slots[*slot] = self.value(value, frame)?;
                let mut all = Ok(Reach::NONE);
                expression.children(&mut |child, _| {
                    if !std::ptr::eq(child, value) {
                        all = all.and_then(|all| Ok(all.or(self.value(child, frame)?)));
                    }
                });
                all
            }
            Kind::If(condition, then, otherwise) => {
                self.value(condition, frame)?;
                Ok(self.value(then, frame)?.or(self.value(otherwise, frame)?))
            }
            Kind::Flwor(flwor) => self.flwor(flwor, frame),
            Kind::Root(operand) => self.value(operand, frame).map(|nodes| self.root(nodes)),
            Kind::Path(start, steps) => {
                let start = self.value(start, frame)?;
                steps.iter().try_fold(start, |nodes, step| self.step(nodes, step, span, frame))
            }
            Kind::Slash(left, right) | Kind::Each(left, right) => {
                let items = self.value(left, frame)?;
                let result = self.focused(right, items, frame)?;
                if matches!(*expression.kind, Kind::Slash(..)) { result.compared(span) } else { Ok(result) }
            }
            Kind::Filter(items, predicate) => {
                let items = self.value(items, frame)?;
                self.focused(&predicate.test, items, frame).map(|_| items)
            }
            Kind::AmongSiblings(nodes, predicates) => {
                let nodes = self.value(nodes, frame)?;
                predicates.iter().try_for_each(|each| self.focused(&each.test, nodes, frame).map(drop))?;
                // It tells siblings by their parent.
                self.step(nodes, &Step { axis: Axis::Parent, test: NodeTest::Any, predicates: Vec::new() }, span, frame)
                    .map(|_| nodes)
            }
            // Its key and probe are copies of parts of the condition that follows it.
            Kind::Candidates(candidates) => self.value(&candidates.source, frame),
            Kind::Set(..) => self.operands(expression, frame)?.compared(span),
            Kind::ComparePositions(..) => self.operands(expression, frame)?.compared(span).map(|_| Reach::NONE),
            Kind::And(..) | Kind::Or(..) | Kind::InstanceOf(..) => {
                self.operands(expression, frame).map(|_| Reach::NONE)
            }
            Kind::Check(operand, check) if check.mode == CheckMode::Convert => {
                converted(self.value(operand, frame)?, &check.wanted.item, span)
            }
            Kind::Sequence(_) | Kind::Check(..) | Kind::Memo { .. } | Kind::Try(..) => self.operands(expression, frame),
            Kind::Switch { .. } | Kind::Map(_) | Kind::SquareArray(_) | Kind::CurlyArray(_) | Kind::Lookup(..) => {
                self.operands(expression, frame)?.read(span)
            }
            Kind::Call(Callee::Builtin(function, _), arguments) => self.builtin(function, arguments, span, frame),
            Kind::Call(Callee::User(index), arguments) => {
                let parameters = &self.program.functions[*index].signature.parameters;
                let argument = |(argument, wanted): (&Expr, &SequenceType)| {
                    converted(self.value(argument, frame)?, &wanted.item, argument.span)
                };
                let arguments = arguments.iter().zip(parameters).map(argument).collect::<Checked<_>>()?;
                self.function(*index, arguments)
            }
            Kind::FunctionReference(Callee::Builtin(function, _)) if function.uses_focus() => frame.focus.lost(span),
            Kind::FunctionReference(Callee::User(index)) | Kind::Closure(index, _) => {
                let arity = self.program.functions[*index].signature.parameters.len();
                self.operands(expression, frame)?.or(self.function(*index, vec![Reach::FOREIGN; arity])?).lost(span)
            }
            // A custom function sees no more than the content of a node, and what it gives is copied.
            Kind::DynamicCall(function, _) if matches!(*function.kind, Kind::Constant(_)) => {
                self.operands(expression, frame)?.read(span).map(|_| Reach::NONE)
            }
            Kind::DynamicCall(..) | Kind::Partial(..) => self.operands(expression, frame)?.lost(span),
            // The rest atomise or copy their operands.
            _ => self.operands(expression, frame)?.read(span).map(|_| Reach::NONE),
        })
    }

    fn root(&self, nodes: Reach) -> Reach {
        let is_whole = self.record_steps == 0;
        Reach {
            inside: nodes.inside.filter(|_| is_whole),
            ancestors: nodes.is_streamed() && !is_whole,
            ancestors_attributes: false,
            ..nodes
        }
    }

    fn step(&mut self, from: Reach, step: &Step, span: Span, frame: &mut Frame) -> Checked<Reach> {
        let mut to = Reach { inside: None, ancestors: false, ancestors_attributes: false, ..from };
        let leaves = Err((span, "it looks outside the record"));
        match (from.inside, step.axis) {
            (None, _) => {}
            (Some(_), _) if self.record_steps == 0 => to.inside = from.inside,
            (Some(_), Axis::Itself | Axis::DescendantOrSelf)
            | (Some(1..), Axis::FollowingSibling | Axis::PrecedingSibling) => to.inside = from.inside,
            (Some(depth), Axis::Child | Axis::Descendant | Axis::Attribute) => {
                to.inside = Some(DEEPEST_KNOWN.min(depth + 1))
            }
            (Some(depth @ 1..), Axis::Parent) => to.inside = Some(depth - 1),
            (Some(_), Axis::Parent | Axis::Ancestor | Axis::AncestorOrSelf) => {
                (to.inside, to.ancestors) = (Some(0), true)
            }
            (Some(_), _) => return leaves,
        }
        match step.axis {
            _ if !from.is_copied() => {}
            Axis::Attribute => to.ancestors_attributes = true,
            Axis::Itself | Axis::Parent | Axis::Ancestor | Axis::AncestorOrSelf => {
                (to.ancestors, to.ancestors_attributes) = (true, from.ancestors_attributes)
            }
            _ => return leaves,
        }
        self.filtered(to, step, frame)?.compared(span)
    }

    fn filtered(&mut self, nodes: Reach, step: &Step, frame: &mut Frame) -> Checked<Reach> {
        step.predicates.iter().try_for_each(|predicate| self.focused(&predicate.test, nodes, frame).map(drop))?;
        Ok(nodes)
    }

    fn records(&mut self, source: &Expr, frame: &mut Frame) -> Checked<Reach> {
        let (start, steps) = match &*source.kind {
            ExprKind::Path(start, steps) => (start, &steps[..]),
            _ => (source, &[][..]),
        };
        self.value(start, frame)?;
        let (record, ancestor) = (Reach { inside: Some(0), ..Reach::NONE }, Reach { ancestors: true, ..Reach::NONE });
        let (down, within) = steps.split_at(self.record_steps);
        for (taken, step) in (1..).zip(down) {
            self.filtered(if taken == down.len() { record } else { ancestor }, step, frame)?;
        }
        // A batch's items must be its own, or they would be given again by the next.
        let items = within.iter().try_fold(record, |nodes, step| self.step(nodes, step, source.span, frame))?;
        Reach { scattered: true, ..items }.compared(source.span).map(|_| items)
    }

    fn flwor(&mut self, flwor: &Flwor, frame: &mut Frame) -> Checked<Reach> {
        let mut spans_batches = false;
        for clause in &flwor.clauses {
            let value = match clause {
                Clause::For(_, source) if identity(source) == self.target => {
                    spans_batches = true;
                    self.records(source, frame)?
                }
                Clause::For(_, value) | Clause::Let(_, value) | Clause::Where(value) => self.value(value, frame)?,
                Clause::Window(window) => self.value(&window.source, frame)?,
                Clause::Stream(..) => Reach::FOREIGN,
                _ => Reach::NONE,
            };
            clause.bound().into_iter().for_each(|slot| frame.slots[slot] = value);
            match clause {
                Clause::For(binding, _) => {
                    binding.position.into_iter().for_each(|slot| frame.slots[slot] = Reach::NONE)
                }
                Clause::Let(..) | Clause::Where(_) => {}
                Clause::GroupBy { keys, carried } => {
                    for &(slot, _) in keys {
                        frame.slots[slot] = frame.slots[slot].read(flwor.body.span).map(|_| Reach::NONE)?;
                    }
                    carried.iter().for_each(|&slot| frame.slots[slot].scattered |= spans_batches);
                }
                _ => {
                    let mut all = Ok(());
                    clause.children(&mut |child, _| {
                        all = all.and_then(|()| {
                            self.focused(child, frame.focus.or(Reach::FOREIGN), frame)?.read(child.span).map(drop)
                        })
                    });
                    all?;
                }
            }
        }
        let result = self.value(&flwor.body, frame)?;
        Ok(Reach { scattered: result.scattered || spans_batches, ..result })
    }

    fn builtin(
        &mut self,
        function: &BuiltinFunction,
        arguments: &[Expr],
        span: Span,
        frame: &mut Frame,
    ) -> Checked<Reach> {
        let mut nodes = match function.implied {
            Some(Implied::ContextString) => frame.focus.read(span).map(|_| Reach::NONE)?,
            Some(Implied::ContextItem(_)) => frame.focus,
            None if function.standard_name() == Some("function-lookup") => frame.focus.lost(span)?,
            None => Reach::NONE,
        };
        let parameters = &function.signature.parameters;
        for (argument, wanted) in arguments.iter().zip(parameters) {
            nodes = nodes.or(converted(self.value(argument, frame)?, &wanted.item, argument.span)?);
        }
        match function.standard_name().unwrap_or_default() {
            _ if parameters.iter().any(|wanted| matches!(wanted.item, ItemType::Function(_))) => nodes.lost(span),
            "doc" | "collection" => Ok(Reach::FOREIGN),
            "error" if nodes.is_streamed() => Err((span, "it hands records to an error")),
            "root" => Ok(self.root(nodes)),
            "id" | "idref" | "element-with-id" | "path" if nodes.is_streamed() && self.record_steps > 0 => {
                Err((span, "it looks outside the record"))
            }
            "generate-id" if nodes.is_copied() => Err((span, "it needs the identity of an element around the records")),
            "generate-id" if nodes.is_streamed() && self.has_other_readers => {
                Err((span, "it needs the identity of a node that may be read twice"))
            }
            "innermost" | "outermost" => {
                converted(nodes.read(span)?.compared(span)?, &function.signature.result.item, span)
            }
            "name"
            | "local-name"
            | "namespace-uri"
            | "node-name"
            | "lang"
            | "base-uri"
            | "document-uri"
            | "in-scope-prefixes"
            | "namespace-uri-for-prefix"
            | "resolve-QName"
            | "exists"
            | "empty"
            | "boolean"
            | "not"
            | "count" => Ok(Reach::NONE),
            "head" | "tail" | "reverse" | "subsequence" | "zero-or-one" | "one-or-more" | "exactly-one" => Ok(nodes),
            _ => converted(nodes.read(span)?, &function.signature.result.item, span),
        }
    }
}

/// What is left of a value when it is converted to a type.
fn converted(value: Reach, wanted: &ItemType, span: Span) -> Checked<Reach> {
    if matches!(wanted, ItemType::Atomic(_)) { value.read(span).map(|_| Reach::NONE) } else { Ok(value) }
}
