//! The databases of one run: the default database, and those that have names.

use std::sync::Arc;

use itertools::Itertools;

use super::catalogue::matching;
use super::{Database, Expected};
use crate::error::{Code, Result, error};
use crate::run::RunState;
use crate::sources::Access;

#[derive(Default)]
pub struct Databases {
    unnamed: Option<Database>,
    named: Vec<(String, Database)>,
}

impl Databases {
    pub fn open(unnamed: Option<&str>, named: &[(String, String)], run: &Arc<RunState>) -> Result<Self> {
        let open = |address: &str| Database::open(address, Arc::clone(run));
        let named = named.iter().map(|(name, address)| Ok((name.clone(), open(address)?)));
        Ok(Self { unnamed: unnamed.map(open).transpose()?, named: named.collect::<Result<_>>()? })
    }

    pub fn iter(&self) -> impl Iterator<Item = &Database> {
        self.unnamed.iter().chain(self.named.iter().map(|(_, database)| database))
    }

    #[cfg(feature = "server")]
    pub fn iter_mut(&mut self) -> impl Iterator<Item = &mut Database> {
        self.unnamed.iter_mut().chain(self.named.iter_mut().map(|(_, database)| database))
    }

    /// Names are matched as the names of tables are: exactly, and then ignoring case.
    fn by_name(&self, name: &str) -> Option<&Database> {
        matching(name, self.named.iter(), |(name, _)| name).first().map(|(_, database)| database)
    }

    pub fn has(&self, name: &str) -> bool {
        self.by_name(name).is_some()
    }

    /// The database of this name, or else the default, which is the one without a name or the only one.
    pub fn find(&self, name: Option<&str>) -> Result<&Database> {
        let names = || self.named.iter().map(|(name, _)| name);
        match (name, &self.unnamed, self.named.as_slice()) {
            (Some(name), ..) => self.by_name(name).ok_or_else(|| {
                let fault = error!(Code::Database, "no database is called `{name}`");
                fault.with_help(format!("name one with --db {name}=URL")).suggesting(name, names())
            }),
            (None, Some(database), _) | (None, None, [(_, database)]) => Ok(database),
            (None, None, []) => {
                Err(error!(Code::Database, "no database was given").with_help("name one with --db or DATABASE_URL"))
            }
            (None, None, [(first, _), ..]) => {
                Err(error!(Code::Database, "the database could be `{}`", names().format("` or `"))
                    .with_help(format!("write `{first}.table`, or give the default database to --db without a name")))
            }
        }
    }

    /// The same, with its snapshot taken.
    #[inline]
    pub fn started(&self, name: Option<&str>, access: &Access) -> Result<&Database> {
        let database = self.find(name)?;
        if let Access::Folder(_) = access {
            database.check_access(access)?;
        }
        database.start()?;
        Ok(database)
    }

    /// Tells whether the only name before a table's is that of a database or of a schema, and gives it in that place.
    pub fn database_and_schema<'q>(&self, qualifier: Option<&'q str>) -> (Option<&'q str>, Option<&'q str>) {
        if qualifier.is_some_and(|name| self.has(name)) { (qualifier, None) } else { (None, qualifier) }
    }

    /// Takes the name of a database off the front of a table's name that came as data.
    pub fn split_database<'n>(&self, name: &'n str) -> (Option<&'n str>, &'n str) {
        match name.split_once('.') {
            Some((database, rest)) if self.has(database) => (Some(database), rest),
            _ => (None, name),
        }
    }

    /// What has no database is reported if and when the run comes to read it.
    pub fn expect(&self, name: Option<&str>, expected: Expected) {
        if let Ok(database) = self.find(name) {
            database.expect([expected]);
        }
    }

    /// Fails if the run has read anything that was not as its snapshot has it.
    pub fn check_snapshots(&self) -> Result<()> {
        self.iter().try_for_each(|database| database.pool.check_snapshot())
    }
}
