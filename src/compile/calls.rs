//! Function calls, references and bodies.

use std::sync::Arc;

use itertools::Itertools;

use super::{Compiler, foreign_modules, library};
use crate::error::{Code, Error, Result, Span, error};
use crate::model::types::{SequenceType, Signature};
use crate::model::{Atomic, AtomicType, QName, namespace};
use crate::plan::{Body, Callee, Expr, ExprKind, Slot, UserFunction};
use crate::syntax::xquery::ast;

impl Compiler {
    pub(super) fn call(&mut self, name: &ast::Name, arguments: &[Option<ast::Expr>], span: Span) -> Result<ExprKind> {
        let callee = self.callee(name, arguments.len())?;
        if arguments.iter().any(Option::is_none) {
            let function = self.with_focus_for(callee, span, ExprKind::FunctionReference);
            return self.dynamic_call(Expr::new(function, span), arguments);
        }
        let mut arguments = self.expressions(arguments.iter().flatten())?;
        Ok(match callee {
            Callee::Cast(cast) => ExprKind::Cast(arguments.pop().unwrap_or_default(), cast),
            callee => self.with_focus_for(callee, span, |callee| ExprKind::Call(callee, arguments)),
        })
    }

    /// The focus of the whole run is not kept as a focus, since its document may never be loaded whole.
    fn with_focus_for(&mut self, callee: Callee, span: Span, using: impl FnOnce(Callee) -> ExprKind) -> ExprKind {
        let needs_focus = matches!(&callee, Callee::Builtin(function, _) if function.uses_focus());
        let kind = using(callee);
        match needs_focus && self.frame().has_initial_focus {
            true => ExprKind::InitialFocus(Expr::new(kind, span)),
            false => kind,
        }
    }

    pub(super) fn dynamic_call(&mut self, function: Expr, arguments: &[Option<ast::Expr>]) -> Result<ExprKind> {
        if arguments.iter().all(Option::is_some) {
            return Ok(ExprKind::DynamicCall(function, self.expressions(arguments.iter().flatten())?));
        }
        let given = arguments.iter().map(|argument| argument.as_ref().map(|given| self.expression(given)).transpose());
        Ok(ExprKind::Partial(function, given.collect::<Result<_>>()?))
    }

    pub(super) fn function_reference(&mut self, name: &ast::Name, arity: &Atomic, span: Span) -> Result<ExprKind> {
        let arity = arity.to_i64().and_then(|arity| usize::try_from(arity).ok());
        let arity = arity.ok_or_else(|| error!(Code::FOAR0002, "this arity is too large").at(span))?;
        let callee = self.callee(name, arity)?;
        Ok(self.with_focus_for(callee, span, ExprKind::FunctionReference))
    }

    /// `a || b || c` is one call of `fn:concat`.
    pub(super) fn concatenation(&mut self, mut left: Expr, right: Expr, span: Span) -> Result<ExprKind> {
        let mut arguments = match &mut *left.kind {
            ExprKind::Call(Callee::Builtin(function, _), arguments) if function.standard_name() == Some("concat") => {
                std::mem::take(arguments)
            }
            _ => vec![left],
        };
        arguments.push(right);
        let name = ast::Name { qualifier: ast::Qualifier::Uri(namespace::FN.into()), local: "concat".into(), span };
        Ok(ExprKind::Call(self.callee(&name, arguments.len())?, arguments))
    }

    fn callee(&self, written: &ast::Name, arity: usize) -> Result<Callee> {
        let name = self.function_name(written).map_err(|error| match &written.qualifier {
            ast::Qualifier::Prefix(prefix) => foreign_modules::explain_prefix(error, prefix),
            _ => error,
        })?;
        if let Some(declared) = self.visible().find(|declared| declared.arity == Some(arity) && declared.name == name) {
            return Ok(Callee::User(declared.index));
        }
        library::find(&name, arity, &self.settings.statics)?.or_else(|| self.custom_callee(&name, arity)).ok_or_else(
            || {
                foreign_modules::explain_namespace(self.unknown_function(written, &name, arity), name.namespace())
                    .at(written.span)
            },
        )
    }

    fn unknown_function(&self, written: &ast::Name, name: &QName, arity: usize) -> Error {
        let declared = || {
            let custom = self.custom_functions.iter().filter_map(|custom| Some((custom.name()?, custom.arity())));
            self.visible().filter_map(|declared| Some((&declared.name, declared.arity?))).chain(custom)
        };
        let same_name = declared().filter(|(known, _)| *known == name).map(|(known, arity)| format!("{known}#{arity}"));
        let other_arities = same_name.chain(library::signatures(name).map(str::to_owned)).join("; ");
        if !other_arities.is_empty() {
            let plural = if arity == 1 { "" } else { "s" };
            let error = error!(Code::XPST0017, "`{written}` does not take {arity} argument{plural}");
            return error.with_help(format!("there is {other_arities}"));
        }
        let known = declared().map(|(known, _)| known.to_string()).chain(library::names().map(str::to_owned));
        let known = known.chain(AtomicType::ALL.iter().map(ToString::to_string)).collect_vec();
        let local_of = |known: &str| known.rsplit(':').next().unwrap_or_default().to_owned();
        let error = error!(Code::XPST0017, "there is no function `{written}`");
        match known.iter().find(|known| local_of(known) == *written.local) {
            Some(elsewhere) => error.with_help(format!("did you mean `{elsewhere}`?")),
            None if written.as_ncname().is_some() => {
                error.suggesting(&written.local, known.iter().map(|known| known.trim_start_matches("fn:")))
            }
            None => error.suggesting(&written.to_string(), known),
        }
    }

    pub(super) fn inline_function(
        &mut self,
        annotations: &[ast::Name],
        function: &ast::FunctionBody,
        span: Span,
    ) -> Result<ExprKind> {
        if !self.visibilities(annotations)?.is_empty() {
            return Err(error!(Code::XQST0125, "an inline function is neither public nor private").at(span));
        }
        let signature = self.signature(function)?;
        let (body, captures) = self.function_body(function)?;
        let captured = captures.iter().map(|&(outer, _)| Expr::new(ExprKind::Local(outer), span)).collect();
        let captures = captures.into_iter().map(|(_, copy)| copy).collect();
        self.program.functions.push(UserFunction { name: None, signature, captures, body, is_public: false });
        Ok(ExprKind::Closure(self.program.functions.len() - 1, captured))
    }

    pub(super) fn signature(&self, function: &ast::FunctionBody) -> Result<Arc<Signature>> {
        let or_any = |written: &Option<_>| Ok(self.optional_type(written.as_ref())?.unwrap_or(SequenceType::ANY));
        let parameters =
            function.parameters.iter().map(|parameter| or_any(&parameter.declared)).collect::<Result<_>>()?;
        Ok(Arc::new(Signature { parameters, result: or_any(&function.result)? }))
    }

    pub(super) fn function_body(&mut self, function: &ast::FunctionBody) -> Result<(Body, Vec<(Slot, Slot)>)> {
        self.in_frame(false, |compiler| {
            for parameter in &function.parameters {
                let name = compiler.plain_name(&parameter.name)?;
                if compiler.frame().scope.iter().any(|(known, _)| *known == name) {
                    return Err(error!(Code::XQST0039, "two parameters are named `${name}`").at(parameter.name.span));
                }
                compiler.bind(name);
            }
            compiler.expression(&function.body)
        })
    }
}
