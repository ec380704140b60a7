//! The parameters of an address. A driver takes out those that it knows, and the user is told of the rest.
#![cfg_attr(not(all(feature = "postgres", feature = "mysql")), allow(dead_code, reason = "each driver uses a part"))]

use crate::sources::database::connection::DriverError;

/// Names are compared without regard to case, `-` and `_`, since `sslMode`, `ssl-mode` and `ssl_mode` are all in use.
#[derive(Clone, Default)]
pub struct Settings(Vec<(String, String)>);

fn is_among(name: &str, names: &str) -> bool {
    let letters =
        |name| str::bytes(name).filter(|byte| !matches!(byte, b'-' | b'_')).map(|byte| byte.to_ascii_lowercase());
    names.split_whitespace().any(|known| letters(known).eq(letters(name)))
}

impl Settings {
    /// An empty value is no value.
    pub fn set(&mut self, name: &str, value: String) {
        if !value.is_empty() {
            self.0.push((name.to_owned(), value));
        }
    }

    /// The last value under any of these names, which are separated by spaces.
    pub fn get(&self, names: &str) -> Option<&str> {
        self.0.iter().rfind(|(name, _)| is_among(name, names)).map(|(_, value)| value.as_str())
    }

    /// Like [`get`](Self::get), and counts the names as known.
    pub fn take(&mut self, names: &str) -> Option<String> {
        self.take_all(|name| is_among(name, names)).pop().map(|(_, value)| value)
    }

    pub fn take_all(&mut self, is_wanted: impl Fn(&str) -> bool) -> Vec<(String, String)> {
        self.0.extract_if(.., |(name, _)| is_wanted(name)).collect()
    }

    /// Takes a parameter that has one of some values. Each choice lists its spellings.
    pub fn take_choice<T: Copy>(&mut self, names: &str, choices: &[(&str, T)]) -> Result<Option<T>, DriverError> {
        let Some((name, value)) = self.take_all(|name| is_among(name, names)).pop() else { return Ok(None) };
        if let Some((_, choice)) = choices.iter().find(|(spellings, _)| is_among(&value, spellings)) {
            return Ok(Some(*choice));
        }
        let usual: Vec<_> = choices.iter().filter_map(|(spellings, _)| spellings.split(' ').next()).collect();
        Err(DriverError::Refused(format!("`{name}` must be one of {}, and not `{value}`", usual.join(", "))))
    }

    pub fn take_flag(&mut self, names: &str) -> Result<bool, DriverError> {
        Ok(self.take_choice(names, &[("true 1 yes on", true), ("false 0 no off", false)])?.unwrap_or(false))
    }

    /// Whether `char(n)` is to be read without its padding.
    pub fn take_char_trimming(&mut self) -> Result<bool, DriverError> {
        Ok(self.take_choice("char", &[("pad", false), ("trim", true)])?.unwrap_or(false))
    }

    /// Each host with its port. One port serves all hosts, and an empty name stands for the default host.
    pub fn take_hosts(&mut self, default_port: u16) -> Result<Vec<(String, u16)>, DriverError> {
        let (hosts, ports) = (self.take("host").unwrap_or_default(), self.take("port").unwrap_or_default());
        if ports.contains(',') && ports.split(',').count() != hosts.split(',').count() {
            return Err(DriverError::Refused("there must be one port, or one for each host".to_owned()));
        }
        let pair = |(host, port): (&str, &str)| match port.trim() {
            "" => Ok((host.trim().to_owned(), default_port)),
            port => Ok((
                host.trim().to_owned(),
                port.parse().map_err(|_| DriverError::Refused(format!("`{port}` is not a port")))?,
            )),
        };
        hosts.split(',').zip(ports.split(',').cycle()).map(pair).collect()
    }

    /// Fails if any of these is given. Each demands a kind of security that the driver does not have.
    pub fn refuse(&self, names: &str) -> Result<(), DriverError> {
        match self.0.iter().find(|(name, _)| is_among(name, names)) {
            Some((name, _)) => Err(DriverError::unmet_demand(name)),
            None => Ok(()),
        }
    }

    /// Puts other settings beneath these, as defaults.
    pub fn fall_back_on(&mut self, defaults: Self) {
        let missing: Vec<_> = defaults.0.into_iter().filter(|(name, _)| self.get(name).is_none()).collect();
        self.0.splice(..0, missing);
    }

    /// A warning for each parameter that is left, unless it is one of those that change nothing here.
    pub fn into_warnings(self, harmless: &str) -> impl Iterator<Item = String> {
        let unknown = self.0.into_iter().filter(move |(name, _)| !is_among(name, harmless));
        unknown
            .map(|(name, _)| format!("the parameter `{name}` in the database's address is not known, and is ignored"))
    }
}

impl Extend<(String, String)> for Settings {
    fn extend<I: IntoIterator<Item = (String, String)>>(&mut self, pairs: I) {
        for (name, value) in pairs {
            // JDBC writes `?ssl` for `?ssl=true`.
            self.set(&name, if value.is_empty() && name == "ssl" { "true".to_owned() } else { value });
        }
    }
}

impl FromIterator<(String, String)> for Settings {
    fn from_iter<I: IntoIterator<Item = (String, String)>>(pairs: I) -> Self {
        let mut settings = Self::default();
        settings.extend(pairs);
        settings
    }
}
