//! `xsparql explain`.

use std::io::Write;

use super::arguments::ExplainArguments;
use super::execute::finish;
use super::run::compile;
use crate::api::Options;
use crate::api::facade::unwritable;
use crate::error::Result;

pub fn explain(arguments: &ExplainArguments) -> Result<()> {
    let ExplainArguments { script, form, alignment, sources, execution } = arguments;
    let text = if form == "datalog" {
        let options = sources.database.add_to(sources.options_without_database())?;
        compile(script, alignment, &options, execution.quiet)?.to_datalog(&options)?
    } else {
        // A plan does not depend on the data, so no password is asked for.
        let options = sources.maps.add_to(Options::new());
        finish(compile(script, alignment, &options, execution.quiet)?, execution)?.explain()
    };
    std::io::stdout().write_all(text.as_bytes()).map_err(unwritable)
}
