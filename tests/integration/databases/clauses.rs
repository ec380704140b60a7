//! SQL-for and the catalogue functions give the same answers on every database.

use itertools::Itertools;

use super::fixture::{Engine, Fixture, each_engine};

const SCHOOL: &str = "CREATE TABLE pupil (id integer PRIMARY KEY, name varchar(20), mate integer, \
        FOREIGN KEY (mate) REFERENCES pupil (id)); \
    INSERT INTO pupil VALUES (0, 'Zed', NULL), (2, 'Ben', NULL), (1, 'Ann', 2), (3, 'Cy', 2)";

#[test]
fn conditions_mean_the_same_everywhere() {
    let cases = [
        ("name like 'A%' or id between 3 and 9", "1 3"),
        ("not (mate is null) and id <> 1", "3"),
        ("id = {<a> 2 </a>}", "2"),
        ("id = {'abc'}", ""),
        ("id < 0.5 or id > 2e0", "0 3"),
        ("id = {(1, 3, 99999999999999999999)}", "1 3"),
        ("name = {7} or name = {\"x' OR '1'='1\"}", ""),
        ("not mate = {()}", ""),
        ("{()} is null and mate > id", "1"),
        ("$id > 2", "3"),
        ("$id mod 2 eq 1", "1 3"),
    ];
    let script = cases
        .iter()
        .map(|(test, _)| format!("string-join(for id from pupil where {test} order by $id return $id, ' ')"));
    let script = format!("string-join(({}), '|')", script.format(",\n"));
    for database in each_engine(SCHOOL) {
        assert_eq!(
            database.script(&script).text(),
            cases.iter().map(|(_, ids)| ids).join("|"),
            "{:?}",
            database.engine
        );
    }
}

#[test]
fn queries_take_parameters() {
    let script = "(for name from sqlQuery('select name from pupil where id > ? and name <> ? order by id desc;',
            0, 'Ben') return $name),
        (for * from sqlQuery('select id, name from pupil where id < ? -- few', 3) q where name = {'Ann'} return $q.id),
        (for distinct mate from pupil where mate is not null return $mate)";
    for database in each_engine(SCHOOL) {
        assert_eq!(database.script(&format!("string-join(({script}), ' ')")).text(), "Cy Ann 1 2");
    }
}

#[test]
fn a_refused_query_can_be_caught() {
    let script = "try { for row $r from sqlQuery('select nothing from pupil') return 0 } catch * { 'caught' },
        count(for id from pupil return $id)";
    for database in each_engine(SCHOOL) {
        assert_eq!(database.script(script).text(), "caught 4");
        database.script("for nmae from pupil return 1").fails_with(&["nmae", "did you mean `name`"]);
    }
}

#[test]
fn nested_clauses_join_on_any_number_of_threads() {
    let rows = (0..30_000).map(|n| format!("({n}, {}, 'k{}')", n / 3, n % 10_000)).join(", ");
    let sql =
        format!("CREATE TABLE t (id integer PRIMARY KEY, up integer, code varchar(9)); INSERT INTO t VALUES {rows}");
    // Neither column has an index, so a query for each outer row would take minutes.
    let script = "for id as $a, code as $code from t
        for id as $b from t where up = $a
        let $twins := count(for id from t where code = $code return 1)
        construct { ex:{$a} ex:has $b; ex:twins $twins }";
    for database in each_engine(&sql) {
        let run = |threads| database.script_with(script, &["--format", "nquads", "--threads", threads]);
        let alone = run("1");
        assert_eq!(alone.quads().len(), 40_000);
        assert!(alone.output.contains("<http://example.org/9999> <http://example.org/twins> \"3\""));
        assert!(alone.output == run("3").text().to_owned() + "\n", "{:?}", database.engine);
    }
}

#[test]
fn ranges_beside_a_key_and_keys_that_are_times_need_no_query_for_each_row() {
    let time = |n: u32| format!("2024-01-{:02} {:02}:{:02}:{:02}", n % 28 + 1, n / 3600, n / 60 % 60, n % 60);
    let rows = (0..21_000).map(|n| format!("({n}, {}, {n}.5, '{}', '{}')", n / 3, &time(n)[..10], time(n))).join(", ");
    let sql = format!(
        "CREATE TABLE t (id integer PRIMARY KEY, up integer, price decimal(9, 2), day date, seen timestamp NULL);
         INSERT INTO t VALUES {rows}, (-1, 0, NULL, NULL, NULL)"
    );
    for database in each_engine(&sql) {
        // No column has an index, so a query for each outer row would take minutes.
        let count = |test: &str| {
            let outer = "for up as $up, price as $price, day as $day, seen as $seen from t";
            database.script(&format!("count({outer} for id from t where {test} return 1)")).text().to_owned()
        };
        assert_eq!(count("up = $up and price > $price"), "21000");
        assert_eq!(count("up = $up and $day <= day and price <> $price"), "21000");
        if database.engine != Engine::Sqlite {
            assert_eq!(count("up = $up and seen >= $seen"), "42000");
            assert_eq!(count("seen = $seen"), "21000");
        }
    }
}

#[test]
fn joins_keep_to_the_collation() {
    let sql = "CREATE TABLE t (id integer PRIMARY KEY, plain varchar(9), accented varchar(9), padded char(4)); \
        INSERT INTO t VALUES (1, 'ab', 'é', 'a'), (2, 'AB', 'e', 'A'), (3, 'ab ', 'x', NULL), (4, 'c', NULL, 'c')";
    // The first round asks the database, and the last an index.
    let script = "let $rounds := for $round in 1 to 300 return string-join(
            for $key in ('ab', 'aB', 'C', 'c  ', 'ç', 'E', 'é', 'a', 'none') ! (. || substring('', $round))
            return ('|', (for id from t where plain = $key return $id),
                (for id from t where accented = $key return $id),
                (for id from t where padded = $key return $id)))
        return (count(distinct-values($rounds)), $rounds[1])";
    for database in each_engine(sql) {
        let expected =
            if database.engine == Engine::MySql { "1 |123|123|44|44|44|12|12|12|" } else { "1 |1|||4|||1|1|" };
        assert_eq!(database.script(script).text(), expected, "{:?}", database.engine);
    }
}

#[test]
fn rows_beyond_the_memory_of_an_index_are_found() {
    let sql = "CREATE TABLE t (id integer, body text); \
        WITH RECURSIVE c(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM c WHERE n < 4000) \
        INSERT INTO t SELECT n, n || ':' || hex(zeroblob(5000)) FROM c";
    let script =
        "count(for $n in 1 to 4000 for body from t where id = $n where starts-with($body, $n || ':') return 1)";
    assert_eq!(Fixture::new(Engine::Sqlite, sql).unwrap().script(script).text(), "4000");
}

#[test]
fn the_catalogue_is_xml() {
    let script = "for $table in xsparql:getRDBTables()/relations/relation
        let $metadata := xsparql:getRDBTableAttributes($table)/metadata
        return string-join(($table, $metadata/columns/column[@primaryKey]/@name, count($metadata//column/@type),
            $metadata/foreignKeys/foreignKey/foreignKeyElem/@*), ' ')";
    for database in each_engine(SCHOOL) {
        assert_eq!(database.script(script).text(), "pupil id 3 mate pupil id");
    }
}
