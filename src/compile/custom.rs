//! The caller's own functions. Each becomes a function of the program that passes its arguments on.

use std::sync::Arc;

use super::Compiler;
use crate::error::Span;
use crate::model::{Function, QName};
use crate::plan::{Body, Callee, Expr, ExprKind, UserFunction};

impl Compiler {
    pub(super) fn declare_custom_functions(&mut self) {
        self.first_custom = self.program.functions.len();
        self.program.functions.extend(self.custom_functions.iter().map(|custom| UserFunction {
            name: custom.name().cloned(),
            signature: Arc::clone(custom.signature()),
            captures: Vec::new(),
            body: forwarding_to(custom),
            is_public: true,
        }));
    }

    pub(super) fn custom_function(&self, name: &QName, arity: usize) -> Option<&Function> {
        self.custom_position(name, arity).map(|position| &self.custom_functions[position])
    }

    pub(super) fn custom_callee(&self, name: &QName, arity: usize) -> Option<Callee> {
        self.custom_position(name, arity).map(|position| Callee::User(self.first_custom + position))
    }

    fn custom_position(&self, name: &QName, arity: usize) -> Option<usize> {
        self.custom_functions.iter().position(|custom| custom.name() == Some(name) && custom.arity() == arity)
    }
}

/// It has no spans, so that an error is placed at the call.
pub fn forwarding_to(custom: &Function) -> Body {
    let (slots, nowhere) = (custom.arity(), Span::default());
    let arguments = (0..slots).map(|slot| Expr::new(ExprKind::Local(slot), nowhere)).collect();
    let call = ExprKind::DynamicCall(Expr::constant(custom.clone(), nowhere), arguments);
    Body { expression: Expr::new(call, nowhere), slots, names: Vec::new() }
}
