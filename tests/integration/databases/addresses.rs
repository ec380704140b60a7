//! The forms of an address, accounts with few rights, and several databases in one run.

use url::Url;

use super::connections::{ONE_ROW, SERVERS};
use super::fixture::{Engine, Fixture, Outcome, each_engine};
use crate::certificates::Authority;

const READ: &str = "for n from t return $n";

#[test]
fn other_tools_addresses_are_understood() {
    for database in SERVERS.into_iter().filter_map(|engine| Fixture::new(engine, ONE_ROW)) {
        let url = Url::parse(&database.address).unwrap();
        let (user, password, port, name) =
            (url.username(), url.password().unwrap(), url.port().unwrap(), database.name());
        let closed = std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
        let (scheme, driver) =
            if database.engine == Engine::Postgres { ("postgresql", "psycopg2") } else { ("mysql", "pymysql") };
        let mut addresses = vec![
            format!("{scheme}+{driver}://{user}:{password}@127.0.0.1:{port}/{name}"),
            format!("jdbc:{scheme}://127.0.0.1:{port}/{name}?user={user}&password={password}"),
            format!("{scheme}://{user}:{password}@{closed},127.0.0.1:{port}/{name}"),
        ];
        if database.engine == Engine::Postgres {
            addresses.push(format!("host=127.0.0.1 port={port} dbname='{name}' user={user} password={password}"));
            addresses.push(format!("{url}?channel_binding=require&target_session_attrs=read-write"));
        }
        for address in addresses {
            let outcome = database.script_at(&address, READ, &[]);
            assert_eq!((outcome.text(), outcome.messages.as_str()), ("7", ""), "{address}");
        }
    }
}

#[test]
fn a_demand_for_security_is_met_or_refused() {
    let stranger = Authority::new();
    let root = stranger.root.display();
    for database in SERVERS.into_iter().filter_map(|engine| Fixture::new(engine, ONE_ROW)) {
        let run =
            |parameters: &str, script| database.script_at(&format!("{}?{parameters}", database.address), script, &[]);
        let (cipher, demands, unmet) = match database.engine {
            Engine::Postgres => (
                "for c from sqlQuery('select cipher as c from pg_stat_ssl where pid = pg_backend_pid()') return $c",
                ["sslmode=disable&ssl=true", "sslmode=disable&requiressl=1"],
                "gssencmode=require",
            ),
            _ => (
                "for Value from sqlQuery('show session status like ''Ssl_cipher'' ') return $Value",
                ["sslMode=REQUIRED", "useSSL=false&requireSSL=true"],
                "ssl-crl=revoked.pem",
            ),
        };
        assert_eq!(run("sslmode=disable", cipher).text(), "");
        for demand in demands {
            assert!(run(demand, cipher).text().contains("SHA"), "{demand}");
        }
        run(unmet, READ).fails_with(&["security"]);
        run(&format!("sslmode=require&sslrootcert={root}"), READ).fails_with(&["certificate"]);
    }
}

#[test]
fn an_account_reads_the_columns_that_it_was_granted() {
    let sql = "CREATE TABLE staff (a integer, b integer, name varchar(9), pay integer, PRIMARY KEY (a, b));
        INSERT INTO staff VALUES (1, 1, 'Ann', 5), (1, 2, 'Ben', 6)";
    for mut database in SERVERS.into_iter().filter_map(|engine| Fixture::new(engine, sql)) {
        database.execute(match database.engine {
            Engine::Postgres => "CREATE USER {database} PASSWORD 'p@ss'; GRANT SELECT (a, name) ON staff TO {database}",
            _ => "CREATE USER {database} IDENTIFIED BY 'p@ss'; GRANT SELECT (a, name) ON staff TO {database}",
        });
        let mut url = Url::parse(&database.address).unwrap();
        url.set_username(database.name()).and_then(|()| url.set_password(Some("p@ss"))).unwrap();
        database.address = url.into();
        assert_eq!(
            database.script("for $a in 1 to 1 for name from staff where a = $a order by $name return $name").text(),
            "Ann Ben"
        );
        database.script("for pay from staff return $pay").fails_with(&["pay", "may not read"]);
        // Half a key would merge the two rows.
        let direct = database.direct(&[]);
        assert_eq!(direct.quads().iter().filter(|quad| quad.ends_with("<type> <staff>")).count(), 2);
        assert!(direct.messages.contains("may not read"), "{}", direct.messages);
    }
}

#[test]
fn a_script_reads_several_databases() {
    let files =
        Fixture::new(Engine::Sqlite, "CREATE TABLE t (n integer, word text); INSERT INTO t VALUES (7, 'seven')")
            .unwrap();
    for other in each_engine(ONE_ROW) {
        let run = |script: &str| files.script_with(script, &["--db", &format!("other={}", other.address)]);
        assert_eq!(run("for n as $k from other.t for word from t where n = $k return $word").text(), "seven");
        assert_eq!(run("for n from other.sqlQuery('select n + 1 as n from t') return $n").text(), "8");
        assert_eq!(
            run("let $t := 'other.t' for n from $t return ($n, string(xsparql:getRDBTables('other')))").text(),
            "7 t"
        );
        let schema = match other.engine {
            Engine::Sqlite => "main",
            Engine::Postgres => "public",
            Engine::MySql => other.name(),
        };
        assert_eq!(run(&format!("for n from other.{schema}.t return $n")).text(), "7");
        run("for word from other.t a, t b return $word").fails_with(&["one database"]);
        run("for n from othre.sqlQuery('select 1 as n') return $n").fails_with(&["did you mean `other`"]);
    }
}

#[cfg(unix)]
#[test]
fn a_database_with_a_log_is_read_in_a_read_only_folder() {
    use std::fs::{Permissions, set_permissions};
    use std::os::unix::fs::PermissionsExt;

    let database = Fixture::new(Engine::Sqlite, &format!("PRAGMA journal_mode = wal; {ONE_ROW}")).unwrap();
    let folder = std::path::Path::new(&database.address).parent().unwrap();
    set_permissions(folder, Permissions::from_mode(0o555)).unwrap();
    let mut command = crate::support::without_privileges(env!("CARGO_BIN_EXE_xsparql"));
    let outcome = Outcome::of(command.args(["-e", READ, "--db", &database.address]).output().unwrap());
    let files = folder.read_dir().unwrap().count();
    set_permissions(folder, Permissions::from_mode(0o755)).unwrap();
    assert_eq!((outcome.text(), files), ("7", 1));
}

#[test]
fn no_message_shows_a_password() {
    let database = Fixture::new(Engine::Sqlite, ONE_ROW).unwrap();
    let closed = std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
    let (url, web) = (format!("postgres://ann:sesame42@{closed}/shop"), format!("http://ann:sesame42@{closed}/a"));
    let (in_script, named) = (format!("doc('{web}')"), format!("crm={url}"));
    for arguments in [
        &[url.as_str()][..],
        &["-e", READ, &url],
        &["-e", READ, "--db", &named],
        &["-e", ".", "--input", &web],
        &["-e", &in_script],
        &["-e", "1", "--threads", &url],
        &["direct", "--base", "urn:b/", &url],
    ] {
        let outcome = Outcome::of(database.program().args(arguments).output().unwrap());
        assert!(outcome.status != Some(0) && !outcome.messages.contains("sesame42"), "{}", outcome.messages);
    }
}
