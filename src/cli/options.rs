//! Turns the flags into the [`Options`] of a run.

use std::io::{self, IsTerminal};
use std::path::Path;

use super::arguments::{ExecutionOptions, Maps, OutputOptions, SourceOptions, usage_error};
use super::database::DatabaseOptions;
use super::header;
use crate::api::Options;
use crate::error::Result;

impl Maps {
    pub fn add_to(&self, options: Options) -> Options {
        let options = self.maps.iter().fold(options, |options, (prefix, place)| options.map(prefix, place));
        let headers =
            self.headers.iter().map(|written| header::parse(written).unwrap_or_else(|cause| usage_error(&cause)));
        headers.fold(options, |options, (prefix, name, value)| options.header(prefix, name, value))
    }
}

impl DatabaseOptions {
    /// It may ask for a password.
    pub fn add_to(&self, options: Options) -> Result<Options> {
        Ok(self.addresses()?.add_to(options))
    }
}

impl SourceOptions {
    /// Where URLs lead and how servers are asked, without any input.
    pub fn web_options(&self) -> Options {
        let options = self.maps.add_to(Options::new()).on_bad_input(self.on_bad_input);
        if self.allow_partial { options.allow_partial() } else { options }
    }

    pub fn options_without_database(&self) -> Options {
        let mut options = self.web_options().semantics(self.semantics);
        if let Some(input) = &self.input {
            options = options.input(input);
        }
        options = self.data.iter().fold(options, Options::data);
        options = self.graph.iter().fold(options, |options, (iri, source)| options.graph(iri, source));
        options = self.named_graph_uri.iter().fold(options, |options, source| options.graph_at(source));
        options = self.rules.iter().fold(options, Options::rules);
        if self.entailment.is_some() {
            options = options.rdfs_entailment();
        }
        if self.load_dtd {
            options = options.load_dtd();
        }
        if self.load_contexts {
            options = options.load_contexts();
        }
        options
    }
}

impl OutputOptions {
    pub fn add_to(&self, mut options: Options) -> Options {
        if let Some(format) = self.format {
            options = options.format(format);
        }
        if let Some(path) = &self.output {
            options = options.output_file(path);
        }
        if let Some(path) = &self.rejects {
            options = options.rejects_file(path);
        }
        if let Some(on_invalid) = self.on_invalid {
            options = options.on_invalid(on_invalid);
        }
        if self.keep_duplicates {
            options = options.keep_duplicates();
        }
        options
    }

    /// The file for the result, unless the result goes to standard output.
    pub fn file(&self) -> Option<&Path> {
        self.output.as_deref().filter(|path| path.as_os_str() != "-")
    }

    pub fn is_on_screen(&self) -> bool {
        self.file().is_none() && io::stdout().is_terminal()
    }
}

impl ExecutionOptions {
    pub fn add_to(&self, mut options: Options) -> Options {
        if let Some(threads) = self.threads {
            options = options.threads(threads);
        }
        if let Some(limit) = self.memory_limit {
            options = options.memory_limit(limit.as_u64());
        }
        if let Some(timeout) = self.timeout {
            options = options.patient_for(timeout);
        }
        if let Some(folder) = &self.sandbox {
            options = options.sandbox(folder);
        }
        options
    }
}
