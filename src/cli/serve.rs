//! `xsparql serve`.

use std::net::{IpAddr, Ipv4Addr, SocketAddr, ToSocketAddrs};
use std::num::NonZero;
use std::time::Duration;

use bytesize::ByteSize;
use clap::Args;
use indexmap::{IndexMap, IndexSet};
use url::Url;

use super::arguments::{SourceOptions, duration, usage_error};
use super::messages;
use crate::api::facade::{Alignment, Draft, Run};
use crate::api::{Dataset, Options, Script};
use crate::error::Result;
use crate::server::{self, Guard, Limits, Site};

const DEFAULT_PORT: u16 = 7878;

/// Longer times are not waited for, and would overflow a clock.
const FOR_EVER: Duration = Duration::from_secs(10 * 365 * 24 * 3600);

#[derive(Args)]
#[command(mut_arg("input", |input| input.hide(true)))]
pub struct ServeArguments {
    /// The address and port, or only one of them; port 0 takes any that is free
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:7878", value_parser = address)]
    listen: SocketAddr,
    /// Publish a script at POST /transform/NAME, with the body as its input; repeatable
    #[arg(long = "script", value_name = "NAME=FILE", value_parser = named_file)]
    scripts: Vec<(String, String)>,
    /// Show no warnings
    #[arg(short, long)]
    quiet: bool,
    #[command(flatten)]
    sources: SourceOptions,
    /// Rewrite all SPARQL by rules that define its terms by those of the data; repeatable
    #[arg(long = "mappings", value_name = "FILE", help_heading = "Sources")]
    alignment: Vec<String>,
    /// Publish the database as this R2RML document maps it at start-up; repeatable
    #[arg(long, value_name = "FILE", help_heading = "Database")]
    r2rml: Vec<String>,
    /// What to put before a mapped IRI that is not absolute [default: the mapping's @base]
    #[arg(long, value_name = "IRI", requires = "r2rml", help_heading = "Database")]
    base: Option<String>,
    #[command(flatten)]
    access: AccessOptions,
    #[command(flatten)]
    limits: LimitOptions,
}

#[derive(Args)]
#[command(next_help_heading = "Access")]
struct AccessOptions {
    /// Answer only requests with the header `Authorization: Bearer TOKEN`
    #[arg(long, env = "XSPARQL_TOKEN", hide_env_values = true)]
    token: Option<String>,
    /// Answer anyone who can reach the address, with no token
    #[arg(long)]
    public: bool,
    /// Let the scripts that clients send read the database
    #[arg(long)]
    allow_sql: bool,
    /// A name that the server goes by, besides localhost and its addresses; repeatable
    #[arg(long, value_name = "NAME", value_parser = host)]
    allow_host: Vec<String>,
    /// Another site whose pages may use the server, such as https://example.org; repeatable
    #[arg(long, value_name = "ORIGIN", value_parser = origin)]
    allow_origin: Vec<String>,
}

#[derive(Args)]
#[command(next_help_heading = "Limits")]
struct LimitOptions {
    /// How long a run may take
    #[arg(long, value_name = "TIME", default_value = "30s", value_parser = duration)]
    timeout: Duration,
    /// How much memory a run may take, besides the dataset
    #[arg(long, value_name = "SIZE", default_value = "512MB", value_parser = size)]
    memory_limit: u64,
    /// How large a request's body may be
    #[arg(long, value_name = "SIZE", default_value = "16MB", value_parser = size)]
    max_body: u64,
    /// How many runs there may be at once [default: two for each core, and at least 8]
    #[arg(long, value_name = "N")]
    max_runs: Option<NonZero<u16>>,
}

pub fn serve(arguments: &ServeArguments) -> Result<()> {
    let guard = guard(arguments);
    let site = site(arguments)?;
    let triples = site.dataset.quad_count();
    server::serve(site, guard, |address| {
        messages::line(format_args!("Playground at http://{address}/"));
        messages::line(format_args!("SPARQL endpoint at http://{address}/sparql, over {triples} triples"));
    })
}

/// Ends the process as a usage error if the server would be open by oversight.
fn guard(ServeArguments { listen, access, .. }: &ServeArguments) -> Guard {
    // The parser of arguments would show the token in its message.
    if access.token.as_ref().is_some_and(|token| token.is_empty() || !token.chars().all(|c| c.is_ascii_graphic())) {
        usage_error("a token is one or more ASCII characters, with no spaces");
    }
    if !listen.ip().is_loopback() && access.token.is_none() && !access.public {
        usage_error(&format!(
            "other machines can reach {}, so give --token, or --public to let anyone in",
            listen.ip()
        ));
    }
    Guard {
        address: *listen,
        token: access.token.clone(),
        hosts: access.allow_host.clone(),
        origins: access.allow_origin.clone(),
    }
}

fn site(arguments: &ServeArguments) -> Result<Site> {
    let ServeArguments { sources, access, limits, .. } = arguments;
    let databases = sources.database.addresses()?;
    if sources.input.is_some() {
        usage_error("a server takes no --input; a request brings its own");
    } else if databases.is_empty() && (access.allow_sql || !arguments.r2rml.is_empty()) {
        usage_error("--allow-sql and --r2rml need a database; name one with --db or DATABASE_URL");
    }
    let options = databases.add_to(sources.options_without_database());
    let limits = Limits {
        time: limits.timeout.min(FOR_EVER),
        memory: limits.memory_limit,
        body: usize::try_from(limits.max_body).unwrap_or(usize::MAX),
        runs: limits.max_runs.map_or((options.thread_count() * 2).max(8), |runs| runs.get().into()),
    };

    let mut warnings = IndexSet::new();
    let alignment = Alignment::load_if_any(&arguments.alignment, &options)?;
    let transformations = transformations(arguments, alignment.as_ref(), &options, &mut warnings)?;
    let dataset = dataset(arguments, options, &mut warnings)?;
    messages::warnings(&warnings, arguments.quiet);
    Ok(Site {
        dataset,
        semantics: sources.semantics,
        databases,
        // The data and its rules are in the dataset now. A request's DTDs and contexts are never followed.
        transformation_options: sources.web_options().patient_for(limits.time),
        alignment,
        transformations,
        allows_sql: access.allow_sql,
        allows_samples: access.allow_sql || access.token.is_some() || !access.public,
        limits,
    })
}

/// Compiles the scripts that are published.
fn transformations(
    arguments: &ServeArguments,
    alignment: Option<&Alignment>,
    options: &Options,
    warnings: &mut IndexSet<String>,
) -> Result<IndexMap<String, Script>> {
    let mut scripts = IndexMap::new();
    for (name, file) in &arguments.scripts {
        let mut draft = Draft::load(file, options)?;
        if let Some(alignment) = alignment {
            warnings.extend(draft.rewrite(alignment, false)?.warnings);
        }
        if scripts.insert(name.clone(), draft.optimized()).is_some() {
            usage_error(&format!("two scripts are both published as '{name}'"));
        }
    }
    Ok(scripts)
}

fn dataset(arguments: &ServeArguments, options: Options, warnings: &mut IndexSet<String>) -> Result<Dataset> {
    let run = Run::without_script(options)?;
    if arguments.access.allow_sql {
        run.check_database_account()?;
    }
    let dataset = run.load_dataset(&arguments.r2rml, arguments.base.as_deref())?;
    warnings.extend(run.take_warnings());
    Ok(dataset)
}

fn address(text: &str) -> Result<SocketAddr, &'static str> {
    let port = text.strip_prefix(':').unwrap_or(text).parse().map(|port| (Ipv4Addr::LOCALHOST, port).into());
    let address = text.parse().map(|address: IpAddr| (address, DEFAULT_PORT).into());
    let named = || text.to_socket_addrs().ok()?.min_by_key(SocketAddr::is_ipv6);
    address.ok().or(port.ok()).or_else(named).ok_or("expected an address such as 127.0.0.1:7878, or a port")
}

fn named_file(text: &str) -> Result<(String, String), &'static str> {
    let is_name = |name: &str| {
        name.starts_with(char::is_alphanumeric) && name.chars().all(|c| c.is_alphanumeric() || "-_.".contains(c))
    };
    let pair = text.split_once('=').filter(|(name, file)| is_name(name) && !file.is_empty());
    let pair = pair.map(|(name, file)| (name.to_owned(), file.to_owned()));
    pair.ok_or("expected NAME=FILE, with a name of letters, digits, - _ and .")
}

fn host(text: &str) -> Result<String, &'static str> {
    url::Host::parse(text).map(|host| host.to_string()).map_err(|_| "expected a host's name, without scheme or port")
}

fn origin(text: &str) -> Result<String, &'static str> {
    let origin = Url::parse(text).ok().map(|url| url.origin()).filter(url::Origin::is_tuple);
    origin.map(|origin| origin.ascii_serialization()).ok_or("expected an origin such as https://example.org")
}

fn size(text: &str) -> Result<u64, &'static str> {
    let bytes = text.parse().ok().map(|size: ByteSize| size.as_u64());
    bytes.filter(|bytes| *bytes > 0).ok_or("expected a size above zero, such as 512MB")
}
