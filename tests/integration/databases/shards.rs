//! `--shard` over tables.

use itertools::Itertools;
use sqlx::{Connection, Executor, PgConnection};

use super::fixture::{Engine, Fixture, Outcome, each_engine};
use crate::shards::{assert_even, shares};
use crate::support::{Folder, PREFIXES};

/// Keys that are far from evenly spread, a key of text in two columns, a table without a key, and an empty one.
fn schema() -> String {
    let rows = |row: fn(i64) -> String| (0..300).map(row).join(", ");
    format!(
        "CREATE TABLE item (id bigint PRIMARY KEY, kind integer); INSERT INTO item VALUES {};
         CREATE TABLE tag (name varchar(9), n integer, PRIMARY KEY (name, n)); INSERT INTO tag VALUES {};
         CREATE TABLE note (item bigint, FOREIGN KEY (item) REFERENCES item (id)); INSERT INTO note VALUES (-50), (-50), (-49);
         CREATE TABLE unused (id integer PRIMARY KEY)",
        rows(|n| format!("({}, {})", n.pow(5) - 50, n % 150)),
        rows(|n| format!("('{}{}', {n})", ["a", "B"][n as usize % 2], n / 4)),
    )
}

const MAPPING: &str = r#"prefix rr: <http://www.w3.org/ns/r2rml#>
    ex:Items rr:logicalTable [ rr:tableName "item" ]; rr:subjectMap [ rr:template "http://example.org/{id}" ];
        rr:predicateObjectMap [ rr:predicate ex:kind; rr:objectMap [ rr:column "kind"; rr:termType rr:BlankNode ] ],
            [ rr:predicate ex:tag; rr:objectMap [ rr:parentTriplesMap ex:Tags; rr:joinCondition [ rr:child "kind"; rr:parent "n" ] ] ] .
    ex:Tags rr:logicalTable [ rr:sqlQuery "SELECT name, n FROM tag" ];
        rr:subjectMap [ rr:template "http://example.org/{name}/{n}"; rr:class ex:Tag ] ."#;

#[test]
fn tables_queries_and_mappings_are_divided() {
    let folder = Folder::new();
    folder.write("mapping.ttl", format!("{PREFIXES}{MAPPING}"));
    for database in each_engine(&schema()) {
        let shares = |arguments: &[&str]| shares(&folder, &[arguments, &["--db", &database.address]].concat(), 3);
        let of_script = |script: &str| shares(&["-e", &format!("{PREFIXES}{script}")]);
        assert_eq!(of_script("for id from item construct { [] ex:id $id }"), [100; 3]);
        assert_even(&of_script("for row $r from tag construct { _:{generate-id($r)} ex:n {$r/n} }"));
        assert_even(&of_script("for distinct kind from item construct { [] ex:kind $kind }"));
        assert_even(&of_script(
            "for i.id, t.name from item i, tag t where i.kind = t.n construct { [] ex:{$i.id} $t.name }",
        ));
        assert_even(&of_script("for n from sqlQuery('SELECT n FROM tag') construct { [] ex:n $n }"));
        assert_eq!(of_script("for id from unused construct { [] ex:id $id }"), [0; 3]);
        assert_even(&shares(&["r2rml", "mapping.ttl"]));
        assert_even(&shares(&["direct", "--base", "http://example.org/"]));

        let numbered = "for r from sqlQuery('SELECT row_number() OVER () AS r FROM tag') construct { [] ex:r $r }";
        assert_eq!(of_script(numbered).into_iter().sorted().collect_vec(), [0, 0, 300]);
    }
}

#[test]
fn shards_can_share_an_exported_snapshot() {
    let Some(database) = Fixture::new(Engine::Postgres, &schema()) else { return };
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    let mut holder = runtime.block_on(PgConnection::connect(&database.address)).unwrap();
    runtime.block_on(holder.execute("BEGIN ISOLATION LEVEL REPEATABLE READ")).unwrap();
    let export = sqlx::query_scalar::<_, String>("SELECT pg_export_snapshot()").fetch_one(&mut holder);
    let snapshot = runtime.block_on(export).unwrap();
    database.execute("DELETE FROM tag");

    let run = |snapshot: &str| {
        let mut address = url::Url::parse(&database.address).unwrap();
        address.query_pairs_mut().append_pair("snapshot", snapshot);
        let arguments = ["-e", "for n from tag construct { [] <urn:n> $n }", "--shard", "1/3", "--format", "nt"];
        Outcome::of(database.program().args(arguments).args(["--db", address.as_str()]).output().unwrap())
    };
    assert!((98..=102).contains(&run(&snapshot).quads().len()));
    run("it's gone").fails_with(&["snapshot"]);
}
