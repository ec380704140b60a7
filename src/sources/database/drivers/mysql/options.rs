//! What an address means to the `mysql` client and to the JDBC drivers.

use std::time::Duration;

use sqlx::ConnectOptions;
use sqlx::mysql::{MySqlConnectOptions, MySqlSslMode};

use crate::run::RunState;
use crate::sources::database::address::{Address, Settings};
use crate::sources::database::connection::DriverError;

const DEFAULT_PORT: u16 = 3306;
const DEFAULT_CONNECT_TIMEOUT: Duration = Duration::from_secs(15);

/// These tune other drivers, and change neither what is read nor how safely. Text always travels as `utf8mb4`.
const HARMLESS: &str = "charset characterEncoding characterSetResults useUnicode allowPublicKeyRetrieval autoReconnect \
    socketTimeout tcpKeepAlive tcpNoDelay useCompression compress useCursorFetch defaultFetchSize useServerPrepStmts \
    cachePrepStmts prepStmtCacheSize prepStmtCacheSqlLimit rewriteBatchedStatements allowMultiQueries parseTime \
    serverTimezone connectionTimeZone \
    statement-cache-capacity useLegacyDatetimeCode useJDBCCompliantTimezoneShift connection_limit pool_timeout";

/// These demand checks that are not made here, or name Java's key stores.
const UNMET_DEMANDS: &str = "trustCertificateKeyStoreUrl clientCertificateKeyStoreUrl trustStore keyStore ssl-crl \
    ssl-crlpath ssl-capath ssl-cipher tls-ciphersuites enabledSSLCipherSuites ssl-fp ssl-fplist";

pub struct Options {
    /// One for each host, in the order in which they are tried.
    pub hosts: Vec<MySqlConnectOptions>,
    pub connect_timeout: Duration,
    /// Assignments that the user wants made at the start of the session.
    pub session_variables: Option<String>,
    pub reading: Reading,
}

/// How values are read where their types leave a choice.
#[derive(Clone, Copy)]
pub struct Reading {
    /// BOOLEAN is only another name for `tinyint(1)`, so the address has to say which is meant.
    pub has_tiny_booleans: bool,
    pub trims_char: bool,
    pub has_null_for_zero_dates: bool,
}

impl Options {
    pub fn of(address: &Address, run: &RunState) -> Result<Self, DriverError> {
        let mut settings = address.settings.clone();
        let common = with_security(with_session(&mut settings), &mut settings)?;
        let host = |(name, port): (String, u16)| match name.as_str() {
            "" => common.clone().port(port),
            socket if socket.starts_with('/') => common.clone().socket(socket),
            name => common.clone().host(name).port(port),
        };
        // JDBC counts milliseconds, and the client seconds, under names that differ only in their spelling.
        let unit = Duration::from_millis(if address.is_jdbc { 1 } else { 1000 });
        let timeout = settings.take("connect_timeout").and_then(|text| text.parse().ok()).filter(|&units| units > 0);
        let options = Self {
            hosts: settings.take_hosts(DEFAULT_PORT)?.into_iter().map(host).collect(),
            connect_timeout: timeout.map_or(DEFAULT_CONNECT_TIMEOUT, |units| unit * units),
            session_variables: settings.take("sessionVariables").map(|list| list.replace(';', ",")),
            reading: Reading::of(&mut settings)?,
        };
        run.warnings.extend(settings.into_warnings(HARMLESS));
        Ok(options)
    }
}

impl Reading {
    fn of(settings: &mut Settings) -> Result<Self, DriverError> {
        let tiny_booleans = settings.take_choice("tinyint1", &[("integer", false), ("boolean", true)])?;
        let zero_dates = [("exception", false), ("convertToNull", true)];
        Ok(Self {
            has_tiny_booleans: settings.take_flag("tinyInt1isBit")? || tiny_booleans == Some(true),
            trims_char: settings.take_char_trimming()?,
            has_null_for_zero_dates: settings.take_choice("zeroDateTimeBehavior", &zero_dates)? == Some(true),
        })
    }
}

/// Unless it is told not to, sqlx changes the session's zone and mode.
fn with_session(settings: &mut Settings) -> MySqlConnectOptions {
    // In a URL's query, a plus sign is a space.
    let zone =
        settings.take("timezone").map(|zone| if zone == "UTC" { "+00:00".into() } else { zone.replace(' ', "+") });
    let mut options =
        MySqlConnectOptions::new().disable_statement_logging().no_engine_substitution(false).timezone(zone);
    if let Some(user) = settings.take("user username") {
        options = options.username(&user);
    }
    if let Some(password) = settings.take("password passwd").or_else(|| std::env::var("MYSQL_PWD").ok()) {
        options = options.password(&password);
    }
    if let Some(database) = settings.take("dbname database db") {
        options = options.database(&database);
    }
    if let Some(socket) = settings.take("socket unix_socket localSocket") {
        options = options.socket(socket);
    }
    if let Some(collation) = settings.take("collation connectionCollation") {
        let rules = collation.strip_prefix("utf8_").or(collation.strip_prefix("utf8mb3_"));
        options = options.collation(&rules.map_or(collation.clone(), |rules| format!("utf8mb4_{rules}")));
    }
    options
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Mode {
    Disabled,
    Preferred,
    Required,
    VerifyCa,
    VerifyIdentity,
}

const MODES: [(&str, Mode); 5] = [
    ("disabled disable false 0", Mode::Disabled),
    ("preferred prefer", Mode::Preferred),
    ("required require true 1 trust skip-verify", Mode::Required),
    ("verify_ca", Mode::VerifyCa),
    ("verify_identity verify-full", Mode::VerifyIdentity),
];

/// Of several parameters, the one that demands the most counts.
fn with_security(
    mut options: MySqlConnectOptions,
    settings: &mut Settings,
) -> Result<MySqlConnectOptions, DriverError> {
    settings.refuse(UNMET_DEMANDS)?;
    let versions = settings.take("tls-version tlsVersions enabledTLSProtocols enabledSslProtocolSuites");
    if versions.is_some_and(|versions| !versions.contains("1.2")) {
        return Err(DriverError::unmet_demand("tls-version"));
    }
    let root = settings.take("ssl-ca sslrootcert serverSslCert");
    let named_mode = settings.take_choice("sslmode", &MODES)?;
    let mut mode = named_mode.max(settings.take_choice("ssl useSSL tls", &MODES)?);
    for (flags, demand) in [
        ("requireSSL", Mode::Required),
        ("verifyServerCertificate ssl-verify-cert", Mode::VerifyCa),
        ("ssl-verify-server-cert ssl-verify-identity ssl-check-hostname", Mode::VerifyIdentity),
    ] {
        if settings.take_flag(flags)? {
            mode = mode.max(Some(demand));
        }
    }
    if let Some(root) = root {
        // Like the client, verify by a root that is given, unless a mode is named that does not insist on TLS.
        if named_mode.is_none_or(|named| named >= Mode::Required) {
            mode = mode.max(Some(Mode::VerifyCa));
        }
        options = options.ssl_ca(root);
    }
    if let Some(certificate) = settings.take("ssl-cert") {
        options = options.ssl_client_cert(certificate);
    }
    if let Some(key) = settings.take("ssl-key") {
        options = options.ssl_client_key(key);
    }
    if let Some(name) = settings.take("tls-sni-servername") {
        options = options.tls_sni_servername(&name);
    }
    Ok(options.ssl_mode(match mode.unwrap_or(Mode::Preferred) {
        Mode::Disabled => MySqlSslMode::Disabled,
        Mode::Preferred => MySqlSslMode::Preferred,
        Mode::Required => MySqlSslMode::Required,
        Mode::VerifyCa => MySqlSslMode::VerifyCa,
        Mode::VerifyIdentity => MySqlSslMode::VerifyIdentity,
    }))
}
