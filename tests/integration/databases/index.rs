//! The index that stands in for a nested query finds what the query finds, for every type and any value.

use itertools::Itertools;

use super::fixture::{Engine, Fixture};

/// A type, and values in SQL that it may hold. Some are spelt apart and are equal, or the reverse.
type Column = (&'static str, &'static str);

const TEXTS: &str = "'a'|'A'|'a '|''|'é'|'e'|'ß'|'ss'|'7'|'07'|'7.0'|'true'";
const WHOLE: &str = "0|1|7|70|-1";
const FRACTIONS: &str = "0|1|7|1.5|0.1|-1";
const DATES: &str = "'2020-01-02'|'1999-12-31'";
const MOMENTS: &str = "'2020-01-02 00:00:00'|'2020-01-02 03:04:05'|'2020-01-02 03:04:05.5'|'2020-01-02 02:04:05'";
const TIMES: &str = "'03:04:05'|'03:04:00'|'00:00:07'";
const UUIDS: &str = "'0a0a0a0a-0a0a-4a0a-8a0a-0a0a0a0a0a0b'|'ffffffff-0a0a-4a0a-8a0a-0a0a0a0a0a0b'";
const ANYTHING: &str = "0|1|2|7|7.0|1.5|0.1|'7'|'07'|'1.5'|'1.50'|'a'|'A'|'a '|''|'true'|'false'|x'61'|x'07'|'2020-01-02'|20200102|\
    '2020-01-02 03:04:05'|'2020-01-02T03:04:05'|'03:04:05'|9007199254740993|9007199254740992.0";

const COMMON: &[Column] = &[
    ("integer", WHOLE),
    ("bigint", "7|9007199254740993|9007199254740992"),
    ("decimal(30, 20)", "7|1.5|0.1|0.10000000000000000001"),
    ("real", FRACTIONS),
    ("double precision", FRACTIONS),
    ("char(4)", TEXTS),
    ("varchar(9)", TEXTS),
    ("text", TEXTS),
    ("date", DATES),
    ("time", TIMES),
];

const POSTGRES_SETUP: &str = "ALTER DATABASE {database} SET TimeZone = 'Europe/Vienna'; CREATE EXTENSION citext; \
    CREATE TYPE mood AS ENUM ('a', 'A', '7'); CREATE DOMAIN feeling AS mood; CREATE DOMAIN price AS numeric(8, 2); \
    CREATE TYPE pair AS (a numeric, b text); \
    CREATE COLLATION caseless (provider = icu, locale = 'und-u-ks-level1', deterministic = false);";

const POSTGRES: &[Column] = &[
    ("boolean", "true|false"),
    ("numeric", "7|7.00|1.5|'NaN'"),
    ("timestamp", MOMENTS),
    ("timestamptz", MOMENTS),
    ("timetz", "'03:04:05+00'|'04:04:05+01'"),
    ("bytea", r"'\x61'|'\x07'|''"),
    ("uuid", UUIDS),
    ("mood", "'a'|'A'|'7'"),
    ("feeling", "'a'|'A'|'7'"),
    ("price", FRACTIONS),
    ("citext", TEXTS),
    ("name", TEXTS),
    ("text COLLATE caseless", TEXTS),
    ("char(4) COLLATE caseless", TEXTS),
    ("inet", "'10.0.0.1'|'10.0.0.1/8'|'::1'"),
    ("interval", "'1 day'|'24 hours'|'7 seconds'"),
    ("money", "7|1.5"),
    ("bit(2)", "'01'|'00'"),
    ("integer[]", "'{7}'|'{1,2}'"),
    ("int4range", "'[1,3)'|'[1,2]'|'empty'"),
    ("json", "'7'|'[1,2]'|'[1, 2]'|'true'"),
    ("jsonb", "'7'|'7.0'|'[1,2]'|'true'"),
    ("point", "'(1,2)'"),
    ("pair", "'(1,2)'|'(1.0,2)'|'(1,)'"),
    ("oid", "7|1"),
];

const MYSQL: &[Column] = &[
    ("tinyint(1)", "0|1|7"),
    ("bit(1)", "0|1"),
    ("bit(8)", "0|7|97"),
    ("year", "1970|2007|2000|0|2020"),
    ("float", FRACTIONS),
    ("datetime(6)", MOMENTS),
    ("timestamp(6) NULL", MOMENTS),
    ("varbinary(4)", "x'61'|x'07'|''|'7'"),
    ("binary(2)", "x'61'|x'07'"),
    ("varchar(9) COLLATE utf8mb4_bin", TEXTS),
    ("char(4) COLLATE utf8mb4_nopad_bin", TEXTS),
    ("varchar(9) COLLATE utf8mb4_unicode_ci", TEXTS),
    ("varchar(9) CHARACTER SET latin1", TEXTS),
    ("enum('7', 'a', '1')", "'7'|'a'|'1'"),
    ("set('a', 'e')", "'a'|'a,e'|''"),
    ("json", "'7'|'[1,2]'|'true'"),
    ("uuid", UUIDS),
    ("inet6", "'::1'|'::ffff:10.0.0.1'"),
];

/// What a script looks up, besides every value that it reads from the column.
const VALUES: &str = "0, 1, 2, 7, 70, 20, 1.5, 0.1, 7e0, 0.1e0, 0.10000000000000000001, 1.0000000000000000001, 20200102, 9007199254740993, true(), false(), \
    xs:date('2020-01-02'), xs:time('03:04:05'), xs:hexBinary('61'), xs:dateTime('2020-01-02T03:04:05'), \
    xs:dateTime('2020-01-02T04:04:05+01:00'), xs:dateTime('12020-01-02T03:04:05Z'), \
    for $text in ('a', 'A', 'a ', 'b', '', 'É', 'SS', 'Łódź', '7', '07', '7.0', '1.50', '70', '01', 'true', 'yes', '61', \
        '2020-01-02', '2020-1-2', '20200102', '2020-01-02 03:04:05', '03:04', '0A0A0A0A-0A0A-4A0A-8A0A-0A0A0A0A0A0B', \
        '0a0a0a0a0a0a4a0a8a0a0a0a0a0a0a0b', '10.0.0.1/32', '0::1', '24:00:00', '{1, 2}', '[1,2]', '(1,2)', 'e,a') \
    return ($text, xs:untypedAtomic($text))";

/// The rounds after the first are answered by the index, wherever the engine holds that it may be used.
const ROUNDS: usize = 3;

fn check(engine: Engine, setup: &str, columns: &[Column], parameters: &str) {
    let seed = std::env::var("XSPARQL_FIRST_SEED").map_or(1, |seed| seed.parse().unwrap());
    let mut random = fastrand::Rng::with_seed(seed);
    let definitions = columns.iter().enumerate().map(|(n, (kind, _))| format!("c{n} {kind}")).join(", ");
    let mut cell = |(_, values): &Column| random.choice(values.split('|').chain(["NULL"]).collect_vec()).unwrap();
    let rows = (0..40).map(|id| format!("({id}, {})", columns.iter().map(&mut cell).join(", "))).join(", ");
    // SQLite converts a value by how a column of a view was written.
    let casts = |kind| if engine == Engine::Sqlite { format!("CAST(@ AS {kind})") } else { "@".to_owned() };
    let views = [("v", "@".to_owned()), ("as_text", casts("text")), ("as_number", casts("numeric"))];
    let views = views.iter().unique_by(|(_, form)| form).collect_vec();
    let view = |(name, form): &&(&str, String)| {
        let list = (0..columns.len()).map(|n| format!("{} AS c{n}", form.replace('@', &format!("c{n}")))).join(", ");
        format!("CREATE VIEW {name} AS SELECT id, {list} FROM t")
    };
    let views_sql = views.iter().map(view).join("; ");
    let tables = views.iter().map(|(name, _)| *name).chain(["t"]);
    let sql = format!(
        "{setup} CREATE TABLE t (id integer PRIMARY KEY, {definitions}); INSERT INTO t VALUES {rows}; {views_sql}"
    );
    let Some(database) = Fixture::new(engine, &sql) else { return };
    let address = format!("{}{parameters}", database.address);
    for ((n, (kind, _)), table) in columns.iter().enumerate().cartesian_product(tables) {
        // No index answers a disjunction.
        let found = |condition: &str| {
            format!("string-join(sort(for id from {table} where {condition} return xs:integer($id)), ' ')")
        };
        let (looked_up, queried) = (found(&format!("c{n} = $x")), found(&format!("c{n} = $x or id < 0")));
        let script = format!(
            "let $values := ({VALUES}, for c{n} as $own from t where id < 20 return $own)
            let $expected := for $x in $values return {queried}
            let $found := for $round in 1 to {ROUNDS}, $x in $values return {looked_up}
            return (some $rows in $expected satisfies $rows != '',
                for $rows at $at in $found let $place := ($at - 1) mod count($values) + 1
                where $rows != $expected[$place] return ('for', $values[$place], $rows, 'is not', $expected[$place]))"
        );
        assert_eq!(
            database.script_at(&address, &script, &[]).text(),
            "true",
            "{kind} in {table}, with the seed {seed}"
        );
    }
}

#[test]
fn on_sqlite() {
    let kinds = [
        "integer",
        "decimal",
        "real",
        "boolean",
        "char(4)",
        "char(4) COLLATE NOCASE",
        "text",
        "text COLLATE RTRIM",
        "date",
        "time",
        "datetime",
        "blob",
        "",
        "money",
    ];
    check(Engine::Sqlite, "", &kinds.map(|kind| (kind, ANYTHING)), "");
    // Only the columns of a table without any collation are known to compare exactly.
    check(
        Engine::Sqlite,
        "",
        &kinds.into_iter().filter(|kind| !kind.contains("COLLATE")).map(|kind| (kind, ANYTHING)).collect_vec(),
        "",
    );
}

#[test]
fn on_postgres() {
    check(Engine::Postgres, POSTGRES_SETUP, &[COMMON, POSTGRES].concat(), "");
}

#[test]
fn on_mariadb() {
    check(Engine::MySql, "", &[COMMON, MYSQL].concat(), "");
    check(
        Engine::MySql,
        "",
        &[("timestamp(6) NULL", MOMENTS), ("char(4) COLLATE utf8mb4_nopad_bin", TEXTS), ("tinyint(1)", "0|1|7")],
        "?timezone=%2B01:00&char=trim&tinyint1=boolean",
    );
}
