//! Parquet files that the parquet crate writes. `python/tests/test_parquet.py` has those of other programs.

use std::sync::Arc;

use itertools::Itertools;
use parquet::column::writer::ColumnWriter;
use parquet::data_type::ByteArray;
use parquet::file::writer::SerializedFileWriter;
use parquet::schema::parser::parse_message_type;
use xsparql::{Options, Script};

use crate::support::{Folder, gzip};

/// The values, definition levels and repetition levels of a column of integers, or of texts.
type Column<'c> = (Vec<Cell<'c>>, &'c [i16], &'c [i16]);

#[derive(Clone, Copy)]
enum Cell<'c> {
    Number(i32),
    Bytes(&'c [u8]),
}

fn numbers(numbers: impl IntoIterator<Item = i32>) -> Vec<Cell<'static>> {
    numbers.into_iter().map(Cell::Number).collect()
}

fn file(fields: &str, groups: &[Vec<Column<'_>>]) -> Vec<u8> {
    let schema = Arc::new(parse_message_type(&format!("message m {{ {fields} }}")).unwrap());
    let mut writer = SerializedFileWriter::new(Vec::new(), schema, Arc::default()).unwrap();
    for columns in groups {
        let mut group = writer.next_row_group().unwrap();
        for (cells, definitions, repetitions) in columns {
            let (numbers, texts): (Vec<_>, Vec<_>) = cells.iter().partition_map(|cell| match *cell {
                Cell::Number(number) => itertools::Either::Left(number),
                Cell::Bytes(bytes) => itertools::Either::Right(ByteArray::from(bytes)),
            });
            let [definitions, repetitions] = [*definitions, *repetitions].map(|all| (!all.is_empty()).then_some(all));
            let mut column = group.next_column().unwrap().unwrap();
            match column.untyped() {
                ColumnWriter::Int32ColumnWriter(writer) => writer.write_batch(&numbers, definitions, repetitions),
                ColumnWriter::ByteArrayColumnWriter(writer) => writer.write_batch(&texts, definitions, repetitions),
                _ => unreachable!(),
            }
            .unwrap();
            column.close().unwrap();
        }
        group.close().unwrap();
    }
    writer.into_inner().unwrap()
}

/// The numbers from 1, in three row groups.
fn counting(each: i32) -> Vec<u8> {
    let group = |index: i32| vec![(numbers(index * each + 1..=(index + 1) * each), &[][..], &[][..])];
    file("required int32 n;", &[group(0), group(1), group(2)])
}

const AS_JSON: &str = "xsparql:parquet-doc('in') ! serialize(., map { 'method': 'json' })";

#[test]
fn the_lists_and_maps_of_older_writers_are_read() {
    let two = || (numbers([1, 2]), &[1, 1, 0][..], &[0, 1, 0][..]);
    for (fields, expected) in [
        ("repeated int32 a;", r#"{"a":[1,2]} {"a":[]}"#),
        ("required group a (LIST) { repeated int32 element; }", r#"{"a":[1,2]} {"a":[]}"#),
        ("required group a (LIST) { repeated group bag { required int32 x; } }", r#"{"a":[1,2]} {"a":[]}"#),
        (
            "required group a (LIST) { repeated group array { required int32 x; } }",
            r#"{"a":[{"x":1},{"x":2}]} {"a":[]}"#,
        ),
        ("required group a (MAP) { repeated group key_value { required int32 key; } }", r#"{"a":[1,2]} {"a":[]}"#),
    ] {
        let outcome = Folder::new().write("in", file(fields, &[vec![two()]])).evaluate(AS_JSON, &["--format=text"]);
        assert_eq!(outcome.output().trim(), expected, "{fields}");
    }
}

#[test]
fn threads_and_shards_give_each_row_once() {
    let folder = Folder::new();
    folder.write("in", counting(5_000));
    let script = "for $row at $n in xsparql:parquet-doc('in') construct { ex:{$n} ex:p {$row?n - $n} }";
    let run = |more: &[&str]| folder.evaluate(script, &[&["--format=ntriples"], more].concat()).output();
    let whole = run(&["--threads=1"]);
    assert_eq!(whole.lines().filter(|line| line.contains("\"0\"")).count(), 15_000);
    assert!(run(&["--threads=3"]) == whole && run(&["--no-optimize"]) == whole);
    let shards = ["0/2", "1/2"].map(|shard| run(&["--shard", shard]));
    assert!(shards.iter().all(|part| !part.is_empty()));
    assert!(shards.concat().lines().sorted().eq(whole.lines().sorted()));
    assert!(folder.run(&["explain", "-e", &script.replace("ex:", "rdf:")]).output().contains("stream"));
}

#[test]
fn globs_compression_and_the_option_columns_apply() {
    let folder = Folder::new();
    let pair = file("required int32 m; required int32 n;", &[vec![(numbers([7]), &[], &[]), (numbers([9]), &[], &[])]]);
    folder.write("d/a.parquet", counting(1)).write("d/b.parquet", gzip(&pair));
    let outcome = folder.evaluate("xsparql:parquet-doc('d/*.parquet', map { 'columns': 'n' })?*", &[]);
    assert_eq!(outcome.output().trim(), "1 2 3 9");
    let misspelt = "xsparql:parquet-doc('d/a.parquet', map { 'columns': ['nn'] })";
    folder.evaluate(misspelt, &[]).assert_fails(1, &["d/a.parquet has no column `nn`", "did you mean `n`"]);
    folder.evaluate("xsparql:parquet-doc('d/*.parquet')?m", &[]).assert_fails(0, &["d/a.parquet has no column \"m\""]);
    folder.evaluate("xsparql:parquet-doc('d')", &[]).assert_fails(1, &["it is a folder", "d/*"]);
}

#[test]
fn a_row_is_named_by_its_number_and_may_be_skipped() {
    let texts = |texts: &[&'static [u8]]| vec![(texts.iter().copied().map(Cell::Bytes).collect(), &[][..], &[][..])];
    let folder = Folder::new();
    folder.write("in", file("required binary t (UTF8);", &[texts(&[b"1", b"x"]), texts(&[b"\xE9", b"4"])]));
    let script = "for $row in xsparql:parquet-doc('in') construct { ex:s ex:p {$row?t}^^xsd:integer }";
    folder.evaluate(script, &[]).assert_fails(1, &["in:3: `t` holds text that is not UTF-8", "--on-bad-input"]);
    let outcome = folder.evaluate(script, &["--on-bad-input=skip", "--format=ntriples"]);
    outcome.assert_fails(0, &["in:2", "in:3"]);
    assert_eq!(outcome.stdout.lines().count(), 2);
}

#[test]
fn a_file_that_is_not_sound_is_named() {
    let (folder, sound) = (Folder::new(), counting(1));
    for (content, message) in [
        (&sound[..sound.len() - 1], "truncated"),
        (b"", "not a Parquet file"),
        (b"a,b\n1,2\n", "not a Parquet file"),
        (b"PARE....PARE", "encrypted"),
        (b"PAR1\xFF\xFF\xFF\x7FPAR1", "damaged"),
    ] {
        folder.write("in", content).evaluate(AS_JSON, &[]).assert_fails(1, &["cannot read in", message]);
    }
    let deep = format!("{} required int32 n; {}", "required group g {".repeat(101), "}".repeat(101));
    folder.write("in", file(&deep, &[])).evaluate(AS_JSON, &[]).assert_fails(1, &["XSPL0001", "100 deep"]);
}

#[test]
fn a_schema_deeper_than_the_stack_is_refused() {
    // In Thrift's compact form: the version, a list of 2^15 elements, each but the last a group of one, and no rows.
    let groups = b"\x35\x00\x18\x01g\x15\x02\x00".repeat((1 << 15) - 1);
    let footer =
        [&b"\x15\x02\x19\xFC\x80\x80\x02"[..], &groups, b"\x15\x02\x25\x00\x18\x01x\x00\x16\x00\x19\x0C\x00"].concat();
    let content = [&b"PAR1"[..], &footer, &(footer.len() as u32).to_le_bytes(), b"PAR1"].concat();
    Folder::new().write("in", content).evaluate(AS_JSON, &[]).assert_fails(1, &["XSPL0001", "100 deep"]);
}

#[test]
fn no_changed_byte_panics_or_loses_rows() {
    let columns = vec![(numbers([1, 2]), &[1, 1, 0][..], &[0, 1, 0][..]), (vec![Cell::Bytes(b"x")], &[0, 1], &[])];
    let sound = file("repeated int32 a; optional binary t (UTF8);", &[columns]);
    let script = Script::compile("count(xsparql:parquet-doc('in'))").unwrap();
    for (at, mask) in (0..sound.len()).cartesian_product([0x01, 0x10, 0xFF]) {
        let (mut changed, mut output) = (sound.clone(), Vec::new());
        changed[at] ^= mask;
        match script.run(&Options::new().source("in", changed), &mut output) {
            Ok(_) => assert_eq!(output.trim_ascii(), b"2", "at {at}"),
            Err(error) => assert_eq!(error.code(), "FODC0002", "at {at}: {error}"),
        }
    }
}
