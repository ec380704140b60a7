//! Function items, and the calls of them.

use std::sync::Arc;

use super::Evaluator;
use super::builtins::{Arguments, builtin_argument};
use super::conversion::{cast, convert, optional_item};
use crate::error::{Code, Error, Result, bail, error};
use crate::functions::{Args, Focus, Native};
use crate::model::types::{ItemType, Occurrence, SequenceType, Signature};
use crate::model::{AtomicType, Function, Item, QName, Sequence, namespace, with_stack};
use crate::plan::{Callee, Expr, Program};

/// The body of a function item.
pub(super) enum Callable {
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

pub(super) fn title(name: Option<&QName>) -> String {
    name.map_or("the function".to_owned(), QName::to_string)
}

fn convert_argument(argument: &mut Sequence, index: usize, signature: &Signature, name: Option<&QName>) -> Result<()> {
    if signature.parameters[index].is_any() {
        return Ok(());
    }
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

pub(super) fn address(program: &Program) -> usize {
    std::ptr::from_ref(program).addr()
}

impl Evaluator<'_> {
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
                self.call_with(function, arguments, captured)
            }
            (Some(Callable::Builtin(Callee::Builtin(builtin, statics), focus)), _) => {
                let argument = |(index, argument)| builtin_argument(builtin, index, std::mem::take(argument));
                let arguments = arguments.iter_mut().enumerate().map(argument).collect::<Result<_>>()?;
                self.refocusing(|this| {
                    this.focus.clone_from(focus);
                    this.run_with_implied(builtin, statics, arguments)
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

fn wrong_arity(takes: usize, given: usize) -> Error {
    error!(Code::XPTY0004, "the function takes {takes} argument{}, not {given}", if takes == 1 { "" } else { "s" })
}

fn foreign(name: Option<&QName>) -> Error {
    error!(Code::XPTY0004, "{} belongs to another script", title(name))
}
