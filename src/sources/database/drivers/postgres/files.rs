//! The files that libpq reads: passwords, services and certificates.

use std::path::Path;

use super::options::{Host, Options};
use crate::sources::database::address::Settings;
use crate::sources::database::connection::DriverError;

/// The path of a file in the home folder, if the file exists.
pub fn in_home(name: &str) -> Option<String> {
    let path = std::env::home_dir()?.join(name);
    path.is_file().then(|| path.to_string_lossy().into_owned())
}

/// A certificate or a key. Environment variables often hold the text itself, in place of a path.
pub fn pem(path_or_text: &str) -> Result<Vec<u8>, DriverError> {
    if path_or_text.trim_start().starts_with("-----BEGIN") {
        return Ok(path_or_text.into());
    }
    std::fs::read(path_or_text).map_err(|cause| DriverError::Refused(format!("cannot read {path_or_text}: {cause}")))
}

/// The settings in a section of `~/.pg_service.conf`, or of the system's file.
pub fn service(name: &str) -> Result<Settings, DriverError> {
    let own = std::env::var("PGSERVICEFILE").ok().or_else(|| in_home(".pg_service.conf"));
    let folder = std::env::var("PGSYSCONFDIR").unwrap_or_else(|_| "/etc/postgresql-common".to_owned());
    let files = own.into_iter().chain([format!("{folder}/pg_service.conf")]);
    let mut texts = files.filter_map(|file| std::fs::read_to_string(file).ok());
    let found = texts.find_map(|text| section(&text, name));
    found.ok_or_else(|| DriverError::Refused(format!("no service file defines `{name}`")))
}

fn section(text: &str, name: &str) -> Option<Settings> {
    let mut lines = text.lines().map(str::trim).filter(|line| !line.starts_with('#'));
    lines.find(|line| *line == format!("[{name}]"))?;
    let pairs = lines.take_while(|line| !line.starts_with('[')).filter_map(|line| line.split_once('='));
    Some(pairs.map(|(keyword, value)| (keyword.trim().to_owned(), value.trim().to_owned())).collect())
}

/// The password for a host: the one that was given, or else the first in the password file that fits.
pub fn password(options: &Options, host: &Host) -> Result<String, DriverError> {
    if let Some(password) = &options.password {
        return Ok(password.clone());
    }
    let port = host.port.to_string();
    let socket_alias = host.name.starts_with('/').then_some("localhost");
    for file in options.password_file.clone().into_iter().chain(in_home(".pgpass")) {
        let Ok(text) = std::fs::read_to_string(&file) else { continue };
        if is_open_to_others(Path::new(&file)) {
            return Err(DriverError::Refused(format!("{file} is not used, since others may read it; `chmod 600` it")));
        }
        let mut names = [host.name.as_str()].into_iter().chain(socket_alias);
        if let Some(found) =
            names.find_map(|name| find_password(&text, [name, &port, &options.database, &options.user]))
        {
            return Ok(found);
        }
    }
    Err(DriverError::Refused("it asks for a password, and the URL, PGPASSWORD and ~/.pgpass have none".to_owned()))
}

#[cfg(unix)]
fn is_open_to_others(file: &Path) -> bool {
    use std::os::unix::fs::PermissionsExt;
    file.metadata().is_ok_and(|metadata| metadata.permissions().mode() & 0o077 != 0)
}

#[cfg(not(unix))]
fn is_open_to_others(_: &Path) -> bool {
    false
}

/// A line is `host:port:database:user:password`, where `*` matches anything and a backslash escapes.
fn find_password(text: &str, wanted: [&str; 4]) -> Option<String> {
    text.lines().filter(|line| !line.starts_with('#')).find_map(|line| {
        let (mut fields, mut characters) = (vec![String::new()], line.chars());
        while let Some(character) = characters.next() {
            match character {
                ':' if fields.len() <= wanted.len() => fields.push(String::new()),
                '\\' => fields.last_mut()?.extend(characters.next()),
                _ => fields.last_mut()?.push(character),
            }
        }
        let fits = fields.iter().zip(wanted).all(|(field, wanted)| field == "*" || field == wanted);
        fields.into_iter().nth(wanted.len()).filter(|_| fits)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_first_line_that_fits_gives_the_password() {
        let text = "# db:5432:shop:ann:no\ndb:5432:shop\ndb:1:*:*:other\n*:5432:sh\\:op:ann:a\\:b\\\\c\n*:*:*:*:last";
        assert_eq!(find_password(text, ["db", "5432", "sh:op", "ann"]).unwrap(), r"a:b\c");
        assert_eq!(find_password(text, ["db", "5432", "shop", "ann"]).unwrap(), "last");
    }

    #[test]
    fn a_service_ends_at_the_next() {
        let settings = section("[a]\nhost=one\n[b]\n# port=1\nhost = two\n[c]\nport=3", "b").unwrap();
        assert_eq!((settings.get("host"), settings.get("port")), (Some("two"), None));
    }
}
