//! What other sessions do during a run, and what a run does to them.

use std::io::Read;
use std::process::{Child, Stdio};
use std::time::Duration;

use itertools::Itertools;
use url::Url;

use super::connections::{ONE_ROW, SERVERS};
use super::fixture::{Engine, Fixture, Outcome, skip};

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

/// Reads `big`, and late in it another table.
fn nested(table: &str) -> String {
    format!(
        "for n as $a, padding from big where n < 60000 construct {{ <urn:s> <urn:p> {{$a || $padding}} .
        {{ if ($a = 59999) then (let $t := {table} for n from {} construct {{ <urn:s> <urn:saw> {{'row ' || $n}} }}) else () }} }}",
        if table == "()" { "t" } else { "$t" }
    )
}

/// Lets the run go on once another session is waiting to make a change, and gives the outcome of the run.
fn with_change_queued(database: &Fixture, script: &str, change: &str) -> Outcome {
    let (server, name) = (database.engine.server().unwrap(), database.name());
    let waiting = match database.engine {
        Engine::Postgres => "select pid as n from pg_stat_activity where datname = ? and wait_event_type = ''Lock''",
        _ => "select id as n from information_schema.processlist where db = ? and state like ''%metadata lock''",
    };
    let waiting = format!("for n from sqlQuery('{waiting}', '{name}') return 1");
    let child = stalled(database, script);
    std::thread::scope(|threads| {
        let changing = threads.spawn(|| database.execute(change));
        while !changing.is_finished() && database.script_at(&server, &waiting, &[]).text().is_empty() {
            std::thread::sleep(Duration::from_millis(20));
        }
        Outcome::of(child.wait_with_output().unwrap())
    })
}

#[test]
fn a_change_of_schema_waits_for_the_run() {
    for change in ["TRUNCATE t; INSERT INTO t VALUES (8)", "ALTER TABLE t ADD x integer", "DROP TABLE t"] {
        for database in SERVERS.into_iter().filter_map(with_big_view) {
            assert!(with_change_queued(&database, &nested("()"), change).text().contains("row 7"), "{change}");
        }
    }
}

#[test]
fn a_change_that_is_queued_between_two_connections_is_no_deadlock() {
    let script = "for n as $a, padding from big where n < 60000 construct { <urn:s> <urn:p> {$a || $padding} .
        { if ($a = 59999) then (for n from part where n = 7 construct { <urn:s> <urn:saw> {'row ' || $n} }) else () } }";
    for database in SERVERS.into_iter().filter_map(with_big_view) {
        assert!(with_change_queued(&database, script, "ALTER TABLE part ADD x integer").text().contains("row 7"));
    }
}

#[test]
fn a_table_whose_name_is_computed_never_reads_as_empty() {
    let script = nested("substring('tt', $a - 59997)");
    if let Some(database) = with_big_view(Engine::Postgres) {
        let child = stalled(&database, &script);
        database.execute("TRUNCATE t; INSERT INTO t VALUES (8)");
        Outcome::of(child.wait_with_output().unwrap()).fails_with(&["as it was when the run began"]);
    }
    let in_query = nested("()").replace("from t construct", "from sqlQuery('select n from t') construct");
    for script in [script, in_query] {
        let Some(database) = with_big_view(Engine::MySql) else { return };
        database.execute("CREATE TABLE next (n integer)");
        assert!(with_change_queued(&database, &script, "RENAME TABLE t TO old, next TO t").text().contains("row 7"));
    }
}

#[test]
fn a_pool_of_one_connection_is_enough() {
    let Ok(pooler) = std::env::var("XSPARQL_TEST_PGBOUNCER") else { return skip("there is no PgBouncer") };
    let Some(database) = with_big_view(Engine::Postgres) else { return };
    database.execute("CREATE SCHEMA sales; CREATE TABLE sales.t (n integer); INSERT INTO sales.t VALUES (9)");
    let mut address = Url::parse(&pooler).unwrap();
    address.set_path(database.name());
    let run = |parameters: &str, script: &str| database.script_at(&format!("{address}{parameters}"), script, &[]);
    for _ in 0..2 {
        assert!(run("", &nested("()")).text().contains("row 7"));
        // The next client gets the same connection, and must find it unchanged.
        assert_eq!(run("?currentSchema=sales", "for n from t return $n").text(), "9");
        run("", "for n from sqlQuery('select 1 / (n - 7) as n from t') return $n").fails_with(&["division by zero"]);
    }
}

#[test]
fn a_server_waits_for_a_slow_reader() {
    for mut database in SERVERS.into_iter().filter_map(with_big_view) {
        let plain = database.address.clone();
        database.address += match database.engine {
            Engine::Postgres => "?options=-c%20idle_in_transaction_session_timeout%3D500",
            _ => "?sessionVariables=wait_timeout=1,net_write_timeout=1,sql_select_limit=3",
        };
        let child = stalled(
            &database,
            &nested("()").replace("construct { <urn:s> <urn:p>", "order by $a construct { <urn:s> <urn:p>"),
        );
        std::thread::sleep(Duration::from_secs(2));
        let outcome = Outcome::of(child.wait_with_output().unwrap());
        assert!(outcome.text().contains("row 7") && outcome.text().lines().count() == 60_001);
        database.address = plain;
    }
}
