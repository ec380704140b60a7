//! Passwords, TLS, and servers that refuse.

use url::Url;

use super::fixture::{Engine, Fixture, Outcome};

pub const SERVERS: [Engine; 2] = [Engine::Postgres, Engine::MySql];
pub const ONE_ROW: &str = "CREATE TABLE t (n integer); INSERT INTO t VALUES (7)";
const READ: [&str; 3] = ["run", "-e", "for n from t return $n"];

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
