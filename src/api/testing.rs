//! What the crate's own tests need of the parts that `api` keeps to itself.

use std::path::Path;

use super::script::Plan;
use super::{Options, Script};
use crate::error::Result;
use crate::plan::Program;
use crate::sources::Sources;

impl Options {
    /// The sources of a run, for a test to adjust before it passes them to [`Script::run_with`].
    pub(crate) fn test_sources(&self, folder: Option<&Path>) -> Result<Sources> {
        self.sources(folder)
    }
}

impl Script {
    /// The plan, unless the script is a plain SPARQL query.
    pub(crate) fn program(&self) -> Option<&Program> {
        match &self.plan {
            Plan::Program(program) => Some(program),
            Plan::Query(..) => None,
        }
    }

    pub(crate) fn program_mut(&mut self) -> Option<&mut Program> {
        match &mut self.plan {
            Plan::Program(program) => Some(program),
            Plan::Query(..) => None,
        }
    }
}
