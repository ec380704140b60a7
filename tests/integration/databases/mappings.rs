//! What the W3C suites leave out: messages, joins, and mappings in scripts.

use super::fixture::{Engine, Fixture, Outcome, PROLOG, each_engine};

const PEOPLE: &str = "CREATE TABLE people \
    (id integer PRIMARY KEY, surname varchar(20), home varchar(30), boss integer); \
    INSERT INTO people VALUES (1, 'Ash', 'http://example.org/a', NULL), (2, 'Ash', 'no iri', 1), (3, 'Elm', NULL, 9)";

const HEAD: &str =
    r#"ex:People rr:logicalTable [ rr:tableName "people" ]; rr:subjectMap [ rr:template "http://example.org/{id}" ];"#;

fn people() -> Fixture {
    Fixture::new(Engine::Sqlite, PEOPLE).unwrap()
}

fn with_object(object: &str) -> String {
    format!("{HEAD} rr:predicateObjectMap [ rr:predicate ex:p; rr:objectMap [ {object} ] ] .")
}

#[test]
fn a_mistake_names_the_map_the_property_and_the_nearest_name() {
    let database = people();
    let cases: [(String, &[&str]); 8] = [
        (with_object(r#"rr:colum "id""#), &["rr:objectMap", "ex:p", "did you mean `rr:column`"]),
        (with_object(r#"rr:column "surnme""#), &["rr:column", "did you mean `surname`"]),
        (with_object(r#"rr:column "id"; rr:termType rr:Iri"#), &["rr:termType", "did you mean `rr:IRI`"]),
        (with_object(r#"rr:template "{id""#), &["rr:template", "never closed"]),
        (with_object("rr:parentTriplesMap ex:Peple"), &["rr:parentTriplesMap", "did you mean `ex:People`"]),
        (
            with_object(r#"rr:parentTriplesMap ex:People; rr:joinCondition [ rr:child "bos"; rr:parent "id" ]"#),
            &["rr:child", "did you mean `boss`"],
        ),
        (
            with_object(r#"rr:column "id""#).replace("\"people\"", "\"peopel\""),
            &["rr:tableName", "did you mean `people`"],
        ),
        (format!("{HEAD} rr:class ex:C ."), &["rr:class", "inside rr:subjectMap"]),
    ];
    let sound = with_object(r#"rr:column "id""#).replace("ex:People", "ex:First");
    for (mapping, parts) in cases {
        let outcome = database.mapping(&format!("{sound} {mapping}"), &[]);
        outcome.fails_with(&[&["ex:People"], parts].concat());
        assert_eq!(outcome.output, "");
    }
}

#[test]
fn a_data_error_names_the_map_the_column_the_value_and_the_row() {
    let mapping = with_object(r#"rr:column "home"; rr:termType rr:IRI"#);
    for database in each_engine(PEOPLE) {
        database.mapping(&mapping, &[]).fails_with(&["ex:People", "home", "no iri", "id = 2"]);
        let skipping = database.mapping(&mapping, &["--on-invalid", "skip"]);
        assert_eq!(skipping.quads(), ["<1> <p> <a>"]);
        assert!(skipping.messages.contains("no iri"), "{}", skipping.messages);
    }
}

#[test]
fn joins_pair_only_rows_that_exist() {
    let join = |child, parent| {
        with_object(&format!(
            r#"rr:parentTriplesMap ex:People; rr:joinCondition [ rr:child "{child}"; rr:parent "{parent}" ]"#
        ))
    };
    for database in each_engine(PEOPLE) {
        assert_eq!(database.mapping(&join("boss", "id"), &[]).quads(), ["<2> <p> <1>"]);
        assert_eq!(database.mapping(&join("id", "boss"), &[]).quads(), ["<1> <p> <2>"]);
        assert_eq!(database.mapping(&join("surname", "surname"), &[]).quads().len(), 5);
    }
}

#[test]
fn a_graph_map_may_compute_the_default_graph() {
    let sql =
        "CREATE TABLE t (g text); INSERT INTO t VALUES ('http://www.w3.org/ns/r2rml#defaultGraph'), ('g'), (NULL)";
    let mapping = r#"[] rr:logicalTable [ rr:tableName "t" ];
        rr:subjectMap [ rr:constant ex:s; rr:class ex:C; rr:graphMap [ rr:column "g" ] ] ."#;
    let outcome = Fixture::new(Engine::Sqlite, sql).unwrap().mapping(mapping, &["--base", "http://example.org/"]);
    assert_eq!(outcome.quads(), ["<s> <type> <C>", "<s> <type> <C> <g>"]);
}

#[test]
fn plain_names_may_have_mixed_case_unless_the_table_is_in_quotes() {
    let mapping = |table| {
        format!(
            r#"ex:m rr:logicalTable [ rr:tableName '{table}' ];
                rr:subjectMap [ rr:template "urn:{{Name}}"; rr:class ex:C ] ."#
        )
    };
    for database in each_engine(r#"CREATE TABLE "Band" ("Name" varchar(9)); INSERT INTO "Band" VALUES ('U2')"#) {
        assert_eq!(database.mapping(&mapping("Band"), &[]).quads(), ["<urn:U2> <type> <C>"]);
        database.mapping(&mapping("\"Band\""), &[]).fails_with(&[r#"write \"Name\""#]);
    }
}

#[test]
fn the_direct_mapping_follows_the_search_path() {
    let sql = "CREATE SCHEMA sales; CREATE TABLE city (id integer PRIMARY KEY); INSERT INTO city VALUES (7); \
        CREATE TABLE sales.shop (id integer PRIMARY KEY, city integer REFERENCES city) PARTITION BY RANGE (id); \
        CREATE TABLE sales.low PARTITION OF sales.shop FOR VALUES FROM (0) TO (9); \
        INSERT INTO sales.shop VALUES (1, 7)";
    let Some(mut database) = Fixture::new(Engine::Postgres, sql) else { return };
    assert_eq!(database.direct(&[]).quads().len(), 2);
    database.address.push_str("?options=-c%20search_path%3Dsales");
    let quads = database.direct(&[]).quads();
    assert_eq!((quads.len(), quads[2].as_str()), (4, "<shop/id=1> <shop#ref-city> <public.city/id=7>"));
}

#[test]
fn rows_without_a_usable_key_are_kept_apart() {
    let sql = "CREATE TABLE t (k text PRIMARY KEY, row integer); INSERT INTO t VALUES (NULL, 1), (NULL, 1)";
    assert_eq!(Fixture::new(Engine::Sqlite, sql).unwrap().direct(&[]).quads().len(), 4);
}

#[test]
fn check_needs_no_database() {
    let database = people();
    database.mapping(&with_object(r#"rr:colum "id""#), &[]);
    let outcome = Outcome::of(database.program().args(["check", "mapping.ttl"]).output().unwrap());
    outcome.fails_with(&["mapping.ttl", "did you mean `rr:column`"]);
}

#[test]
fn a_script_can_query_the_triples_of_a_mapping() {
    let database = people();
    database.mapping(&with_object(r#"rr:column "surname""#), &[]).text();
    let script = "let $graph := xsparql:r2rml('mapping.ttl')
        return (count($graph), for $s from $graph where { $s ex:p 'Elm' } return string($s))";
    assert_eq!(database.script(script).text(), "3 http://example.org/3");
}

#[test]
fn the_sample_processor_agrees_with_the_built_in_one() {
    let samples = concat!(env!("CARGO_MANIFEST_DIR"), "/samples");
    let expected = [
        r#"<http://example.com/band/1> <http://xmlns.com/foaf/0.1/based_near> "Dublin""#,
        r#"<http://example.com/band/1> <http://xmlns.com/foaf/0.1/name> "U2""#,
        r#"<http://example.com/person/123> <http://xmlns.com/foaf/0.1/name> "Bono""#,
        r#"<http://example.com/person/123> <person#memberOf> <http://example.com/band/1>"#,
    ];
    let (script, mapping) = (format!("{samples}/r2rml.xsparql"), format!("{samples}/bands/mapping.ttl"));
    for database in each_engine(include_str!("../../../samples/bands/bands.sql")) {
        for command in [["run", &script], ["r2rml", &mapping], ["--r2rml", &mapping]] {
            assert_eq!(
                database.run(&[&command[..], &["--format", "nquads"]].concat()).quads(),
                expected,
                "{command:?}"
            );
        }
    }
}

/// The lines that a mapping writes, which must be those of the plain plan, whose triples are all compared.
fn distinct_lines(database: &Fixture, mapping: &str) -> usize {
    let [optimised, plain] = [&[][..], &["--no-optimize"]].map(|flags| database.mapping(mapping, flags).quads());
    assert_eq!(optimised, plain, "{mapping}");
    optimised.len()
}

#[test]
fn a_key_spares_the_search_only_for_triples_that_cannot_repeat() {
    let sql = "CREATE TABLE t (a integer, b integer, v integer, PRIMARY KEY (a, b)); \
        INSERT INTO t VALUES (1, 11, 5), (11, 1, 5), (1, 1, 5)";
    let map = |name: &str, subject: &str, rest: &str| {
        format!(
            r#"ex:{name} rr:logicalTable [ rr:tableName "t" ];
                rr:subjectMap [ rr:template "http://example.org/{subject}"; rr:class ex:C ] {rest} ."#
        )
    };
    let value = r#"; rr:predicateObjectMap [ rr:predicate ex:p; rr:objectMap [ rr:column "v" ] ]"#;
    let computed = r#"; rr:predicateObjectMap [ rr:predicateMap [ rr:template "http://example.org/p{v}" ]; rr:object ex:o ],
        [ rr:predicate <http://example.org/p5>; rr:object ex:o ]"#;
    let with_any_parent = r#"; rr:predicateObjectMap [ rr:predicate ex:q;
        rr:objectMap [ rr:parentTriplesMap ex:B; rr:joinCondition [ rr:child "v"; rr:parent "v" ] ] ]"#;
    for database in each_engine(sql) {
        for (mapping, count) in [
            (map("A", "{a}/{b}", value), 6),
            (map("A", "{a}{b}", value), 4),
            (map("A", "{a}1{b}", value), 4),
            (map("A", "{a}", value), 4),
            (map("A", "{a}/{b}", &value.repeat(2)), 6),
            (map("A", "{a}/{b}", computed), 6),
            (map("A", "{a}/{b}", value) + &map("B", "{b}/{a}", value), 6),
            (map("A", "{a}/{b}", value) + &map("B", "1/1", value), 6),
            (map("A", "{a}/{b}", with_any_parent) + &map("B", "v{v}", ""), 7),
        ] {
            assert_eq!(distinct_lines(&database, &mapping), count, "{mapping}");
        }
    }
}

#[test]
fn a_key_that_may_be_spelt_alike_in_two_rows_proves_nothing() {
    let inherited = "CREATE TABLE people (id integer PRIMARY KEY); CREATE TABLE staff () INHERITS (people); \
        INSERT INTO people VALUES (10); INSERT INTO staff VALUES (10)";
    let with_blob = "CREATE TABLE people (id int PRIMARY KEY); INSERT INTO people VALUES (10), (x'10')";
    let databases = [Fixture::new(Engine::Postgres, inherited), Fixture::new(Engine::Sqlite, with_blob)];
    for database in databases.into_iter().flatten() {
        assert_eq!(distinct_lines(&database, &with_object("rr:constant 1")), 1);
    }
}

#[test]
fn triples_that_keys_prove_distinct_take_no_room() {
    let sql = "CREATE TABLE people (id integer PRIMARY KEY, home integer); \
        WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 300000) \
        INSERT INTO people SELECT i, i FROM n";
    let database = Fixture::new(Engine::Sqlite, sql).unwrap();
    let statement = |name| format!(r#"[ rr:predicate ex:{name}; rr:objectMap [ rr:column "home" ] ]"#);
    let statements = ["a", "b", "c", "d", "e", "f"].map(statement).join(", ");
    database.file("keyed.ttl", &format!("{PROLOG} {HEAD} rr:predicateObjectMap {statements} ."));
    let run = |flags: &[&str]| {
        let arguments = ["r2rml", "keyed.ttl", "--memory-limit", "100MB", "--threads", "1", "-o", "keyed.nt"];
        Outcome::of(database.command(&arguments).args(flags).env("TMPDIR", "no such folder").output().unwrap())
    };
    assert_eq!(run(&[]).text(), "");
    run(&["--no-optimize"]).fails_with(&["to find duplicate triples"]);
}
