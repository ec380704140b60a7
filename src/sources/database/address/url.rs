//! The URL of a server. It may list several hosts, which no parser of general URLs accepts.

use itertools::Itertools;
use percent_encoding::percent_decode_str;
use url::form_urlencoded;

use super::Settings;
use crate::error::{Code, Error, Result, error};

fn invalid(cause: &str) -> Error {
    error!(Code::Database, "the database URL is not valid: {cause}")
        .with_help("write scheme://user:password@host:port/database, and percent-encode / ? # @ in a password")
}

/// Reads what follows the colon of the scheme.
pub fn parse(rest: &str, is_jdbc: bool) -> Result<Settings> {
    let (place, query) = rest.trim_end().split_once('?').unwrap_or((rest.trim_end(), ""));
    let (authority, path) = match place.split_once("//") {
        // JDBC may name a way of failing over first, as in `jdbc:mysql:loadbalance://`.
        Some((before, after)) if before.is_empty() || is_jdbc => after.split_once('/').unwrap_or((after, "")),
        _ if is_jdbc || place.starts_with('/') => ("", place),
        _ => return Err(invalid("its parts are not in order")),
    };
    let parameters = form_urlencoded::parse(query.as_bytes()).into_owned().collect_vec();
    // An unescaped `/`, `?` or `#` ends the authority early, and the start of the password is taken for a port.
    if rest.contains('#') || path.contains('@') || parameters.iter().any(|(name, _)| name.contains('@')) {
        return Err(invalid("its parts are not in order"));
    }
    let (account, hosts) = authority.rsplit_once('@').unwrap_or(("", authority));
    let (user, password) = account.split_once(':').unwrap_or((account, ""));
    let mut settings = Settings::default();
    for (name, value) in [("user", user), ("password", password), ("dbname", path.trim_start_matches('/'))] {
        settings.set(name, decoded(value)?);
    }
    set_hosts(&mut settings, hosts.split(',').map(decoded).try_collect()?)?;

    // SQLAlchemy repeats `host` to list several.
    let (hosts, others): (Vec<_>, Vec<_>) = parameters.into_iter().partition(|(name, _)| name == "host");
    set_hosts(&mut settings, hosts.iter().flat_map(|(_, list)| list.split(',')).map(str::to_owned).collect())?;
    settings.extend(others);
    Ok(settings)
}

fn decoded(part: &str) -> Result<String> {
    Ok(percent_decode_str(part).decode_utf8().map_err(|_| invalid("it is not in UTF-8"))?.into_owned())
}

fn set_hosts(settings: &mut Settings, hosts: Vec<String>) -> Result<()> {
    let (names, ports): (Vec<_>, Vec<_>) = hosts.iter().map(|host| name_and_port(host)).unzip();
    if ports.iter().any(|port| !port.is_empty() && port.parse::<u16>().is_err()) {
        return Err(invalid("invalid port number"));
    }
    for (setting, parts) in [("host", names), ("port", ports)] {
        if parts.iter().any(|part| !part.is_empty()) {
            settings.set(setting, parts.join(","));
        }
    }
    Ok(())
}

/// A host may be an IPv6 address, with or without brackets, or the folder of a socket.
fn name_and_port(host: &str) -> (&str, &str) {
    if let Some((address, port)) = host.strip_prefix('[').and_then(|rest| rest.split_once(']')) {
        return (address, port.trim_start_matches(':'));
    }
    match host.rsplit_once(':') {
        Some((folder, port)) if host.starts_with('/') && port.parse::<u16>().is_ok() => (folder, port),
        Some((name, port)) if !host.starts_with('/') && !name.contains(':') => (name, port),
        _ => (host, ""),
    }
}
