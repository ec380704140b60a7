//! The evaluator as built-in functions see it.

use std::sync::Arc;

use chrono::{DateTime, FixedOffset};
use oxrdf::BlankNode;

use super::{Evaluator, Notice};
use crate::compile::library;
use crate::error::Result;
use crate::functions::{Bookmarks, Focus, Host};
use crate::model::atomic::Timezone;
use crate::model::types::SequenceType;
use crate::model::{Function, Item, Origin, QName, Sequence, StaticContext};
use crate::plan::Callee;
use crate::run::RunState;
use crate::sources::Sources;

impl Host for Evaluator<'_> {
    fn focus(&self) -> Result<&Focus> {
        self.current_focus()
    }

    fn call(&mut self, function: &Item, arguments: &mut [Sequence]) -> Result<Sequence> {
        self.apply(function, arguments)
    }

    fn lookup_function(&mut self, name: &QName, arity: usize, statics: &Arc<StaticContext>) -> Option<Function> {
        let declared = self.run.program.functions.iter().position(|function| {
            function.is_public && function.name.as_ref() == Some(name) && function.signature.parameters.len() == arity
        });
        let callee = declared.map(Callee::User).or_else(|| library::find(name, arity, statics).ok()?)?;
        Some(self.function_item(&callee))
    }

    fn convert(&mut self, value: Sequence, wanted: &SequenceType) -> Result<Sequence> {
        super::conversion::convert(value, wanted, &|| "the value".to_owned())
    }

    fn now(&self) -> DateTime<FixedOffset> {
        self.run.sources.run.clock.now()
    }

    fn default_seed(&self) -> u64 {
        if self.run.program.shard.is_some() { 0 } else { self.now().timestamp_micros().cast_unsigned() }
    }

    fn timezone(&self) -> Timezone {
        self.run.timezone
    }

    fn sources(&self) -> &Sources {
        self.run.sources
    }

    fn run_state(&self) -> &Arc<RunState> {
        &self.run.sources.run
    }

    fn new_origin(&mut self) -> Origin {
        self.next_origin()
    }

    fn fresh_blank_node(&mut self) -> BlankNode {
        let mut label = String::new();
        self.push_fresh_label(&mut label);
        BlankNode::new_unchecked(label)
    }

    fn r2rml(&mut self, mapping: &Sequence, base: Option<&str>, script_base: Option<&str>) -> Result<Sequence> {
        self.run_r2rml(mapping, base, script_base)
    }

    fn bookmarks(&mut self) -> &mut Bookmarks {
        &mut self.bookmarks
    }

    fn warn(&self, warning: String) {
        Evaluator::warn(self, warning);
    }

    fn trace(&mut self, line: &str) {
        // A trace that cannot be shown is no reason to stop.
        let _ = self.notify(Notice::Trace(line.to_owned()));
    }
}
