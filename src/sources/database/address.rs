//! What `--db` names. Nothing here ever shows a password.

use std::fmt;
use std::path::{Path, PathBuf};

use percent_encoding::percent_decode_str;
use url::Url;

use super::Dialect;
use crate::error::{Code, Result, error};

pub enum Address {
    Sqlite(PathBuf),
    Postgres(Url),
    MySql(Url),
}

impl Address {
    pub fn parse(text: &str) -> Result<Self> {
        let url = text.strip_prefix("jdbc:").unwrap_or(text);
        let (scheme, rest) = url.split_once(':').unwrap_or_default();
        match scheme.to_ascii_lowercase().as_str() {
            "postgres" | "postgresql" => server_url(url).map(Self::Postgres),
            "mysql" | "mariadb" => server_url(url).map(Self::MySql),
            "sqlite" | "file" => {
                let path = rest.strip_prefix("//").unwrap_or(rest);
                let bare = percent_decode_str(path.split('?').next().unwrap_or(path)).decode_utf8_lossy();
                Ok(Self::Sqlite(if Path::new(path).exists() { path } else { &bare }.into()))
            }
            _ if !Path::new(text).exists() && may_hold_password(text) => {
                Err(error!(Code::Database, "the database is neither a file nor a URL of a known kind")
                    .with_help("give a SQLite file, or a URL that starts with sqlite:, postgres:// or mysql://"))
            }
            _ => Ok(Self::Sqlite(text.into())),
        }
    }

    pub fn dialect(&self) -> Dialect {
        match self {
            Self::Sqlite(_) => Dialect::Sqlite,
            Self::Postgres(_) => Dialect::Postgres,
            Self::MySql(_) => Dialect::MySql,
        }
    }
}

fn may_hold_password(text: &str) -> bool {
    let text = text.to_ascii_lowercase();
    ["://", "@", "password=", "pwd="].iter().any(|sign| text.contains(sign))
}

fn server_url(text: &str) -> Result<Url> {
    let invalid = |cause: &dyn fmt::Display| {
        error!(Code::Database, "the database URL is not valid: {cause}")
            .with_help("write scheme://user:password@host:port/database, and percent-encode / ? # @ in a password")
    };
    let url = Url::parse(text).map_err(|cause| invalid(&cause))?;
    // An unescaped `/`, `?` or `#` ends the authority early, and the start of the password is taken for a port.
    let name_has_at = url.query_pairs().any(|(name, _)| name.contains('@'));
    if url.cannot_be_a_base() || url.fragment().is_some() || url.path().contains('@') || name_has_at {
        return Err(invalid(&"its parts are not in order"));
    }
    Ok(url)
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (product, url) = match self {
            Self::Sqlite(path) => return write!(f, "the SQLite database {}", path.display()),
            Self::Postgres(url) => ("PostgreSQL", url),
            Self::MySql(url) => ("MySQL", url),
        };
        write!(f, "the {product} database {}", url.host_str().unwrap_or_default())?;
        if let Some(port) = url.port() {
            write!(f, ":{port}")?;
        }
        f.write_str(url.path())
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
        assert_eq!(shown("shop.db"), "the SQLite database shop.db");
        assert_eq!(shown("sqlite:///data/a%20b.db?mode=ro"), "the SQLite database /data/a b.db");
        assert_eq!(shown("jdbc:postgresql://db:5433/shop"), "the PostgreSQL database db:5433/shop");
        assert_eq!(shown("mariadb://ann@db/shop"), "the MySQL database db/shop");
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
        ] {
            assert!(!shown(text).contains("4711"), "{text}");
        }
    }
}
