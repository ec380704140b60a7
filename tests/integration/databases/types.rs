//! Column types and the literals they give, which are the same by every way in.

use itertools::Itertools;

use super::fixture::{Engine, Fixture, each_engine};

/// Each case is a type, a value in SQL and its literal. A second row holds NULLs.
fn check(engine: Engine, setup: &str, cases: &[(&str, &str, &str)]) {
    let Some(database) = Fixture::new(engine, "SELECT 1") else { return };
    let names = (0..cases.len()).map(|index| format!("c{index}")).collect_vec();
    let columns = names.iter().zip(cases).map(|(name, (kind, ..))| format!("{name} {kind}")).join(", ");
    let values = cases.iter().map(|(_, value, _)| value).join(", ");
    database.execute(&format!(
        "{}CREATE TABLE t (id integer PRIMARY KEY, {columns}); INSERT INTO t VALUES (1, {values}); \
         INSERT INTO t (id) VALUES (2)",
        setup.replace("{database}", database.name()),
    ));
    let literals = names.iter().zip(cases).map(|(name, (.., literal))| format!("<t/id=1> <t#{name}> {literal}"));
    let expected = literals.sorted().collect_vec();

    let statements =
        |value: fn(&str) -> String| names.iter().map(|c| format!("<http://example.org/t#{c}> {}", value(c))).join("; ");
    let script = |clause: &str, value| {
        let text = format!("{clause} construct {{ <http://example.org/t/id=1> {} }}", statements(value));
        database.script_with(&text, &["--format", "nquads"]).quads()
    };
    let list = names.join(", ");
    assert_eq!(script(&format!("for {list} from t"), |c| format!("${c}")), expected);
    assert_eq!(script("for * from sqlQuery('select * from t') q", |c| format!("$q.{c}")), expected);
    assert_eq!(script("for row $r from t", |c| format!("{{xsparql:value($r, '{c}')}}")), expected);
    let direct = database.direct(&[]).quads();
    assert_eq!(direct.into_iter().filter(|quad| quad.contains("<t#c")).collect_vec(), expected);

    // Each value finds its own row again.
    let counts = names.iter().map(|c| format!("count(for {c} as $v from t for id from t where {c} = $v return 1)"));
    assert_eq!(database.script(&counts.format(", ").to_string()).text(), names.iter().map(|_| "1").join(" "));
}

const STANDARD: &[(&str, &str, &str)] = &[
    ("smallint", "-7", r#""-7"^^<integer>"#),
    ("bigint", "-9223372036854775807", r#""-9223372036854775807"^^<integer>"#),
    ("decimal(8, 3)", "19.500", r#""19.5"^^<decimal>"#),
    ("decimal(8, 3)", "42", r#""42"^^<decimal>"#),
    ("real", "70.22", r#""7.022E1"^^<double>"#),
    ("double precision", "-0.001", r#""-1.0E-3"^^<double>"#),
    ("char(5)", "'né'", r#""né   ""#),
    ("varchar(9)", "'None'", r#""None""#),
    ("varchar(9)", "''", r#""""#),
    ("date", "'1999-12-31'", r#""1999-12-31"^^<date>"#),
    ("time(6)", "'23:05:00.250'", r#""23:05:00.25"^^<time>"#),
];

#[test]
fn sqlite_keeps_what_does_not_fit_the_declared_type() {
    let own = [
        ("boolean", "1", r#""true"^^<boolean>"#),
        ("datetime", "'2020-02-03 14:05:06.5'", r#""2020-02-03T14:05:06.5"^^<dateTime>"#),
        ("timestamp", "'2020-02-03T14:05:06+02:00'", r#""2020-02-03T14:05:06+02:00"^^<dateTime>"#),
        ("blob", "x'0aff'", r#""0AFF"^^<hexBinary>"#),
        ("tinyint(1)", "1", r#""1"^^<integer>"#),
        ("", "1.5", r#""1.5E0"^^<double>"#),
        ("integer", "'n/a'", r#""n/a""#),
        ("integer", "2.5", r#""2.5E0"^^<double>"#),
        ("boolean", "2", r#""2"^^<integer>"#),
        ("date", "'2020-02-30'", r#""2020-02-30""#),
        ("char(2)", "'longer'", r#""longer""#),
    ];
    check(Engine::Sqlite, "", &[STANDARD, &own].concat());
}

#[test]
fn postgres_types_do_not_depend_on_the_session() {
    let setup = "ALTER DATABASE {database} SET TimeZone = 'Asia/Tokyo'; \
        ALTER DATABASE {database} SET DateStyle = 'German'; \
        ALTER DATABASE {database} SET IntervalStyle = 'sql_standard'; \
        CREATE TYPE mood AS ENUM ('sad', 'ok'); CREATE DOMAIN age AS integer CHECK (VALUE >= 0); ";
    let wide = "123456789012345678901234567890123456789012.000000000000000000000000000001";
    let wide_literal = format!("\"{wide}\"^^<decimal>");
    let own = [
        ("numeric", wide, wide_literal.as_str()),
        ("numeric", "'NaN'", r#""NaN"^^<double>"#),
        ("real", "'NaN'", r#""NaN"^^<double>"#),
        ("float8", "'-Infinity'", r#""-INF"^^<double>"#),
        ("boolean", "false", r#""false"^^<boolean>"#),
        ("bytea", r"'\x0aff'", r#""0AFF"^^<hexBinary>"#),
        ("timestamptz", "'2020-02-03 14:05:06.123456+02'", r#""2020-02-03T12:05:06.123456Z"^^<dateTime>"#),
        ("timestamp", "'2020-02-03 14:05:06.5'", r#""2020-02-03T14:05:06.5"^^<dateTime>"#),
        ("timetz", "'14:05:06-03'", r#""14:05:06-03:00"^^<time>"#),
        ("date", "'0044-03-15 BC'", r#""-0043-03-15"^^<date>"#),
        ("uuid", "'A0EEBC99-9C0B-4EF8-BB6D-6BB9BD380A11'", r#""a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11""#),
        ("mood", "'ok'", r#""ok""#),
        ("age", "7", r#""7"^^<integer>"#),
        ("json", "'[1,  2]'", r#""[1,  2]""#),
        ("jsonb", "'[1,  2]'", r#""[1, 2]""#),
        ("integer[]", "'{1, NULL}'", r#""{1,NULL}""#),
        ("interval", "'1 day 2 hours'", r#""1 day 02:00:00""#),
        ("point", "'(1, 2)'", r#""(1,2)""#),
    ];
    check(Engine::Postgres, setup, &[STANDARD, &own].concat());
}

#[test]
fn mariadb_types_keep_every_digit() {
    let wide = "12345678901234567890123456789012345.000000000000000000000000000001";
    let wide_literal = format!("\"{wide}\"^^<decimal>");
    let own = [
        ("decimal(65, 30)", wide, wide_literal.as_str()),
        ("bigint unsigned", "18446744073709551615", r#""18446744073709551615"^^<integer>"#),
        ("tinyint unsigned", "200", r#""200"^^<integer>"#),
        ("mediumint", "-2", r#""-2"^^<integer>"#),
        ("tinyint(1)", "1", r#""1"^^<integer>"#),
        ("bit(1)", "1", r#""true"^^<boolean>"#),
        ("bit(10)", "513", r#""513"^^<integer>"#),
        ("year", "2024", r#""2024"^^<integer>"#),
        ("float", "70.22", r#""7.022E1"^^<double>"#),
        ("time", "'00:00:00'", r#""00:00:00"^^<time>"#),
        ("datetime(6)", "'2020-02-03 14:05:06.000120'", r#""2020-02-03T14:05:06.00012"^^<dateTime>"#),
        ("timestamp NULL", "'2020-02-03 00:00:00'", r#""2020-02-03T00:00:00"^^<dateTime>"#),
        ("varbinary(4)", "x'0aff'", r#""0AFF"^^<hexBinary>"#),
        ("varchar(4) COLLATE utf8mb4_bin", "'é'", r#""é""#),
        ("varchar(4) CHARACTER SET latin1", "'é'", r#""é""#),
        ("enum('sad', 'ok')", "'ok'", r#""ok""#),
        ("set('a', 'b')", "'a,b'", r#""a,b""#),
        ("json", "'[1,  2]'", r#""[1,  2]""#),
        ("uuid", "'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11'", r#""a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11""#),
    ];
    check(Engine::MySql, "", &[STANDARD, &own].concat());
}

#[test]
fn dates_that_xsd_lacks_are_data_errors() {
    for (engine, value) in
        [(Engine::MySql, "0000-00-00"), (Engine::MySql, "2020-00-01"), (Engine::Postgres, "infinity")]
    {
        let sql = format!("CREATE TABLE t (id integer PRIMARY KEY, due date); INSERT INTO t VALUES (41, '{value}')");
        let Some(database) = Fixture::new(engine, &sql) else { continue };
        database.script("for due from t return $due").fails_with(&[value, "due"]);
        database.direct(&[]).fails_with(&[value, "due", "id = 41"]);
        assert_eq!(database.direct(&["--on-invalid", "skip"]).quads().len(), 2);
    }
}

#[test]
fn awkward_names_and_views_work() {
    let sql = r#"CREATE TABLE "Order" ("select" integer PRIMARY KEY, "Größe ""x""" varchar(9));
        INSERT INTO "Order" VALUES (1, 'a');
        CREATE VIEW "big ones" AS SELECT "select" FROM "Order""#;
    for database in each_engine(sql) {
        let schema = match database.engine {
            Engine::Sqlite => "main",
            Engine::Postgres => "public",
            Engine::MySql => database.name(),
        };
        let script = format!(
            r#"(for select, "Größe ""x""" as $g from {schema}.order return $select || $g),
            (for row $r from `big ones` return string($r/select)), (for row $r from Order return name($r/*[2]))"#
        );
        assert_eq!(database.script(&script).text(), "1a 1 Größe_x0020__x0022_x_x0022_");
        let mapping = format!(
            r#"ex:m rr:logicalTable [ rr:tableName '{schema}."Order"' ];
                rr:subjectMap [ rr:template 'http://example.org/{{select}}{{"Größe ""x"""}}'; rr:class ex:C ] ."#
        );
        assert_eq!(database.mapping(&mapping, &[]).quads(), ["<1a> <type> <C>"]);
        let direct = database.direct(&[]).quads();
        assert!(direct.contains(&r#"<Order/select=1> <Order#Größe%20%22x%22> "a""#.to_owned()), "{direct:?}");
        assert!(direct.iter().any(|quad| quad.ends_with("<type> <big%20ones>")), "{direct:?}");
    }
}
