//! Function calls and function items.

use std::sync::Arc;

use smallvec::SmallVec;

use super::conversion::{cast, convert, convert_for_builtin, optional_item};
use super::{Evaluator, Sink};
use crate::error::{At, Code, Error, Result, bail, error};
use crate::functions::{Args, Context, Focus, Native};
use crate::model::types::{ItemType, Occurrence, SequenceType, Signature};
use crate::model::{AtomicType, Function, Item, QName, Sequence, StaticContext, namespace, with_stack};
use crate::plan::{BuiltinFunction, Callee, Expr, ExprKind, Implied, Program, UserFunction};

/// Calls in tail position do not count.
const DEEPEST_RECURSION: usize = 100_000;

type Arguments = SmallVec<[Sequence; 4]>;

/// A call of one of the script's own functions, whose arguments have not been evaluated yet.
struct UserCall<'a, 'e> {
    function: &'a UserFunction,
    operands: &'e [Expr],
    captured: Vec<Sequence>,
}

/// The body of a function item.
enum Callable {
    Builtin(Callee, Option<Focus>),
    /// `program` is an address, which only tells whether the function is called in the program it belongs to.
    User {
        index: usize,
        captured: Vec<Sequence>,
        program: usize,
    },
    Partial(Item, Vec<Option<Sequence>>),
    /// Converts arguments and result by the item's own signature.
    Coerced(Item),
}

pub fn coerced(function: Item, signature: &Arc<Signature>) -> Function {
    let name = if let Item::Function(function) = &function { function.name().cloned() } else { None };
    Function::new(name, Arc::clone(signature), Callable::Coerced(function))
}

pub fn signature_of(item: &Item) -> Option<Arc<Signature>> {
    match item {
        Item::Function(function) => Some(Arc::clone(function.signature())),
        Item::Map(_) => Some(Arc::new(Signature::of_lookup(AtomicType::AnyAtomic, SequenceType::ANY))),
        Item::Array(_) => Some(Arc::new(Signature::of_lookup(AtomicType::Integer, SequenceType::ANY))),
        _ => None,
    }
}

fn title(name: Option<&QName>) -> String {
    name.map_or("the function".to_owned(), QName::to_string)
}

fn convert_argument(argument: &mut Sequence, index: usize, signature: &Signature, name: Option<&QName>) -> Result<()> {
    let role = || format!("argument {} of {}", index + 1, title(name));
    *argument = convert(std::mem::take(argument), &signature.parameters[index], &role)?;
    Ok(())
}

fn convert_arguments(arguments: &mut [Sequence], signature: &Signature, name: Option<&QName>) -> Result<()> {
    arguments
        .iter_mut()
        .enumerate()
        .try_for_each(|(index, argument)| convert_argument(argument, index, signature, name))
}

fn convert_result(value: Sequence, signature: &Signature, name: Option<&QName>) -> Result<Sequence> {
    convert(value, &signature.result, &|| format!("the result of {}", title(name)))
}

fn address(program: &Program) -> usize {
    std::ptr::from_ref(program).addr()
}

impl<'a> Evaluator<'a> {
    pub(super) fn static_call(&mut self, callee: &Callee, operands: &[Expr]) -> Result<Sequence> {
        match callee {
            Callee::Builtin(function, statics) => {
                let mut arguments = Arguments::new();
                for (index, operand) in operands.iter().enumerate() {
                    arguments.push(builtin_argument(function, index, self.evaluate(operand)?).at(operand.span)?);
                }
                self.run_builtin(function, statics, arguments)
            }
            Callee::User(index) => {
                let function = &self.run.program.functions[*index];
                let arguments = self.user_arguments(function, operands)?;
                self.run_user(function, arguments, &[])
            }
            Callee::Cast(target) => {
                operands.iter().try_fold(Sequence::EMPTY, |_, operand| cast(self.evaluate(operand)?, target))
            }
        }
    }

    pub(super) fn push_call(&mut self, index: usize, operands: &[Expr], sink: &mut dyn Sink) -> Result<()> {
        let function = &self.run.program.functions[index];
        let arguments = self.user_arguments(function, operands)?;
        if function.signature.result.is_any() {
            self.enter(function, arguments, &[], |this, _, last| this.push(last, sink))
        } else {
            sink.items(self.run_user(function, arguments, &[])?)
        }
    }

    fn user_arguments(&mut self, function: &UserFunction, operands: &[Expr]) -> Result<Arguments> {
        let mut arguments = Arguments::new();
        for (index, operand) in operands.iter().enumerate() {
            let mut argument = self.evaluate(operand)?;
            convert_argument(&mut argument, index, &function.signature, function.name.as_ref()).at(operand.span)?;
            arguments.push(argument);
        }
        Ok(arguments)
    }

    fn run_user(
        &mut self,
        function: &'a UserFunction,
        arguments: Arguments,
        captured: &[Sequence],
    ) -> Result<Sequence> {
        self.enter(function, arguments, captured, |this, function, last| {
            convert_result(this.evaluate(last)?, &function.signature, function.name.as_ref()).at(last.span)
        })
    }

    /// Enters a function, follows its calls in tail position, and has `finish` evaluate the last expression.
    fn enter<T>(
        &mut self,
        mut function: &'a UserFunction,
        mut arguments: Arguments,
        captured: &[Sequence],
        finish: impl FnOnce(&mut Self, &UserFunction, &Expr) -> Result<T>,
    ) -> Result<T> {
        if self.call_depth == DEEPEST_RECURSION {
            let name = title(function.name.as_ref());
            return Err(
                error!(Code::Limit, "recursion in {name} is more than {DEEPEST_RECURSION} calls deep").uncatchable()
            );
        }
        self.call_depth += 1;
        let outcome = self.in_frame(&function.body, |this| {
            this.set_captured(function, captured);
            loop {
                this.check_running()?;
                arguments.into_iter().enumerate().for_each(|(slot, value)| this.set(slot, value));
                let last = this.choose(&function.body.expression)?;
                // A callee with another result type would leave a conversion to be done after it.
                let call =
                    this.as_user_call(last)?.filter(|call| call.function.signature.result == function.signature.result);
                let Some(UserCall { function: next, operands, captured }) = call else {
                    return finish(this, function, last);
                };
                arguments = this.user_arguments(next, operands)?;
                function = next;
                this.stack.truncate(this.base);
                this.stack.resize(this.base + next.body.slots, Sequence::EMPTY);
                this.set_captured(next, &captured);
            }
        });
        self.call_depth -= 1;
        outcome
    }

    fn set_captured(&mut self, function: &UserFunction, captured: &[Sequence]) {
        function.captures.iter().zip(captured).for_each(|(slot, value)| self.set(*slot, value.clone()));
    }

    /// Sees a call of one of the script's functions, by name or through a variable.
    #[inline]
    fn as_user_call<'e>(&mut self, call: &'e Expr) -> Result<Option<UserCall<'a, 'e>>> {
        let program = self.run.program;
        let (variable, operands) = match &*call.kind {
            ExprKind::Call(Callee::User(index), operands) => {
                return Ok(Some(UserCall { function: &program.functions[*index], operands, captured: Vec::new() }));
            }
            ExprKind::DynamicCall(callee, operands)
                if matches!(*callee.kind, ExprKind::Local(_) | ExprKind::Global(_)) =>
            {
                (self.evaluate(callee)?, operands)
            }
            _ => return Ok(None),
        };
        let Some(Item::Function(function)) = variable.as_single() else { return Ok(None) };
        Ok(match function.body::<Callable>() {
            Some(Callable::User { index, captured, program: owner })
                if *owner == address(program) && function.arity() == operands.len() =>
            {
                program.functions.get(*index).map(|function| UserCall {
                    function,
                    operands,
                    captured: captured.clone(),
                })
            }
            _ => None,
        })
    }

    #[inline]
    fn run_builtin(
        &mut self,
        function: &BuiltinFunction,
        statics: &Arc<StaticContext>,
        mut arguments: Arguments,
    ) -> Result<Sequence> {
        if let Some(implied) = &function.implied {
            let item = &self.current_focus()?.item;
            arguments.push(match implied {
                Implied::ContextString if item.as_str().is_some() => item.clone().into(),
                Implied::ContextString => item.to_text()?.into(),
                Implied::ContextItem(wanted) => {
                    convert(item.clone().into(), wanted, &|| format!("the context item of {}", function.name))?
                }
            });
        }
        let host = self;
        #[cfg(test)]
        let host = &mut crate::functions::audit::Audited { host, function: &function.name, declared: function.effects };
        (function.run)(&mut Context { host, statics }, Args(&arguments))
    }

    pub(super) fn function_item(&self, callee: &Callee) -> Function {
        match callee {
            Callee::User(index) => self.user_item(*index, Vec::new()),
            Callee::Builtin(function, _) => {
                let focus = if function.uses_focus() { self.focus.clone() } else { None };
                Function::new(
                    Some(function.name.clone()),
                    Arc::clone(&function.signature),
                    Callable::Builtin(callee.clone(), focus),
                )
            }
            Callee::Cast(cast) => {
                let typed = |kind, occurrence| SequenceType { item: ItemType::Atomic(kind), occurrence };
                let (local, occurrence) = match cast.target {
                    AtomicType::NmToken if cast.is_list => ("NMTOKENS", Occurrence::ZeroOrMore),
                    AtomicType::IdRef if cast.is_list => ("IDREFS", Occurrence::ZeroOrMore),
                    AtomicType::Entity if cast.is_list => ("ENTITIES", Occurrence::ZeroOrMore),
                    target => (target.local_name(), Occurrence::Optional),
                };
                let parameters = vec![typed(AtomicType::AnyAtomic, Occurrence::Optional)];
                let signature = Arc::new(Signature { parameters, result: typed(cast.target, occurrence) });
                Function::new(
                    Some(QName::new("xs", namespace::XS, local)),
                    signature,
                    Callable::Builtin(callee.clone(), None),
                )
            }
        }
    }

    fn user_item(&self, index: usize, captured: Vec<Sequence>) -> Function {
        let function = &self.run.program.functions[index];
        let body = Callable::User { index, captured, program: address(self.run.program) };
        Function::new(function.name.clone(), Arc::clone(&function.signature), body)
    }

    pub(super) fn closure(&mut self, index: usize, captured: &[Expr]) -> Result<Sequence> {
        let captured = captured.iter().map(|variable| self.evaluate(variable)).collect::<Result<_>>()?;
        Ok(self.user_item(index, captured).into())
    }

    fn function_operand(&mut self, operand: &Expr, arity: usize) -> Result<(Item, Arc<Signature>)> {
        let value = self.evaluate(operand)?;
        match value.as_single().and_then(|item| Some((item.clone(), signature_of(item)?))) {
            Some((_, signature)) if signature.parameters.len() != arity => {
                Err(wrong_arity(signature.parameters.len(), arity))
            }
            Some(found) => Ok(found),
            None => Err(error!(Code::XPTY0004, "{} cannot be called", value.describe()).at(operand.span)),
        }
    }

    pub(super) fn dynamic_call(&mut self, function: &Expr, operands: &[Expr]) -> Result<Sequence> {
        let value = self.evaluate(function)?;
        let function =
            value.as_single().ok_or_else(|| error!(Code::XPTY0004, "{} cannot be called", value.describe()))?;
        let mut arguments: Arguments = operands.iter().map(|operand| self.evaluate(operand)).collect::<Result<_>>()?;
        self.apply(function, &mut arguments)
    }

    pub(super) fn partial(&mut self, function: &Expr, operands: &[Option<Expr>]) -> Result<Sequence> {
        let (function, signature) = self.function_operand(function, operands.len())?;
        let (mut given, mut parameters) = (Vec::new(), Vec::new());
        for (index, operand) in operands.iter().enumerate() {
            let argument = operand.as_ref().map(|operand| self.evaluate(operand)).transpose()?;
            match &argument {
                // Only to check it: a term keeps its spelling if the function itself converts it.
                Some(argument) => convert_argument(&mut argument.clone(), index, &signature, None)?,
                None => parameters.push(signature.parameters[index].clone()),
            }
            given.push(argument);
        }
        let signature = Arc::new(Signature { parameters, result: signature.result.clone() });
        Ok(Function::new(None, signature, Callable::Partial(function, given)).into())
    }

    /// Calls a function, a map or an array, taking the arguments out of the slice.
    pub(super) fn apply(&mut self, callee: &Item, arguments: &mut [Sequence]) -> Result<Sequence> {
        let given = arguments.len();
        let function = match (callee, &mut *arguments) {
            (Item::Function(function), _) if function.arity() == given => function,
            (Item::Function(function), _) => return Err(wrong_arity(function.arity(), given)),
            (Item::Map(_) | Item::Array(_), [key]) => {
                let key = optional_item(std::mem::take(key))?;
                return self.look_up(callee, &key.ok_or_else(|| error!(Code::XPTY0004, "a key cannot be empty"))?);
            }
            (Item::Map(_) | Item::Array(_), _) => return Err(wrong_arity(1, given)),
            _ => bail!(Code::XPTY0004, "{} cannot be called", callee.describe()),
        };
        self.check_running()?;
        with_stack(|| self.apply_function(function, arguments))
    }

    fn apply_function(&mut self, function: &Function, arguments: &mut [Sequence]) -> Result<Sequence> {
        let (signature, name) = (function.signature(), function.name());
        match (function.body::<Callable>(), function.body::<Native>()) {
            (Some(Callable::User { index, captured, program }), _) if *program == address(self.run.program) => {
                convert_arguments(arguments, signature, name)?;
                let function = self.run.program.functions.get(*index).ok_or_else(|| foreign(name))?;
                self.run_user(function, arguments.iter_mut().map(std::mem::take).collect(), captured)
            }
            (Some(Callable::Builtin(Callee::Builtin(builtin, statics), focus)), _) => {
                let argument = |(index, argument)| builtin_argument(builtin, index, std::mem::take(argument));
                let arguments = arguments.iter_mut().enumerate().map(argument).collect::<Result<_>>()?;
                self.refocusing(|this| {
                    this.focus.clone_from(focus);
                    this.run_builtin(builtin, statics, arguments)
                })
            }
            (Some(Callable::Builtin(Callee::Cast(target), _)), _) => {
                cast(arguments.first_mut().map(std::mem::take).unwrap_or_default(), target)
            }
            (Some(Callable::Partial(inner, given)), _) => {
                let mut rest = arguments.iter_mut().map(std::mem::take);
                let mut all: Arguments =
                    given.iter().filter_map(|given| given.clone().or_else(|| rest.next())).collect();
                self.apply(inner, &mut all)
            }
            (Some(Callable::Coerced(inner)), _) => {
                convert_arguments(arguments, signature, name)?;
                convert_result(self.apply(inner, arguments)?, signature, name)
            }
            (_, Some(Native(body))) => {
                convert_arguments(arguments, signature, name)?;
                body(self, Args(arguments))
            }
            _ => Err(foreign(name)),
        }
    }
}

#[inline]
pub(super) fn builtin_argument(function: &BuiltinFunction, index: usize, value: Sequence) -> Result<Sequence> {
    let role = || format!("argument {} of {}", index + 1, function.name);
    convert_for_builtin(value, &function.signature.parameters[index], function.takes_text[index], &role)
}

fn wrong_arity(takes: usize, given: usize) -> Error {
    error!(Code::XPTY0004, "the function takes {takes} argument{}, not {given}", if takes == 1 { "" } else { "s" })
}

fn foreign(name: Option<&QName>) -> Error {
    error!(Code::XPTY0004, "{} belongs to another script", title(name))
}
