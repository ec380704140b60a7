//! What `--db` names: a file, a URL in any of its usual dialects, or libpq's `host=… dbname=…`.
//!
//! Nothing here ever shows a password.

mod keywords;
mod settings;
mod url;

use std::fmt;
use std::path::{Path, PathBuf};

use itertools::Itertools;
use percent_encoding::percent_decode_str;

pub use self::settings::Settings;
use super::Dialect;
use crate::error::{Code, Result, error};

pub struct Address {
    pub dialect: Dialect,
    /// The file of a SQLite database.
    pub file: Option<PathBuf>,
    /// All other parts, under libpq's names: a URL's host is `host`, and its path is `dbname`.
    pub settings: Settings,
    /// Whether it starts with `jdbc:`, where a few parameters have another meaning.
    #[cfg_attr(not(feature = "postgres"), allow(dead_code))]
    pub is_jdbc: bool,
}

impl Address {
    pub fn parse(text: &str) -> Result<Self> {
        let url = text.strip_prefix("jdbc:").unwrap_or(text);
        let is_jdbc = url.len() < text.len();
        let (scheme, rest) = url.split_once(':').unwrap_or_default();
        let server = |dialect, settings| Self { dialect, file: None, settings, is_jdbc };
        // SQLAlchemy names its driver after a plus sign.
        let (product, driver) = scheme.split_once('+').unwrap_or((scheme, ""));
        match product.to_ascii_lowercase().as_str() {
            "postgres" | "postgresql" => Ok(server(Dialect::Postgres, url::parse(rest, is_jdbc)?)),
            "mysql" | "mariadb" => Ok(server(Dialect::MySql, url::parse(rest, is_jdbc)?)),
            "sqlite" | "file" => Ok(Self::sqlite_url(rest, !driver.is_empty())),
            _ if Path::new(text).exists() => Ok(Self::sqlite(text, Settings::default())),
            _ if keywords::starts_with_keyword(text) => Ok(server(Dialect::Postgres, keywords::parse(text)?)),
            _ if may_hold_password(text) => {
                Err(error!(Code::Database, "the database is neither a file nor a URL of a known kind")
                    .with_help("give a SQLite file, or a URL that starts with sqlite:, postgres:// or mysql://"))
            }
            _ => Ok(Self::sqlite(text, Settings::default())),
        }
    }

    fn sqlite(path: &str, settings: Settings) -> Self {
        Self { dialect: Dialect::Sqlite, file: Some(path.into()), settings, is_jdbc: false }
    }

    /// After three slashes comes an absolute path, but to SQLAlchemy a relative path.
    fn sqlite_url(rest: &str, is_sqlalchemy: bool) -> Self {
        let whole = rest.strip_prefix("//").unwrap_or(rest);
        if !is_sqlalchemy && Path::new(whole).exists() {
            return Self::sqlite(whole, Settings::default());
        }
        let (path, query) = whole.split_once('?').unwrap_or((whole, ""));
        let path = percent_decode_str(path).decode_utf8_lossy();
        let exists = |path: &str| Path::new(path).exists();
        let chosen = match path.strip_prefix('/') {
            Some(relative) if rest.starts_with("///") && (is_sqlalchemy || !exists(&path) && exists(relative)) => {
                relative
            }
            _ => &path,
        };
        Self::sqlite(chosen, ::url::form_urlencoded::parse(query.as_bytes()).into_owned().collect())
    }
}

/// Takes `NAME=ADDRESS` apart. A file of that very name comes first, and so does libpq's `host=…`.
#[cfg(feature = "cli")]
pub fn split_name(text: &str) -> Option<(&str, &str)> {
    let (name, address) = text.split_once('=')?;
    let is_name = name.starts_with(|c: char| c.is_alphabetic() || c == '_')
        && name.chars().all(|c| c.is_alphanumeric() || matches!(c, '_' | '-'));
    // `user=users.db` can only be a named database.
    let is_plainly_address = Path::new(address).is_file()
        || address.split_once("://").is_some_and(|(scheme, _)| !scheme.contains([' ', '=']));
    let is_keywords = keywords::starts_with_keyword(text) && !is_plainly_address;
    (is_name && !is_keywords && !Path::new(text).exists()).then_some((name, address))
}

fn may_hold_password(text: &str) -> bool {
    let text = text.to_ascii_lowercase();
    ["://", "@", "password=", "pwd="].iter().any(|sign| text.contains(sign))
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(path) = &self.file {
            return write!(f, "the SQLite database {}", path.display());
        }
        let product = if self.dialect == Dialect::Postgres { "PostgreSQL" } else { "MySQL" };
        let setting = |name| self.settings.get(name).unwrap_or_default();
        let ports = setting("port").split(',').cycle();
        let hosts = setting("host").split(',').zip(ports).map(|(host, port)| match port {
            "" => host.to_owned(),
            _ => format!("{host}:{port}"),
        });
        write!(f, "the {product} database {}", hosts.format(","))?;
        self.settings.get("dbname").map_or(Ok(()), |name| write!(f, "/{name}"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn shown(text: &str) -> String {
        Address::parse(text).map_or_else(|fault| fault.to_string(), |address| address.to_string())
    }

    #[test]
    fn addresses_are_recognised() {
        for (text, expected) in [
            ("shop.db", "the SQLite database shop.db"),
            ("sqlite:///data/a%20b.db?mode=ro", "the SQLite database /data/a b.db"),
            ("sqlite:///Cargo.toml", "the SQLite database Cargo.toml"),
            ("sqlite+pysqlite:///shop.db", "the SQLite database shop.db"),
            ("sqlite+pysqlite:////data/shop.db", "the SQLite database /data/shop.db"),
            ("jdbc:postgresql://db:5433/shop", "the PostgreSQL database db:5433/shop"),
            ("jdbc:postgresql:shop", "the PostgreSQL database /shop"),
            ("postgresql+psycopg2://ann@a:1,[::1],b:3/shop", "the PostgreSQL database a:1,::1,b:3/shop"),
            ("postgresql:///shop?host=a:1&host=b:2", "the PostgreSQL database a:1,b:2/shop"),
            ("postgres://%2Frun%2Fpg/shop", "the PostgreSQL database /run/pg/shop"),
            (r"host = a,b port=7 dbname='my \'shop\''", "the PostgreSQL database a:7,b:7/my 'shop'"),
            ("postgres://%2Frun%2Fpg:7,b/shop", "the PostgreSQL database /run/pg:7,b/shop"),
            ("mariadb://ann@db/shop", "the MySQL database db/shop"),
            ("jdbc:mysql:loadbalance://a,b/shop", "the MySQL database a,b/shop"),
        ] {
            assert_eq!(shown(text), expected);
        }
    }

    #[test]
    fn passwords_never_show() {
        for text in [
            "postgres://ann:4711@db/shop",
            "postgres://db/shop?password=4711",
            "postgres://ann:4711/x@db/shop",
            "postgres://ann:4711?x@db/shop",
            "postgres:ann:4711@db",
            "mysql://ann:4711#x@db/shop",
            "oracle://ann:4711@db/shop",
            "host=db password=4711",
            "host=db password=x 4711",
            "host=db password='4711",
        ] {
            assert!(!shown(text).contains("4711"), "{text}");
        }
    }

    #[test]
    fn a_name_is_told_from_a_keyword() {
        assert_eq!(split_name("crm=postgres://db/crm?a=b"), Some(("crm", "postgres://db/crm?a=b")));
        assert_eq!(split_name("crm=host=db dbname=crm"), Some(("crm", "host=db dbname=crm")));
        assert_eq!(split_name("user=mysql://db/users"), Some(("user", "mysql://db/users")));
        for text in ["host=db dbname=crm", "dbname=crm", "postgres://db/crm?a=b", "./a=b.db"] {
            assert_eq!(split_name(text), None);
        }
    }
}
