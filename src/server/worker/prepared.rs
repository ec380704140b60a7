//! A job as a compiled script, with no more access than it is due.

use std::io::Write;
use std::num::NonZero;

use axum::http::StatusCode;

use crate::api::options::Given;
use crate::api::script::Plan;
use crate::api::{Options, Script, Summary};
use crate::error::{Code, Error, Result, SourceMap, error};
use crate::eval::{Notice, OnInvalid};
use crate::plan::sparql::GraphSource;
use crate::rewrite::{Alignment, Findings};
use crate::server::job::{Job, Role, SCRIPT, Task};
use crate::server::problem::{Outcome, Problem};
use crate::server::{Site, samples};
use crate::sources::{Access, Sources, text};
use crate::syntax::sparql::parse_query;

pub struct Prepared<'a> {
    site: &'a Site,
    job: &'a Job,
    script: Compiled<'a>,
    pub options: Options,
    pub findings: Findings,
    /// The query in the terms of the data, if the playground asks and mappings apply.
    pub rewritten: Option<String>,
    sample_database: Option<&'static [u8]>,
}

enum Compiled<'a> {
    Published(&'a Script),
    Sent(Script),
}

impl<'a> Prepared<'a> {
    pub fn new(site: &'a Site, job: &'a Job) -> Outcome<Self> {
        let (mut options, mut findings, mut rewritten) = (options(site, job), Findings::default(), None);
        let sample_database = apply_parameters(site, job, &mut options)?;
        let script = match &job.task {
            Task::Transform(name) => Compiled::Published(&site.transformations[name]),
            _ if job.uploads.iter().all(|upload| upload.role != Role::Script) => {
                return Err(Problem::bad_request("no part is called `script`"));
            }
            _ => {
                let script = compile(site, job, &options, &mut findings, &mut rewritten);
                Compiled::Sent(script.map_err(|error| Problem::of(StatusCode::BAD_REQUEST, &error))?)
            }
        };
        Ok(Self { site, job, script, options, findings, rewritten, sample_database })
    }

    pub fn script(&self) -> &Script {
        match &self.script {
            Compiled::Published(script) => script,
            Compiled::Sent(script) => script,
        }
    }

    pub fn sources(&self) -> Outcome<Sources> {
        self.open_sources().map_err(|error| self.problem(&error))
    }

    fn open_sources(&self) -> Result<Sources> {
        let mut sources = self.options.sources(self.script().folder.as_deref())?;
        if let Some(content) = self.sample_database {
            sources.database = Some(samples::open_database(content)?);
        }
        sources.rdf.is_closed = matches!(self.job.task, Task::Query(_));
        if let Some(database) = &mut sources.database {
            database.limit_time(self.site.limits.time);
            database.distrusts_queries = matches!(self.script, Compiled::Sent(_));
        }
        Ok(sources)
    }

    pub fn run(
        &self,
        sources: &Sources,
        writer: impl Write,
        observer: &mut dyn FnMut(&Notice) -> Result<()>,
    ) -> Outcome<Summary> {
        let outcome = self.script().run_with(&self.options, sources, writer, observer);
        let mut summary = outcome.map_err(|error| self.problem(&error))?;
        summary.warnings.splice(..0, self.findings.warnings.iter().cloned());
        Ok(summary)
    }

    fn problem(&self, error: &Error) -> Box<Problem> {
        let mut problem = Problem::of(StatusCode::UNPROCESSABLE_ENTITY, error);
        let is_kept_out = self.options.database.is_none() && self.sample_database.is_none();
        if error.has_code(Code::Database) && is_kept_out && matches!(self.script, Compiled::Sent(_)) {
            problem.status = StatusCode::FORBIDDEN.as_u16();
            problem.message = "scripts that are sent to this server reach no database".to_owned();
            return problem.with_help("start the server with --db and --allow-sql");
        }
        problem
    }
}

fn options(site: &Site, job: &Job) -> Options {
    let published = site.options.clone();
    let mut options = match job.task {
        Task::Transform(_) => published,
        Task::Query(_) => Options { access: Access::Nothing, ..Options::default() },
        Task::Script | Task::Report | Task::Check => {
            let database = published.database.filter(|_| site.allows_sql);
            Options { access: Access::Nothing, database, ..Options::default() }
        }
    };
    options.dataset = Some(site.dataset.clone());
    options.inference.semantics = site.options.inference.semantics;
    // The cores are for other runs.
    options.threads = Some(NonZero::<usize>::MIN);
    options.memory_limit = Some(site.limits.memory);
    job.uploads.iter().fold(options, |mut options, upload| {
        options.memory.insert(upload.name.clone(), upload.content[..].into(), upload.charset.clone());
        match upload.role {
            Role::Input => options.input(&upload.name),
            Role::Data => options.data(&upload.name),
            Role::Rules => options.rules(&upload.name),
            Role::Script | Role::File | Role::Mappings => options,
        }
    })
}

/// Gives the sample database that is asked for, if any.
fn apply_parameters(site: &Site, job: &Job, options: &mut Options) -> Outcome<Option<&'static [u8]>> {
    let mut sample_database = None;
    for (name, value) in &job.parameters {
        let invalid = |expected: &str| Problem::bad_request(format!("`{name}` must be {expected}, not `{value}`"));
        match (name.as_str(), value.as_str()) {
            ("on-invalid", "skip") => options.on_invalid = Some(OnInvalid::Skip),
            ("on-invalid", "error") => options.on_invalid = Some(OnInvalid::Error),
            ("on-invalid", "keep") => options.on_invalid = Some(OnInvalid::Keep),
            ("on-invalid", _) => return Err(invalid("skip, error or keep")),
            // A variable may well name a file, which a published script is free to read.
            _ if matches!(job.task, Task::Transform(_)) => {
                return Err(Problem::bad_request(format!("a published script takes no parameter `{name}`")));
            }
            ("entailment", "rdfs") => options.inference.rdfs = true,
            ("entailment", _) => return Err(invalid("rdfs")),
            ("sample-database", _) if !site.allows_samples => {
                let problem = Problem::http(StatusCode::FORBIDDEN, "a public server runs no SQL, not even on samples");
                return Err(problem.with_help("start the server with --token, or with --db and --allow-sql"));
            }
            ("sample-database", path) => {
                sample_database = Some(samples::database(path).ok_or_else(|| invalid("a database of the samples"))?);
                options.database = None;
            }
            _ => options.variables.push((name.clone(), Given::Text(value.clone()))),
        }
    }
    Ok(sample_database)
}

fn compile(
    site: &Site,
    job: &Job,
    options: &Options,
    findings: &mut Findings,
    rewritten: &mut Option<String>,
) -> Result<Script> {
    let resolver = options.resolver(None);
    let text = text::read_script(&resolver, &resolver.locate(SCRIPT, None)?)?;
    let script = Script::from_text(&text, SCRIPT, resolver.clone());
    let mut script = if let Task::Query(graphs) = &job.task { as_query(script, &text, graphs) } else { script }?;

    let sent: Vec<_> =
        job.uploads.iter().filter(|upload| upload.role == Role::Mappings).map(|upload| upload.name.clone()).collect();
    let sent = (!sent.is_empty()).then(|| Alignment::load(&sent, &resolver)).transpose()?;
    if let Some(mappings) = sent.as_ref().or(site.mappings.as_ref()) {
        findings.explanation = matches!(job.task, Task::Report).then(String::new);
        script.rewrite_by(mappings, findings)?;
        if let (Plan::Query(query, _), Task::Report) = (&script.plan, &job.task) {
            // Some that can be run cannot be written as standard SPARQL.
            *rewritten = mappings.text(query).ok();
        }
    }
    Ok(script.optimized())
}

/// An endpoint takes only SPARQL, and speaks of any other text as SPARQL's parser does.
fn as_query(script: Result<Script>, text: &str, graphs: &[(bool, String)]) -> Result<Script> {
    let mut script = match script {
        Ok(script) if matches!(script.plan, Plan::Query(..)) => script,
        other => {
            let mut texts = SourceMap::default();
            let (text, start) = texts.add(SCRIPT, text);
            let fault = parse_query(text, start).err().map(|error| texts.locate(error)).or(other.err());
            return Err(fault.unwrap_or_else(|| error!(Code::XPST0003, "this is not a SPARQL query")));
        }
    };
    if let (Plan::Query(query, _), [_, ..]) = (&mut script.plan, graphs) {
        query.dataset = graphs.iter().map(|(named, iri)| (*named, GraphSource::Iri(iri.clone()))).collect();
    }
    Ok(script)
}
