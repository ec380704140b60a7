use itertools::Itertools;
use tempfile::TempDir;

use super::*;
use crate::compile::sql::tests::compile;
use crate::model::{Atomic, Item, Origin};
use crate::plan::sql::Input;
use crate::sources::database::Databases;

struct Fixture {
    sources: Sources,
    writer: rusqlite::Connection,
    _folder: TempDir,
}

fn fixture(sql: &str) -> Fixture {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("test.db");
    let writer = rusqlite::Connection::open(&path).unwrap();
    writer.execute_batch(sql).unwrap();
    let databases = Databases::open(path.to_str(), &[], &Arc::default()).unwrap();
    Fixture { sources: Sources { databases, ..Sources::default() }, writer, _folder: folder }
}

fn untyped(text: &str) -> Sequence {
    Atomic::Untyped(text.into()).into()
}

fn show(row: SqlRow<'_>, plan: &SqlPlan) -> Result<String> {
    let values = (0..plan.bound.len()).map(|variable| row.value(variable, &mut Origin::default));
    values
        .map_ok(|value| value.get(0).map_or("-".into(), |item| item.to_text().unwrap()))
        .process_results(|mut texts| texts.join(" "))
}

impl Fixture {
    /// Runs a clause in which `$x` has this value.
    fn run(&self, cursor: &mut SqlCursor, clause: &str, x: &Sequence) -> Result<Vec<String>> {
        let (plan, expressions, _) = compile(clause, &["x"])?;
        let value = |input: &Input| match input {
            Input::Expression(index) if expressions[*index] != "$x" => expressions[*index].into(),
            _ => x.clone(),
        };
        let mut rows = Vec::new();
        let _ = cursor.run(&plan, &self.sources, &plan.inputs.iter().map(value).collect_vec(), &mut |row| {
            rows.push(show(row, &plan)?);
            Ok(ControlFlow::Continue(()))
        })?;
        Ok(rows)
    }

    fn once(&self, clause: &str, x: impl Into<Sequence>) -> Result<Vec<String>> {
        self.run(&mut SqlCursor::default(), clause, &x.into())
    }
}

const PUPILS: &str = "create table Pupil (id integer primary key, name text, mate integer, born timestamp);
    insert into Pupil values (1, 'Ann', 2, '2010-01-02 03:04:05'), (2, 'Ben', null, null), (3, 'Cy', 2, 'unknown');";

#[test]
fn values_are_compared_in_the_type_of_the_column() {
    let school = fixture(PUPILS);
    assert_eq!(school.once("for name, mate from pupil where id = $x", untyped(" 2 ")).unwrap(), ["Ben -"]);
    assert_eq!(school.once("for id from pupil where born = $x", "2010-01-02T04:04:05+01:00").unwrap(), ["1"]);
    assert_eq!(school.once("for id from pupil where name = $x", "x' OR '1'='1").unwrap(), [""; 0]);
    assert_eq!(school.once("for id from pupil where not mate = $x", Sequence::EMPTY).unwrap(), [""; 0]);
    assert_eq!(school.once("for id from pupil where id = $x", Sequence::integers(2, 5)).unwrap(), ["2", "3"]);
    assert_eq!(school.once("for id from pupil where $x = 7 and id < 2", untyped("07")).unwrap(), ["1"]);
    assert_eq!(school.once("for n from sqlQuery(select ? + 1 as n; | $x) where n > 1", 1_i64).unwrap(), ["2"]);
}

#[test]
fn the_size_of_a_table_is_estimated() {
    let school = fixture(&format!("{PUPILS} create table none (a); create view names as select name from pupil"));
    let database = school.sources.database(None).unwrap();
    let estimates =
        ["pupil", "none", "names"].map(|name| database.estimated_rows(&database.table(None, name).unwrap().name));
    assert_eq!(estimates, [Some(3), Some(0), None]);
}

#[test]
fn names_come_from_the_catalogue() {
    let school = fixture(PUPILS);
    assert_eq!(school.once("for row $r from $x where id = 2", "main.pupil").unwrap(), ["2Ben"]);
    assert_eq!(school.once("for nmae from pupil", "").unwrap_err().help(), Some("did you mean `name`?"));
    assert_eq!(school.once("for id from $x", "pupils").unwrap_err().help(), Some("did you mean `Pupil`?"));
    assert!(school.once("for id from $x", "pupil; drop table pupil").unwrap_err().message().contains("no table"));
    assert!(school.once("for id from pupil a, pupil b", "").unwrap_err().message().contains("could be"));
    assert!(school.once("for id from sqlQuery(delete from pupil returning id)", "").is_err());
}

#[test]
fn an_index_answers_as_the_database_does() {
    let mixed = fixture(
        "create table exact (n integer, t text, c char(4), d decimal, anything);
        insert into exact values (7, '7', 'a', 1.5, 7), (7, 'a', 'a ', 7, '7'),
            ('a', 'A', 'A', null, 7.0), (1.5, '', '', 7, 'a');
        create table caseless (n integer, t text collate nocase);
        insert into caseless values (1, 'a'), (2, 'A'), (3, 'b');",
    );
    let several = vec![Item::from("a"), Item::from(7_i64), Item::from("a")].into();
    let values =
        [untyped("7"), untyped("1.50"), untyped("B"), "a".into(), "".into(), 7.0.into(), several, Sequence::EMPTY];
    let columns = ["n", "t", "c", "d", "anything"].map(|column| format!("for n, t from exact where {column} = $x"));
    let others = [
        "for n from exact where n = $x and d >= $x",
        "for n from exact where $x < n and c = $x",
        "for n from caseless where t = $x",
        "for distinct n from exact where c = $x and d = $x",
        "for n from exact",
    ];
    for clause in columns.iter().map(String::as_str).chain(others) {
        let mut cursor = SqlCursor::default();
        let expected = values.iter().map(|x| mixed.once(clause, x.clone()).unwrap()).collect_vec();
        let is_indexed = |cursor: &SqlCursor| cursor.index.as_deref().and_then(SharedIndex::get).is_some();
        (0..100_000).find(|_| mixed.run(&mut cursor, clause, &values[0]).is_ok() && is_indexed(&cursor)).unwrap();
        let indexed = values.iter().map(|x| mixed.run(&mut cursor, clause, x).unwrap()).collect_vec();
        assert_eq!(indexed, expected, "{clause}");
    }
}

#[test]
fn nested_scans_share_one_snapshot_and_few_connections() {
    let big = fixture(
        "pragma journal_mode = wal; create table t (n integer);
        with recursive c(n) as (select 1 union all select n + 1 from c where n < 40000) insert into t select n from c;",
    );
    big.writer.execute("delete from t where n > 10", []).unwrap();
    let (plan, ..) = compile("for n from t", &[]).unwrap();
    let mut scans = (0..6).map(|_| Scan::open(&plan, &big.sources, &[], None).unwrap()).collect_vec();
    while let Some(scan) = scans.pop() {
        assert_eq!(scan.map(|batch| batch.unwrap().rows().len()).sum::<usize>(), 40_000);
    }
}
