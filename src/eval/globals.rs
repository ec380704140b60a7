//! Global variables and the context item. Each is worked out when it is first needed, once for all threads.

use std::sync::PoisonError;

use super::{Evaluator, Input, Mode, Numbering};
use crate::error::{At, Code, Error, Result, bail, error};
use crate::model::types::SequenceType;
use crate::model::{Item, Sequence};
use crate::plan::{Body, Check, CheckMode, Global};

impl Evaluator<'_> {
    /// Finds what is wrong with the caller's values before any work is done.
    pub(super) fn check_inputs(&mut self) -> Result<()> {
        let (program, inputs) = (self.run.program, self.run.inputs);
        for (index, global) in program.globals.iter().enumerate() {
            if global.is_external && inputs.variables.iter().any(|(name, _)| *name == global.name) {
                self.global(index)?;
            }
        }
        if !program.context_item.declared.is_empty() && !matches!(inputs.context, Some(Input::Document(_))) {
            self.initial_item()?;
        }
        Ok(())
    }

    pub(super) fn initial_item(&mut self) -> Result<Option<Item>> {
        Ok(self.global(self.run.program.globals.len())?.get(0))
    }

    pub(super) fn global(&mut self, index: usize) -> Result<Sequence> {
        let run = self.run;
        if let Some(known) = run.globals[index].get() {
            return known.clone();
        }
        let global = run.program.globals.get(index);
        if self.initializing.contains(&index) {
            let what = global.map_or("the context item".to_owned(), |global| format!("`${}`", global.name));
            return Err(error!(Code::XQDY0054, "the value of {what} depends on itself").uncatchable());
        }
        let _lock =
            self.initializing.is_empty().then(|| run.initializing.lock().unwrap_or_else(PoisonError::into_inner));
        let initialize = || {
            self.initializing.push(index);
            let work_out = |this: &mut Self| match global {
                Some(global) => this.global_value(global).at(global.span),
                None => this.context_value(),
            };
            let value = self.with_numbering(Numbering::new(index as u64), |this| this.in_mode(Mode::Nested, work_out));
            self.initializing.pop();
            // A `try` around the expression that happened to need the value first must not catch its error.
            value.map_err(Error::uncatchable)
        };
        run.globals[index].get_or_init(initialize).clone()
    }

    fn global_value(&mut self, global: &Global) -> Result<Sequence> {
        let given = self.run.inputs.variables.iter().rev().find(|(name, _)| global.is_external && *name == global.name);
        let (value, mode) = match (given, &global.value) {
            (Some((_, value)), _) => (value.clone(), CheckMode::Convert),
            (None, Some(body)) => (self.evaluate_body(body)?, CheckMode::Match),
            (None, None) => {
                let error = error!(Code::XPDY0002, "the external variable `${}` has no value", global.name);
                return Err(error.with_help(format!("give it on the command line, as `{}=…`", global.name)));
            }
        };
        let role = format!("the value of ${}", global.name).into();
        self.check(value, &Check { wanted: global.declared.clone(), mode, role })
    }

    fn context_value(&mut self) -> Result<Sequence> {
        let (declaration, sources) = (&self.run.program.context_item, self.run.sources);
        let given = if declaration.is_fixed { None } else { self.run.inputs.context.as_ref() };
        let value = match (given, &declaration.default) {
            (Some(Input::Item(item)), _) => item.clone().into(),
            (Some(Input::Document(location)), _) => sources.documents.get(&sources.resolver, location)?.into(),
            (None, Some(default)) => self.evaluate_body(default)?,
            (None, None) => return Ok(Sequence::EMPTY),
        };
        if value.len() != 1 {
            bail!(Code::XPTY0004, "the context item cannot be {}", value.describe());
        }
        declaration.declared.iter().try_fold(value, |value, declared| {
            let wanted = SequenceType::one(declared.clone());
            self.check(value, &Check { wanted, mode: CheckMode::Match, role: "the context item".into() })
        })
    }

    fn evaluate_body(&mut self, body: &Body) -> Result<Sequence> {
        self.in_frame(body, |this| this.evaluate(&body.expression))
    }
}
