//! A database behind the server.

use url::Url;

use super::fixture::{Server, sample};
use crate::databases::fixture::{Engine, Fixture, each_engine};
use crate::support::Folder;

const TABLE: &str = "CREATE TABLE t (n INTEGER); INSERT INTO t VALUES (1), (2)";
const SUM: &str = "sum(for n from t return $n)";
const PASSWORD: &str = "open4711";

/// The address of the database for an account that may change the table, but has no other rights.
fn plain_account(database: &Fixture) -> String {
    let name = database.name();
    database.execute(&match database.engine {
        Engine::Sqlite => return database.address.clone(),
        Engine::Postgres => format!("CREATE ROLE {name} LOGIN PASSWORD '{PASSWORD}'; GRANT ALL ON t TO {name}"),
        Engine::MySql => format!(
            "CREATE USER {name}@'127.0.0.1' IDENTIFIED BY '{PASSWORD}'; GRANT ALL ON {name}.* TO {name}@'127.0.0.1'"
        ),
    });
    let mut url = Url::parse(&database.address).unwrap();
    url.set_username(name).and(url.set_password(Some(PASSWORD))).unwrap();
    url.into()
}

#[test]
fn a_mapped_database_is_published_but_not_opened_to_scripts() {
    let folder = Folder::new();
    folder.write("count.xq", "count(for id from band return $id)");
    let (database, mapping) = (sample("bands/bands.db"), sample("bands/mapping.ttl"));
    let server = Server::start_in(&folder, &["--db", &database, "--r2rml", &mapping, "--script=count=count.xq"]);
    assert_eq!(server.select("SELECT ?name { [] foaf:name ?name } ORDER BY ?name"), ["Bono", "U2"]);
    for script in
        ["for id from band return $id", "xsparql:getRDBTables()", "for row $r from sqlQuery('SELECT 1') return $r"]
    {
        server.run(script).assert_fails(403, "XSPD0001", "--allow-sql");
    }
    assert_eq!(server.send("POST", "/transform/count", &[], "").output(), "1");
}

#[test]
fn the_samples_databases_are_not_for_the_public() {
    let parts = [("script", "", "for name from band return string($name)")];
    let server = Server::start(&[]);
    assert_eq!(server.upload("/run?sample-database=bands/bands.db", &parts).output(), "U2");
    let outside = format!("/run?sample-database={}", sample("bands/bands.db"));
    server.upload(&outside, &parts).assert_fails(400, "XSPH0400", "samples");
    Server::start(&["--public"])
        .upload("/run?sample-database=bands/bands.db", &parts)
        .assert_fails(403, "XSPH0403", "SQL");
}

#[test]
fn sql_neither_writes_nor_reaches_files() {
    for database in each_engine(TABLE) {
        let (folder, address) = (Folder::new(), plain_account(&database));
        let server = Server::start_in(&folder, &["--db", &address, "--allow-sql"]);
        let sql = |sql: &str| server.run(&format!("for row $r from sqlQuery(\"{sql}\") return string($r)"));
        assert_eq!(sql(" SELECT max(n) AS m FROM t").output(), "2");
        let file = folder.path("copy").display().to_string();
        for statement in [
            "DELETE FROM t RETURNING n",
            "WITH gone AS (DELETE FROM t RETURNING n) SELECT n FROM gone",
            "WITH x AS (SELECT 1) DELETE FROM t RETURNING n",
            "SELECT 1 AS n; COMMIT; DELETE FROM t",
            "ATTACH '@' AS other",
            "VACUUM INTO '@'",
            "PRAGMA hard_heap_limit = 1",
            "ANALYZE TABLE t",
            "SELECT load_extension('@') AS n",
            "SELECT FTS3_Tokenizer('simple') AS n",
            "SELECT pg_read_file('@') AS n",
            "SELECT n FROM t INTO OUTFILE '@'",
        ] {
            let answer = sql(&statement.replace('@', &file));
            answer.assert_fails(422, "XSPD0001", "");
            assert!(!answer.text.contains(PASSWORD));
        }
        assert_eq!((server.run(SUM).output(), folder.names()), ("3", Vec::new()));
    }
}

#[test]
fn an_account_that_reaches_files_is_refused() {
    for database in each_engine(TABLE).filter(|database| database.engine != Engine::Sqlite) {
        database.run(&["serve", "--listen", "127.0.0.1:0", "--allow-sql"]).fails_with(&["reaches files"]);
    }
}

#[test]
fn a_query_does_not_outlive_its_run() {
    for database in each_engine(TABLE) {
        let server = Server::start(&["--db", &plain_account(&database), "--allow-sql", "--timeout", "3s"]);
        let (endless, running) = match database.engine {
            Engine::Sqlite => {
                ("WITH RECURSIVE c(n) AS (SELECT 1 UNION ALL SELECT 1 FROM c) SELECT max(n) AS n FROM c", "")
            }
            Engine::Postgres => ("SELECT pg_sleep(1000) AS n", "pg_stat_activity WHERE wait_event = 'PgSleep'"),
            Engine::MySql => (
                "SELECT benchmark(100000000000, md5(n)) AS n FROM t",
                "information_schema.processlist WHERE info LIKE 'SELECT%' AND info LIKE '%md' '5(%'",
            ),
        };
        let answer = server.run(&format!("for n from sqlQuery('{endless}') return $n"));
        assert!(matches!(answer.status, 422 | 504), "{answer:?}");
        let is_running = || {
            server.run(&format!("for n from sqlQuery(\"SELECT count(*) AS n FROM {running}\") return $n")).output()
                != "0"
        };
        assert!(
            running.is_empty()
                || (0..600).any(|_| {
                    std::thread::sleep(std::time::Duration::from_millis(100));
                    !is_running()
                })
        );
    }
}
