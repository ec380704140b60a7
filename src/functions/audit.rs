//! Holds each built-in function to the effects that it declares, on every call that the crate's own tests make.

use std::sync::Arc;

use chrono::{DateTime, FixedOffset};
use oxrdf::BlankNode;

use super::{Effects, Focus, Host};
use crate::error::Result;
use crate::model::atomic::Timezone;
use crate::model::types::SequenceType;
use crate::model::{Function, Item, Origin, QName, Sequence, StaticContext};
use crate::run::RunState;
use crate::sources::Sources;

/// A function reaches the run only through its host, so an effect that it has not declared shows here.
pub struct Audited<'a> {
    pub host: &'a mut dyn Host,
    pub function: &'a QName,
    pub declared: Effects,
}

impl Audited<'_> {
    fn require(&self, one_of: Effects) {
        assert!(self.declared.intersects(one_of), "{} must declare {one_of:?}", self.function);
    }
}

impl Host for Audited<'_> {
    fn focus(&self) -> Result<&Focus> {
        self.require(Effects::USES_POSITION);
        self.host.focus()
    }

    fn call(&mut self, function: &Item, arguments: &mut [Sequence]) -> Result<Sequence> {
        self.require(Effects::CALLS_FUNCTION_ITEMS);
        self.host.call(function, arguments)
    }

    fn lookup_function(&mut self, name: &QName, arity: usize, statics: &Arc<StaticContext>) -> Option<Function> {
        self.require(Effects::LOOKS_UP_FUNCTIONS);
        self.host.lookup_function(name, arity, statics)
    }

    fn convert(&mut self, value: Sequence, wanted: &SequenceType) -> Result<Sequence> {
        self.require(Effects::READS_CONTENT);
        self.host.convert(value, wanted)
    }

    fn now(&self) -> DateTime<FixedOffset> {
        self.require(Effects::READS_CLOCK);
        self.host.now()
    }

    fn default_seed(&self) -> u64 {
        self.host.default_seed()
    }

    fn timezone(&self) -> Timezone {
        self.host.timezone()
    }

    fn sources(&self) -> &Sources {
        self.require(Effects::READS_OUTSIDE);
        self.host.sources()
    }

    fn run_state(&self) -> &Arc<RunState> {
        self.host.run_state()
    }

    fn new_origin(&mut self) -> Origin {
        self.require(Effects::CREATES_NODES);
        self.host.new_origin()
    }

    fn fresh_blank_node(&mut self) -> BlankNode {
        self.require(Effects::CREATES_BLANK_NODES);
        self.host.fresh_blank_node()
    }

    fn r2rml(&mut self, mapping: &Sequence, base: Option<&str>, script_base: Option<&str>) -> Result<Sequence> {
        self.require(Effects::READS_SERVERS);
        self.require(Effects::CREATES_TRIPLES);
        self.host.r2rml(mapping, base, script_base)
    }

    fn bookmarks(&mut self) -> &mut super::Bookmarks {
        self.host.bookmarks()
    }

    fn warn(&self, warning: String) {
        self.host.warn(warning);
    }

    fn trace(&mut self, line: &str) {
        self.require(Effects::TRACES);
        self.host.trace(line);
    }
}
