//! `xsparql completions` and `xsparql manual`, both made from the definition of the command line.

use std::io::Write;
use std::path::Path;

use clap::CommandFactory;
use clap_complete::Shell;

use super::arguments::Cli;
use crate::api::facade::unwritable;
use crate::error::Result;

pub fn completions(shell: Shell) -> Result<()> {
    // The generator panics if it cannot write.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), "xsparql", &mut script);
    std::io::stdout().write_all(&script).map_err(unwritable)
}

pub fn manual(folder: Option<&Path>) -> Result<()> {
    match folder {
        Some(folder) => std::fs::create_dir_all(folder)
            .and_then(|()| clap_mangen::generate_to(Cli::command(), folder))
            .map_err(|cause| unwritable(cause).within(folder.display())),
        None => clap_mangen::Man::new(Cli::command()).render(&mut std::io::stdout()).map_err(unwritable),
    }
}
