//! Snapshots, passwords, TLS, and servers that refuse or go away.

use std::io::Read;
use std::process::{Child, Stdio};

use itertools::Itertools;
use url::Url;

use super::fixture::{Engine, Fixture, Outcome};

const SERVERS: [Engine; 2] = [Engine::Postgres, Engine::MySql];
const ONE_ROW: &str = "CREATE TABLE t (n integer); INSERT INTO t VALUES (7)";
const READ: [&str; 3] = ["run", "-e", "for n from t return $n"];

/// `big` gives more than fits in any buffer between the server and the test.
fn with_big_view(engine: Engine) -> Option<Fixture> {
    let rows = (0..500).map(|n| format!("({n})")).join(", ");
    let log = if engine == Engine::Sqlite { "PRAGMA journal_mode = wal;" } else { "" };
    let padding = "x".repeat(200);
    let sql = format!(
        "{log} {ONE_ROW}; CREATE TABLE part (n integer); INSERT INTO part VALUES {rows}; \
         CREATE VIEW big AS SELECT a.n * 500 + b.n AS n, '{padding}' AS padding FROM part a, part b"
    );
    Fixture::new(engine, &sql)
}

/// Starts a script and waits for its first output. It then stalls until the rest is read.
fn stalled(database: &Fixture, script: &str) -> Child {
    let mut command = database.command(&["run", "-e", script, "--format", "ntriples"]);
    let mut child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    child.stdout.as_mut().unwrap().read_exact(&mut [0]).unwrap();
    child
}

#[test]
fn a_run_reads_one_snapshot() {
    let script = "for n as $a, padding from big where n < 60000
        construct { <urn:s> <urn:p> {$a || $padding} .
            { if ($a = (30000, 59999)) then (for n from t construct { <urn:s> <urn:saw> {'row ' || $n} }) else () } }";
    for database in super::fixture::ENGINES.into_iter().filter_map(with_big_view) {
        let child = stalled(&database, script);
        database.execute("UPDATE t SET n = 8");
        let outcome = Outcome::of(child.wait_with_output().unwrap());
        assert!(outcome.text().contains("row 7") && !outcome.text().contains("row 8"), "{:?}", database.engine);
    }
}

#[test]
fn a_lost_connection_is_an_error() {
    for database in SERVERS.into_iter().filter_map(with_big_view) {
        let child = stalled(&database, "for n, padding from big construct { <urn:s> <urn:p> {$n || $padding} }");
        database.execute(match database.engine {
            Engine::Postgres => {
                "SELECT pg_terminate_backend(pid) FROM pg_stat_activity \
                 WHERE datname = current_database() AND pid <> pg_backend_pid() AND backend_type = 'client backend'"
            }
            _ => {
                "SET @reader = (SELECT id FROM information_schema.processlist \
                 WHERE db = DATABASE() AND info LIKE '%`big`%' AND id <> CONNECTION_ID()); KILL @reader"
            }
        });
        Outcome::of(child.wait_with_output().unwrap()).fails_with(&["lost the connection", database.name()]);
    }
}

#[test]
fn nothing_can_be_written() {
    for database in super::fixture::each_engine(ONE_ROW) {
        for statement in ["delete from t", "delete from t returning n", "commit", "select 1; delete from t"] {
            let outcome = database.script(&format!("for row $r from sqlQuery('{statement}') return $r"));
            outcome.fails_with(&["refused the query"]);
        }
        assert_eq!(database.run(&READ).text(), "7");
    }
}

#[test]
fn a_missing_file_is_not_created() {
    let mut database = Fixture::new(Engine::Sqlite, ONE_ROW).unwrap();
    database.address.push_str(".missing");
    database.run(&READ).fails_with(&["no such file"]);
    assert!(!std::path::Path::new(&database.address).exists());
}

#[test]
fn passwords_come_from_anywhere_and_never_show() {
    for database in SERVERS.into_iter().filter_map(|engine| Fixture::new(engine, ONE_ROW)) {
        let (variable, driver) =
            if database.engine == Engine::Postgres { ("PGPASSWORD", "psql") } else { ("MYSQL_PWD", "mysql") };
        let mut url = Url::parse(&database.address).unwrap();
        let (password, port) = (url.password().unwrap().to_owned(), url.port().unwrap().to_string());
        let run = |arguments: &[&str], environment: &[(&str, &str)]| {
            Outcome::of(
                database.program().args(READ).args(arguments).envs(environment.iter().copied()).output().unwrap(),
            )
        };
        assert_eq!(run(&[], &[("DATABASE_URL", &database.address)]).text(), "7");

        let (host, user, name) = (url.host_str().unwrap(), url.username(), database.name());
        let flags = [&format!("--{driver}"), "--dbServer", host, "--dbPort", &port, "--dbName", name, "--dbUser", user];
        assert_eq!(run(&flags, &[(variable, &password)]).text(), "7");
        let properties = format!(
            "dbDriver={driver}\ndbServer={host}\ndbPort={port}\ndbName={name}\ndbUser={user}\ndbPasswd={password}"
        );
        database.file("db.properties", &properties);
        assert_eq!(run(&["--dbConfig", "db.properties"], &[]).text(), "7");

        url.set_password(Some("wrong4711")).unwrap();
        let refused = run(&["--db", url.as_str()], &[]);
        refused.fails_with(&["cannot open", database.name()]);
        assert!(!refused.messages.contains("wrong4711"));
    }
}

#[test]
fn tls_can_be_required_and_verified() {
    for mut database in SERVERS.into_iter().filter_map(|engine| Fixture::new(engine, ONE_ROW)) {
        let plain = database.address.clone();
        let (required, verified, cipher) = match database.engine {
            Engine::Postgres => {
                ("require", "verify-full", "select cipher from pg_stat_ssl where pid = pg_backend_pid()")
            }
            _ => (
                "required",
                "verify_identity",
                "select variable_value as cipher from information_schema.session_status \
                 where variable_name = ''SSL_CIPHER''",
            ),
        };
        database.address = format!("{plain}?sslmode={required}");
        assert!(
            database.script(&format!("for cipher from sqlQuery('{cipher}') return $cipher")).text().contains("SHA")
        );
        // The test servers sign their own certificate.
        database.address = format!("{plain}?sslmode={verified}");
        database.run(&READ).fails_with(&["cannot open", "certificate"]);
    }
}
