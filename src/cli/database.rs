//! Which database to read: `--db`, or Java XSPARQL's flags.

use std::path::PathBuf;

use clap::Args;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};

use crate::api::facade::Addresses;
use crate::error::{Code, Result, bail, error};

#[derive(Args, Default)]
#[command(next_help_heading = "Database")]
pub struct DatabaseOptions {
    /// A SQLite file, or a sqlite:, postgres: or mysql: URL; repeatable as NAME=DB [default: $DATABASE_URL]
    #[arg(long, value_name = "DB")]
    #[arg(conflicts_with_all = ["psql", "mysql", "config", "server", "port", "name", "user", "ask_password"])]
    db: Vec<String>,

    /// Read from PostgreSQL, at the place that the flags below give
    #[arg(long, conflicts_with = "mysql", hide_short_help = true)]
    psql: bool,

    /// Read from MySQL or MariaDB
    #[arg(long, hide_short_help = true)]
    mysql: bool,

    /// The server's host [default: localhost]
    #[arg(long = "dbServer", value_name = "HOST", hide_short_help = true)]
    server: Option<String>,

    /// The server's port
    #[arg(long = "dbPort", value_name = "PORT", hide_short_help = true)]
    port: Option<u16>,

    /// The database on that server
    #[arg(long = "dbName", value_name = "NAME", hide_short_help = true)]
    name: Option<String>,

    /// The account to use
    #[arg(long = "dbUser", value_name = "USER", hide_short_help = true)]
    user: Option<String>,

    /// Ask for the password
    #[arg(long = "dbPass", hide_short_help = true)]
    ask_password: bool,

    /// A properties file with dbDriver, dbServer, dbPort, dbName, dbUser and dbPasswd
    #[arg(long = "dbConfig", value_name = "FILE", hide_short_help = true)]
    config: Option<PathBuf>,
}

impl DatabaseOptions {
    /// The addresses that the options name, or else the environment.
    pub fn addresses(&self) -> Result<Addresses> {
        let has_details = self.server.is_some() || self.port.is_some() || self.name.is_some() || self.user.is_some();
        if !(self.psql || self.mysql || self.ask_password || has_details || self.config.is_some()) {
            let default = std::env::var("DATABASE_URL").ok().filter(|url| self.db.is_empty() && !url.is_empty());
            return Addresses::parse(self.db.iter().cloned().chain(default));
        }
        let config = match &self.config {
            Some(path) => std::fs::read(path)
                .map_err(|cause| error!(Code::Database, "cannot read {}: {cause}", path.display()))?,
            None => Vec::new(),
        };
        let password = self.ask_password.then(ask_password).transpose()?;
        Addresses::parse([self.server_url(&properties(&config), password)?])
    }

    /// A flag overrides the property of the same name.
    fn server_url(&self, properties: &[(String, String)], password: Option<String>) -> Result<String> {
        let property = |key| {
            properties.iter().rfind(|(name, value)| name == key && !value.is_empty()).map(|(_, value)| value.clone())
        };
        let scheme = match (self.psql, self.mysql, property("dbDriver").as_deref()) {
            (true, ..) | (_, false, Some("psql")) => "postgres",
            (_, true, _) | (.., Some("mysql")) => "mysql",
            (.., Some(other)) => bail!(Code::Database, "dbDriver must be psql or mysql, not `{other}`"),
            (.., None) => bail!(Code::Database, "say which kind of server it is, with --psql, --mysql or dbDriver"),
        };
        let encoded = |part: Option<String>, before| {
            part.map(|part| format!("{before}{}", utf8_percent_encode(&part, NON_ALPHANUMERIC))).unwrap_or_default()
        };
        let account =
            encoded(self.user.clone().or(property("dbUser")), "") + &encoded(password.or(property("dbPasswd")), ":");
        let host = self.server.clone().or(property("dbServer")).unwrap_or_else(|| "localhost".to_owned());
        let port = encoded(self.port.map(|port| port.to_string()).or(property("dbPort")), ":");
        let name = encoded(self.name.clone().or(property("dbName")), "/");
        Ok(format!("{scheme}://{account}{}{host}{port}{name}", if account.is_empty() { "" } else { "@" }))
    }
}

/// Prompts on the terminal, or reads a line if standard input is none.
fn ask_password() -> Result<String> {
    use std::io::IsTerminal;
    let answer = match std::io::stdin() {
        input if input.is_terminal() => rpassword::prompt_password("Password: "),
        input => input.lines().next().unwrap_or_else(|| Err(std::io::ErrorKind::UnexpectedEof.into())),
    };
    answer.map_err(|cause| error!(Code::Database, "cannot read the password: {cause}"))
}

/// Reads a Java properties file, which is in Latin-1 unless it is in UTF-8.
fn properties(bytes: &[u8]) -> Vec<(String, String)> {
    let text = str::from_utf8(bytes).map_or_else(|_| encoding_rs::mem::decode_latin1(bytes), Into::into);
    let lines = text.lines().map(str::trim_start).filter(|line| !line.starts_with(['#', '!']));
    let entries = lines.filter_map(|line| {
        let (key, rest) = line.split_at(line.find(['=', ':', ' ', '\t'])?);
        let rest = rest.trim_start();
        let value = rest.strip_prefix(['=', ':']).unwrap_or(rest).trim_start();
        Some((key.to_owned(), unescaped(if key == "dbPasswd" { value } else { value.trim_end() })))
    });
    entries.collect()
}

fn unescaped(value: &str) -> String {
    let (mut characters, mut text) = (value.chars(), String::new());
    while let Some(character) = characters.next() {
        text.extend(match (character == '\\').then(|| characters.next()).flatten() {
            Some('t') => Some('\t'),
            Some('u') => {
                u32::from_str_radix(&characters.by_ref().take(4).collect::<String>(), 16).ok().and_then(char::from_u32)
            }
            escaped => escaped.or(Some(character)),
        });
    }
    text
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn flags_override_properties() {
        let file =
            properties(b"# shop\ndbDriver = psql\ndbName: my shop \ndbUser=ann\ndbPasswd=a\\:b/\\u00e9\ndbPort=1");
        let options = DatabaseOptions { port: Some(5433), ..DatabaseOptions::default() };
        assert_eq!(options.server_url(&file, None).unwrap(), "postgres://ann:a%3Ab%2F%C3%A9@localhost:5433/my%20shop");
        assert!(options.server_url(&[], None).is_err());
    }
}
