//! Finds the static errors in a file, without reading any data.

use crate::api::{Options, Script};
use crate::error::Result;
use crate::mapping::{self, MappingGraph};
use crate::rewrite::Alignment;
use crate::rules;
use crate::sources::Sources;

/// The file's extension tells what it is: a mapping, an alignment, a graph with rules, or else a script.
pub fn check(file: &str, options: &Options, warnings: &mut Vec<String>) -> Result<()> {
    let resolver = options.resolver(None);
    match file.rsplit_once('.').map(|(_, extension)| extension) {
        Some("ttl") => {
            let graph = MappingGraph::load([file], &resolver)?;
            warnings.extend(mapping::check(&graph).map_err(|error| error.within(file))?);
            Ok(())
        }
        Some("rules") => Alignment::load(&[file.to_owned()], &resolver).map(drop),
        Some("xttl") => {
            let sources = Sources::new(resolver);
            let outcome = rules::check(file, &sources.resolver);
            warnings.extend(sources.run.warnings.take());
            outcome
        }
        _ => Script::load(file, options.environment()?).map(|script| warnings.extend(script.warnings)),
    }
}
