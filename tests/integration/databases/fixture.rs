//! A fresh database of each kind, and the program run against it.

use std::io::Write;
use std::path::PathBuf;
use std::process::{Command, Output};

use itertools::Itertools;
use sqlx::{AssertSqlSafe, Connection, Executor, MySqlConnection, PgConnection};
use tempfile::TempDir;
use url::Url;

pub const PROLOG: &str = "prefix ex: <http://example.org/> prefix rr: <http://www.w3.org/ns/r2rml#> \
    prefix xsd: <http://www.w3.org/2001/XMLSchema#>\n";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Engine {
    Sqlite,
    Postgres,
    MySql,
}

pub const ENGINES: [Engine; 3] = [Engine::Sqlite, Engine::Postgres, Engine::MySql];

/// Says what a test leaves out, past the harness's capture. In CI nothing may be left out.
pub fn skip(reason: &str) {
    assert!(std::env::var_os("CI").is_none(), "{reason}");
    let test = std::thread::current().name().unwrap_or_default().to_owned();
    std::io::stderr().write_all(format!("skipped in {test}: {reason}\n").as_bytes()).unwrap();
}

pub struct Fixture {
    pub engine: Engine,
    pub address: String,
    folder: TempDir,
}

/// A database of each kind that is at hand, made by the same SQL.
pub fn each_engine(sql: &str) -> impl Iterator<Item = Fixture> {
    ENGINES.into_iter().filter_map(move |engine| Fixture::new(engine, sql))
}

impl Engine {
    pub fn server(self) -> Option<String> {
        std::env::var(if self == Self::Postgres { "XSPARQL_TEST_POSTGRES" } else { "XSPARQL_TEST_MYSQL" }).ok()
    }

    fn execute(self, address: &str, sql: &str) {
        let run = async {
            match self {
                Self::Sqlite => rusqlite::Connection::open(address).unwrap().execute_batch(sql).unwrap(),
                Self::Postgres => {
                    let mut connection = PgConnection::connect(address).await.unwrap();
                    connection.execute(AssertSqlSafe(sql)).await.unwrap();
                    connection.close().await.unwrap();
                }
                Self::MySql => {
                    let mut connection = MySqlConnection::connect(address).await.unwrap();
                    connection.execute("SET sql_mode = 'ANSI_QUOTES'").await.unwrap();
                    connection.execute(AssertSqlSafe(sql)).await.unwrap();
                    connection.close().await.unwrap();
                }
            }
        };
        tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap().block_on(run);
    }
}

impl Fixture {
    pub fn new(engine: Engine, sql: &str) -> Option<Self> {
        let folder = tempfile::tempdir().unwrap();
        let address = if engine == Engine::Sqlite {
            folder.path().join("test.db").display().to_string()
        } else {
            let Some(server) = engine.server() else {
                skip(&format!("there is no {engine:?} server; run `scripts/databases cargo test`"));
                return None;
            };
            let name = format!("test_{:x}", fastrand::u64(..));
            engine.execute(&server, &format!("CREATE DATABASE {name}"));
            let mut url = Url::parse(&server).unwrap();
            url.set_path(&name);
            url.into()
        };
        let fixture = Self { engine, address, folder };
        fixture.execute(sql);
        Some(fixture)
    }

    /// The database's name on its server.
    pub fn name(&self) -> &str {
        self.address.split('?').next().unwrap().rsplit('/').next().unwrap()
    }

    /// `{database}` stands for the name of the database.
    pub fn execute(&self, sql: &str) {
        self.engine.execute(&self.address, &sql.replace("{database}", self.name()));
    }

    pub fn file(&self, name: &str, text: &str) -> PathBuf {
        let path = self.folder.path().join(name);
        std::fs::write(&path, text).unwrap();
        path
    }

    /// The program, which is not told of the database.
    pub fn program(&self) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_xsparql"));
        command.current_dir(self.folder.path()).env_remove("DATABASE_URL");
        command
    }

    pub fn command(&self, arguments: &[&str]) -> Command {
        let mut command = self.program();
        command.args(arguments).args(["--db", &self.address]);
        command
    }

    /// Runs a script against another address, with these variables in the environment.
    pub fn script_at(&self, address: &str, text: &str, environment: &[(&str, &str)]) -> Outcome {
        let mut command = self.program();
        command.args(["run", "-e", text, "--db", address]).envs(environment.iter().copied());
        Outcome::of(command.output().unwrap())
    }

    pub fn run(&self, arguments: &[&str]) -> Outcome {
        Outcome::of(self.command(arguments).output().unwrap())
    }

    pub fn script(&self, text: &str) -> Outcome {
        self.script_with(text, &[])
    }

    pub fn script_with(&self, text: &str, arguments: &[&str]) -> Outcome {
        self.run(&[&["run", "-e", &format!("{PROLOG}{text}")], arguments].concat())
    }

    pub fn mapping(&self, turtle: &str, arguments: &[&str]) -> Outcome {
        self.file("mapping.ttl", &format!("{PROLOG}{turtle}"));
        self.run(&[&["r2rml", "mapping.ttl", "--format", "nquads"], arguments].concat())
    }

    pub fn direct(&self, arguments: &[&str]) -> Outcome {
        self.run(&[&["direct", "--base", "http://example.org/", "--format", "nquads"], arguments].concat())
    }
}

impl Drop for Fixture {
    fn drop(&mut self) {
        if let Some(server) =
            self.engine.server().filter(|_| self.engine != Engine::Sqlite && !std::thread::panicking())
        {
            let force = if self.engine == Engine::Postgres { "WITH (FORCE)" } else { "" };
            self.engine.execute(&server, &format!("DROP DATABASE {} {force}", self.name()));
        }
    }
}

#[derive(Debug)]
pub struct Outcome {
    pub status: Option<i32>,
    pub output: String,
    /// Standard error, on one line.
    pub messages: String,
}

impl Outcome {
    pub fn of(output: Output) -> Self {
        let messages = String::from_utf8_lossy(&output.stderr).split_whitespace().filter(|word| *word != "│").join(" ");
        Self { status: output.status.code(), output: String::from_utf8(output.stdout).unwrap(), messages }
    }

    #[track_caller]
    pub fn text(&self) -> &str {
        assert_eq!(self.status, Some(0), "{}", self.messages);
        self.output.trim()
    }

    /// The lines of N-Quads, sorted and without the usual namespaces.
    #[track_caller]
    pub fn quads(&self) -> Vec<String> {
        let namespaces =
            ["http://example.org/", "http://www.w3.org/2001/XMLSchema#", "http://www.w3.org/1999/02/22-rdf-syntax-ns#"];
        let short = |line: &str| {
            namespaces.iter().fold(line.trim_end_matches(" .").to_owned(), |line, iri| line.replace(iri, ""))
        };
        self.text().lines().map(short).sorted().collect()
    }

    #[track_caller]
    pub fn fails_with(&self, parts: &[&str]) {
        assert_eq!(self.status, Some(1), "{}", self.messages);
        assert!(parts.iter().all(|part| self.messages.contains(part)), "{parts:?} not in: {}", self.messages);
    }
}
