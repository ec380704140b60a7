//! A job as a compiled script, with no more access than it is due.

use std::io::Write;
use std::num::NonZero;

use axum::http::StatusCode;

use crate::api::facade::hosting::Confinement;
use crate::api::facade::{Addresses, Alignment, Draft, Event, RequestedFormat, Run};
use crate::api::{OnInvalid, Options, Script, Summary};
use crate::error::{Code, Error, Result};
use crate::server::job::{Job, Role, SCRIPT, Task};
use crate::server::problem::{Outcome, Problem};
use crate::server::{Site, samples};

pub struct Prepared<'a> {
    site: &'a Site,
    job: &'a Job,
    script: Compiled<'a>,
    options: Options,
    database: Option<Database<'a>>,
    pub rewritten: Rewritten,
}

enum Compiled<'a> {
    Published(&'a Script),
    Sent(Script),
}

/// The database that a job may read.
#[derive(Clone, Copy)]
enum Database<'a> {
    Site(&'a Addresses),
    /// The content of an SQLite file among the samples.
    Sample(&'static [u8]),
}

/// What an alignment made of the script that a client sent. Only the playground asks for the two texts.
#[derive(Default)]
pub struct Rewritten {
    warnings: Vec<String>,
    /// The query in the terms of the data.
    pub query: Option<String>,
    pub derivation: Option<String>,
}

impl<'a> Prepared<'a> {
    pub fn new(site: &'a Site, job: &'a Job) -> Outcome<Self> {
        let (options, sample) = apply_parameters(site, job, options(site, job))?;
        let database = sample.or(site_database(site, job));
        let (script, rewritten) = match &job.task {
            Task::Transform(name) => (Compiled::Published(&site.transformations[name]), Rewritten::default()),
            _ if job.uploads.iter().all(|upload| upload.role != Role::Script) => {
                return Err(Problem::bad_request("no part is called `script`"));
            }
            _ => {
                let (script, rewritten) =
                    compile(site, job, &options).map_err(|error| Problem::of(StatusCode::BAD_REQUEST, &error))?;
                (Compiled::Sent(script), rewritten)
            }
        };
        Ok(Self { site, job, script, options, database, rewritten })
    }

    pub fn script(&self) -> &Script {
        match &self.script {
            Compiled::Published(script) => script,
            Compiled::Sent(script) => script,
        }
    }

    fn is_sent(&self) -> bool {
        matches!(self.script, Compiled::Sent(_))
    }

    pub fn open(&self, format: RequestedFormat) -> Outcome<Run> {
        let options = self.options.clone().request_format(format);
        let run = match self.database {
            None => Run::new(self.script(), options),
            Some(Database::Site(addresses)) => Run::new(self.script(), addresses.add_to(options)),
            Some(Database::Sample(content)) => {
                samples::copy_database(content).and_then(|file| Run::new(self.script(), options.database(file.path())))
            }
        };
        let confinement = Confinement {
            query_time: self.site.limits.time,
            distrusts_sql: self.is_sent(),
            has_closed_dataset: matches!(self.job.task, Task::Query(_)),
        };
        run.map(|run| run.confined(&confinement)).map_err(|error| self.problem(&error))
    }

    pub fn write(
        &self,
        run: &Run,
        writer: impl Write,
        observe: &mut dyn FnMut(Event<'_>) -> Result<()>,
    ) -> Outcome<Summary> {
        run.write(self.script(), writer, observe).map_err(|error| self.problem(&error))
    }

    /// The warnings from rewriting the script, and then those from its run.
    pub fn warnings<'w>(&'w self, summary: &'w Summary) -> impl Iterator<Item = &'w str> {
        self.rewritten.warnings.iter().chain(summary.warnings()).map(String::as_str)
    }

    fn problem(&self, error: &Error) -> Box<Problem> {
        let mut problem = Problem::of(StatusCode::UNPROCESSABLE_ENTITY, error);
        if error.has_code(Code::Database) && self.database.is_none() && self.is_sent() {
            problem.status = StatusCode::FORBIDDEN.as_u16();
            problem.message = "scripts that are sent to this server reach no database".to_owned();
            return problem.with_help("start the server with --db and --allow-sql");
        }
        problem
    }
}

/// The site's database, if the job is due it.
fn site_database<'a>(site: &'a Site, job: &Job) -> Option<Database<'a>> {
    let is_due = match job.task {
        Task::Transform(_) => true,
        Task::Query(_) => false,
        Task::Script | Task::Report | Task::Check => site.allows_sql,
    };
    (is_due && !site.databases.is_empty()).then_some(Database::Site(&site.databases))
}

fn options(site: &Site, job: &Job) -> Options {
    let options = match job.task {
        Task::Transform(_) => site.transformation_options.clone(),
        Task::Query(_) | Task::Script | Task::Report | Task::Check => Options::new().isolated(),
    };
    let options = options.dataset(site.dataset.clone()).semantics(site.semantics).memory_limit(site.limits.memory);
    // The cores are for other runs.
    let options = options.threads(NonZero::<usize>::MIN);
    let scripts = job.uploads.iter().filter(|upload| upload.role == Role::Script);
    let samples = scripts.flat_map(|script| samples::binary_files_in(&script.content));
    let options = samples.fold(options, |options, (path, content)| options.source(path, content));
    job.uploads.iter().fold(options, |options, upload| {
        let options = options.upload(&upload.name, &upload.content, upload.charset.as_deref());
        match upload.role {
            Role::Input => options.input(&upload.name),
            Role::Data => options.data(&upload.name),
            Role::Rules => options.rules(&upload.name),
            Role::Script | Role::File | Role::Alignment => options,
        }
    })
}

/// Also gives the sample database that is asked for, if any.
fn apply_parameters(site: &Site, job: &Job, mut options: Options) -> Outcome<(Options, Option<Database<'static>>)> {
    let mut sample = None;
    for (name, value) in &job.parameters {
        let invalid = |expected: &str| Problem::bad_request(format!("`{name}` must be {expected}, not `{value}`"));
        match (name.as_str(), value.as_str()) {
            ("on-invalid", "skip") => options = options.on_invalid(OnInvalid::Skip),
            ("on-invalid", "error") => options = options.on_invalid(OnInvalid::Error),
            ("on-invalid", "keep") => options = options.on_invalid(OnInvalid::Keep),
            ("on-invalid", _) => return Err(invalid("skip, error or keep")),
            // A variable may well name a file, which a published script is free to read.
            _ if matches!(job.task, Task::Transform(_)) => {
                return Err(Problem::bad_request(format!("a published script takes no parameter `{name}`")));
            }
            ("entailment", "rdfs") => options = options.rdfs_entailment(),
            ("entailment", _) => return Err(invalid("rdfs")),
            ("sample-database", _) if !site.allows_samples => {
                let problem = Problem::http(StatusCode::FORBIDDEN, "a public server runs no SQL, not even on samples");
                return Err(problem.with_help("start the server with --token, or with --db and --allow-sql"));
            }
            ("sample-database", path) => {
                let content = samples::database(path).ok_or_else(|| invalid("a database of the samples"))?;
                sample = Some(Database::Sample(content));
            }
            _ => options = options.variable(name, value),
        }
    }
    Ok((options, sample))
}

/// An alignment that the client sends takes the place of the site's.
fn compile(site: &Site, job: &Job, options: &Options) -> Result<(Script, Rewritten)> {
    let mut draft = match &job.task {
        Task::Query(graphs) => Draft::query_from_upload(SCRIPT, graphs, options)?,
        _ => Draft::from_upload(SCRIPT, options)?,
    };
    let files: Vec<_> =
        job.uploads.iter().filter(|upload| upload.role == Role::Alignment).map(|upload| upload.name.clone()).collect();
    let sent = Alignment::load_if_any(&files, options)?;
    let Some(alignment) = sent.as_ref().or(site.alignment.as_ref()) else {
        return Ok((draft.optimized(), Rewritten::default()));
    };
    let is_report = matches!(job.task, Task::Report);
    let rewriting = draft.rewrite(alignment, is_report)?;
    // A script has no text as standard SPARQL, and neither have some queries that can be run.
    let query = if is_report { draft.to_sparql(alignment).ok() } else { None };
    Ok((draft.optimized(), Rewritten { warnings: rewriting.warnings, query, derivation: rewriting.derivation }))
}
