//! What an address means to libpq and to the JDBC driver, with libpq's environment variables and files.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use rustls::ClientConfig;

use super::files;
use crate::run::RunState;
use crate::sources::database::address::{Address, Settings};
use crate::sources::database::connection::DriverError;
use crate::sources::tls::{self, Identity, Roots, Verification};

const DEFAULT_PORT: u16 = 5432;
const DEFAULT_CONNECT_TIMEOUT: Duration = Duration::from_secs(15);

/// Each parameter that an environment variable gives a default for.
const VARIABLES: [(&str, &str); 22] = [
    ("host", "PGHOST"),
    ("hostaddr", "PGHOSTADDR"),
    ("port", "PGPORT"),
    ("dbname", "PGDATABASE"),
    ("user", "PGUSER"),
    ("password", "PGPASSWORD"),
    ("passfile", "PGPASSFILE"),
    ("options", "PGOPTIONS"),
    ("application_name", "PGAPPNAME"),
    ("connect_timeout", "PGCONNECT_TIMEOUT"),
    ("target_session_attrs", "PGTARGETSESSIONATTRS"),
    ("sslmode", "PGSSLMODE"),
    ("sslrootcert", "PGSSLROOTCERT"),
    ("sslcert", "PGSSLCERT"),
    ("sslkey", "PGSSLKEY"),
    ("sslcrl", "PGSSLCRL"),
    ("ssl_min_protocol_version", "PGSSLMINPROTOCOLVERSION"),
    ("channel_binding", "PGCHANNELBINDING"),
    ("require_auth", "PGREQUIREAUTH"),
    ("gssencmode", "PGGSSENCMODE"),
    ("timezone", "PGTZ"),
    ("datestyle", "PGDATESTYLE"),
];

/// These tune other drivers, and change neither what is read nor how safely.
const HARMLESS: &str = "client_encoding charSet keepalives keepalives_idle keepalives_interval keepalives_count \
    tcp_user_timeout tcpKeepAlive tcpNoDelay socketTimeout sslcompression sslsni sslnegotiation load_balance_hosts \
    loadBalanceHosts statement-cache-capacity prepareThreshold preparedStatementCacheQueries preferQueryMode \
    defaultRowFetchSize reWriteBatchedInserts binaryTransfer stringtype readOnly assumeMinServerVersion loggerLevel \
    pgbouncer connection_limit pool_timeout";

/// These demand checks that are not made here.
const UNMET_DEMANDS: &str = "sslcrl sslcrldir requirepeer sslhostnameverifier";

pub struct Options {
    pub hosts: Vec<Host>,
    pub user: String,
    pub database: String,
    pub password: Option<String>,
    pub password_file: Option<String>,
    /// What the first message sets, besides the user and the database.
    pub startup: Vec<(&'static str, String)>,
    pub connect_timeout: Duration,
    pub role: Role,
    /// Whether the role is only preferred.
    pub accepts_any_role: bool,
    pub security: Security,
    pub search_path: Option<String>,
    pub snapshot: Option<String>,
    pub trims_char: bool,
}

#[derive(Clone)]
pub struct Host {
    /// A name, an IP address, or the folder of a socket.
    pub name: String,
    /// Where to connect in place of the name, which then only serves to verify the server.
    pub address: Option<String>,
    pub port: u16,
}

/// Which of several hosts will do.
#[derive(Clone, Copy)]
pub enum Role {
    Any,
    Primary,
    Standby,
    ReadWrite,
    ReadOnly,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum SslMode {
    Disable,
    Allow,
    Prefer,
    Require,
    VerifyCa,
    VerifyFull,
}

pub struct Security {
    pub mode: SslMode,
    pub tls: Arc<ClientConfig>,
    pub requires_channel_binding: bool,
    /// libpq's `require_auth`: the methods that are allowed, or each with `!` before it those that are not.
    pub methods: Option<String>,
}

impl Options {
    pub fn of(address: &Address, run: &RunState) -> Result<Self, DriverError> {
        let mut settings = address.settings.clone();
        // A demand in the address comes before a weaker mode in the environment.
        let demanded_mode = demanded_mode(&mut settings, address.is_jdbc)?;
        if let Some(service) = settings.take("service").or_else(|| std::env::var("PGSERVICE").ok()) {
            settings.fall_back_on(files::service(&service)?);
        }
        let from_environment = |(name, variable): (&str, &str)| Some((name.to_owned(), std::env::var(variable).ok()?));
        settings.fall_back_on(VARIABLES.into_iter().filter_map(from_environment).collect());

        let user = settings.take("user username").or_else(|| whoami::username().ok()).unwrap_or_default();
        let (role, accepts_any_role) = role(&mut settings)?;
        let seconds = settings.take("connect_timeout loginTimeout").and_then(|text| text.parse().ok());
        let options = Self {
            hosts: hosts(&mut settings)?,
            database: settings.take("dbname database").unwrap_or_else(|| user.clone()),
            user,
            password: settings.take("password"),
            password_file: settings.take("passfile"),
            startup: startup(&mut settings),
            connect_timeout: seconds
                .filter(|&seconds| seconds > 0)
                .map_or(DEFAULT_CONNECT_TIMEOUT, Duration::from_secs),
            role,
            accepts_any_role,
            security: Security::of(&mut settings, demanded_mode)?,
            search_path: settings.take("search_path currentSchema schema"),
            snapshot: settings.take("snapshot"),
            trims_char: settings.take_char_trimming()?,
        };
        run.warnings.extend(settings.into_warnings(HARMLESS));
        Ok(options)
    }
}

fn hosts(settings: &mut Settings) -> Result<Vec<Host>, DriverError> {
    let addresses = settings.take("hostaddr").unwrap_or_default();
    if settings.get("host").is_none() {
        settings.set("host", addresses.clone());
    }
    let mut addresses = addresses.split(',');
    let host = |(name, port): (String, u16)| Host {
        name: if name.is_empty() { default_host(port) } else { name },
        address: addresses.next().filter(|address| !address.is_empty()).map(str::to_owned),
        port,
    };
    Ok(settings.take_hosts(DEFAULT_PORT)?.into_iter().map(host).collect())
}

/// The folder of the server's socket, which differs from system to system.
fn default_host(port: u16) -> String {
    let has_socket = |folder: &&str| Path::new(folder).join(format!(".s.PGSQL.{port}")).exists();
    ["/var/run/postgresql", "/private/tmp", "/tmp"].into_iter().find(has_socket).unwrap_or("localhost").to_owned()
}

/// A pooler refuses most settings here, so only those are sent that the user asked for.
fn startup(settings: &mut Settings) -> Vec<(&'static str, String)> {
    let fallback_name = settings.take("fallback_application_name");
    let name = settings.take("application_name").or(fallback_name).unwrap_or_else(|| "xsparql".to_owned());
    let switches = settings.take_all(|name| name == "options" || name.starts_with("options[")).into_iter();
    let switches = switches.map(|(name, value)| match name.strip_prefix("options[") {
        Some(setting) => {
            format!("-c {}={}", setting.trim_end_matches(']'), value.replace('\\', r"\\").replace(' ', r"\ "))
        }
        None => value,
    });
    let startup = [
        ("client_encoding", "UTF8".to_owned()),
        ("application_name", name),
        ("options", switches.collect::<Vec<_>>().join(" ")),
        ("TimeZone", settings.take("timezone").unwrap_or_default()),
        ("DateStyle", settings.take("datestyle").unwrap_or_default()),
    ];
    startup.into_iter().filter(|(_, value)| !value.is_empty()).collect()
}

fn role(settings: &mut Settings) -> Result<(Role, bool), DriverError> {
    let roles = [
        ("any", (Role::Any, true)),
        ("primary master", (Role::Primary, false)),
        ("standby secondary slave", (Role::Standby, false)),
        ("prefer-primary", (Role::Primary, true)),
        ("prefer-standby preferSecondary preferSlave", (Role::Standby, true)),
        ("read-write", (Role::ReadWrite, false)),
        ("read-only", (Role::ReadOnly, false)),
    ];
    Ok(settings.take_choice("target_session_attrs targetServerType", &roles)?.unwrap_or((Role::Any, true)))
}

const MODES: [(&str, SslMode); 6] = [
    ("disable disabled false 0", SslMode::Disable),
    ("allow", SslMode::Allow),
    ("prefer preferred", SslMode::Prefer),
    ("require required true 1 no-verify", SslMode::Require),
    ("verify-ca", SslMode::VerifyCa),
    ("verify-full verify-identity", SslMode::VerifyFull),
];

/// The mode that `ssl` or `requiressl` asks for. To JDBC, `ssl=true` alone means that the server is verified.
fn demanded_mode(settings: &mut Settings, is_jdbc: bool) -> Result<Option<SslMode>, DriverError> {
    let factories = [
        ("org.postgresql.ssl.LibPQFactory org.postgresql.ssl.DefaultJavaSSLFactory", true),
        ("org.postgresql.ssl.NonValidatingFactory", false),
    ];
    let validates =
        settings.take_choice("sslfactory", &factories).map_err(|_| DriverError::unmet_demand("sslfactory"))?;
    let verifies = is_jdbc && validates != Some(false) && settings.get("sslmode").is_none();
    let mode = match settings.take_choice("ssl", &MODES)? {
        Some(SslMode::Require) if verifies => Some(SslMode::VerifyFull),
        mode => mode,
    };
    Ok(mode.max(settings.take_flag("requiressl")?.then_some(SslMode::Require)).filter(|mode| *mode >= SslMode::Require))
}

impl Security {
    fn of(settings: &mut Settings, demanded_mode: Option<SslMode>) -> Result<Self, DriverError> {
        settings.refuse(UNMET_DEMANDS)?;
        let is_required = [("disable", false), ("allow", false), ("prefer", false), ("require", true)];
        for demand in ["gssencmode", "sslcertmode"] {
            if settings.take_choice(demand, &is_required)? == Some(true) {
                return Err(DriverError::unmet_demand(demand));
            }
        }
        let requires_channel_binding = settings.take_choice("channel_binding", &is_required)? == Some(true);
        let mode = settings.take_choice("sslmode", &MODES)?.max(demanded_mode).unwrap_or(SslMode::Prefer);
        let root_file = settings.take("sslrootcert ssl-ca");
        let mode = match root_file.as_deref() {
            Some("system") => SslMode::VerifyFull,
            // libpq verifies the chain if it has a root to verify it by.
            Some(_) if mode == SslMode::Require => SslMode::VerifyCa,
            _ => mode,
        };
        let verification = match mode {
            SslMode::VerifyFull => Verification::ChainAndName(roots(root_file.as_deref())?),
            SslMode::VerifyCa => Verification::Chain(roots(root_file.as_deref())?),
            _ if requires_channel_binding => Verification::Key,
            _ => Verification::None,
        };
        let versions = [("TLSv1 TLSv1.1 TLSv1.2", false), ("TLSv1.3", true)];
        let client = tls::Client {
            verification,
            identity: identity(settings)?,
            needs_version_1_3: settings.take_choice("ssl_min_protocol_version", &versions)? == Some(true),
        };
        let tls = client.into_config().map_err(DriverError::Refused)?;
        Ok(Self { mode, tls, requires_channel_binding, methods: settings.take("require_auth") })
    }
}

/// A file of roots takes the place of the system's roots. libpq's own file only adds to them.
fn roots(file: Option<&str>) -> Result<Roots, DriverError> {
    let (mut roots, file) = match file {
        Some("system") => (Roots::of_system(), None),
        Some(file) => (Roots::default(), Some(file.to_owned())),
        None => (Roots::of_system(), files::in_home(".postgresql/root.crt")),
    };
    if let Some(file) = file {
        roots.add_pem(&files::pem(&file)?).map_err(|cause| DriverError::Refused(format!("sslrootcert {cause}")))?;
    }
    Ok(roots)
}

fn identity(settings: &mut Settings) -> Result<Option<Identity>, DriverError> {
    match (settings.take("sslcert"), settings.take("sslkey")) {
        (None, None) => Ok(None),
        (Some(certificate), Some(key)) => {
            Ok(Some(Identity { certificate: files::pem(&certificate)?, key: files::pem(&key)? }))
        }
        _ => Err(DriverError::Refused("sslcert and sslkey must be given together".to_owned())),
    }
}
