//! Compiling in steps: read a script or a mapping, perhaps rewrite it, and then finish it as a [`Script`].

use super::Run;
use crate::api::script::Plan;
use crate::api::{Options, Script};
use crate::error::{Code, Result, bail, error};
use crate::mapping::{self, MappingGraph};
use crate::rewrite::{self, Findings};
use crate::rules::datalog;
use crate::sources::database::TableFilter;

/// A script that is compiled but not optimised, and so can still be rewritten.
pub struct Draft(pub(super) Script);

/// Defines the terms of one ontology by those of another. It serves any number of drafts.
pub struct Alignment(rewrite::Alignment);

/// What rewriting a draft has to tell.
pub struct Rewriting {
    pub warnings: Vec<String>,
    /// The steps that were taken, as SPARQL comments, if they were asked for.
    pub derivation: Option<String>,
}

impl Alignment {
    pub fn load(files: &[String], options: &Options) -> Result<Self> {
        rewrite::Alignment::load(files, &options.resolver(None)).map(Self)
    }

    /// Gives nothing for no files, since an empty alignment would make every pattern match nothing.
    pub fn load_if_any(files: &[String], options: &Options) -> Result<Option<Self>> {
        if files.is_empty() { Ok(None) } else { Self::load(files, options).map(Some) }
    }
}

impl Draft {
    /// Compiles what a path, a URL or `-` names.
    pub fn load(reference: &str, options: &Options) -> Result<Self> {
        Script::load(reference, options.environment()?).map(Self)
    }

    /// `name` is what messages call the text.
    pub fn from_text(text: &str, name: &str, options: &Options) -> Result<Self> {
        Script::from_text(text, name, options.environment()?).map(Self)
    }

    /// Compiles an R2RML mapping. The run that comes with it reads the snapshot that it was compiled against.
    pub fn r2rml(files: &[String], base: Option<&str>, options: Options) -> Result<(Self, Run)> {
        let graph = MappingGraph::load(files, &options.resolver(None))?;
        let run = Run::without_script(options)?;
        Ok((Self(Script::from_program(mapping::r2rml(&graph, base, &run.sources)?)), run))
    }

    /// Compiles the Direct Mapping. The run that comes with it reads the snapshot that it was compiled against.
    pub fn direct_mapping(base: &str, tables: &TableFilter, options: Options) -> Result<(Self, Run)> {
        let run = Run::without_script(options)?;
        Ok((Self(Script::from_program(mapping::direct(base, tables, &run.sources)?)), run))
    }

    /// Rewrites all its SPARQL into the terms of the data.
    pub fn rewrite(&mut self, alignment: &Alignment, records_derivation: bool) -> Result<Rewriting> {
        let mut findings = Findings { explanation: records_derivation.then(String::new), ..Findings::default() };
        self.0.rewrite(&alignment.0, &mut findings)?;
        Ok(Rewriting { warnings: findings.warnings.into_iter().collect(), derivation: findings.explanation })
    }

    /// A query that has been rewritten, as standard SPARQL that may use the alignment's prefixes.
    pub fn to_sparql(&self, alignment: &Alignment) -> Result<String> {
        let Plan::Query(query, texts) = &self.0.plan else {
            let error = error!(Code::Rewriting, "only a SPARQL query can be printed rewritten, and this is a script");
            return Err(error.with_help("`xsparql run --mappings` rewrites the clauses of a script as it runs"));
        };
        alignment.0.text(query).map_err(|error| texts.locate(error))
    }

    /// A query, with the data and the rules that `options` name, as a program for clingo.
    pub fn to_datalog(&self, options: &Options) -> Result<String> {
        let Plan::Query(query, texts) = &self.0.plan else {
            bail!(Code::Rules, "only a SPARQL query can be shown as a logic program");
        };
        let sources = options.sources(self.0.folder.as_deref())?;
        datalog::translate(query, &options.inference, sources.rdf_environment()).map_err(|error| texts.locate(error))
    }

    pub fn optimized(self) -> Script {
        self.0.optimized()
    }

    /// Finishes it to run as it is written, with no streaming, joins or threads.
    pub fn unoptimized(self) -> Script {
        self.0
    }
}

impl Run {
    /// The Direct Mapping of the database, as an R2RML document.
    pub fn direct_mapping_as_r2rml(&self, base: &str, tables: &TableFilter) -> Result<String> {
        mapping::direct_as_r2rml(base, tables, &self.sources)
    }
}
