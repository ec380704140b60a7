//! CSV and JSON Lines, in the shapes that they come in.

use std::fmt::Write;

use xsparql::{Format, OnBadInput, Options, Script};

use crate::support::{Folder, gzip};

/// The rows between slashes, or the error; and then the warnings.
fn read(text: &str, options: &str) -> String {
    let script = format!(
        "string-join(for $row in xsparql:csv-doc('in.csv', map {{ {options} }})
         return string-join(map:for-each($row, function($key, $cell) {{ $key || '=' || $cell }}), ' '), ' / ')"
    );
    let mut output = Vec::new();
    match Script::compile(&script)
        .unwrap()
        .run(&Options::new().source("in.csv", text).format(Format::Text), &mut output)
    {
        Ok(summary) => String::from_utf8(output).unwrap() + &summary.warnings().concat(),
        Err(error) => error.message().to_owned(),
    }
}

#[test]
fn the_layout_is_detected() {
    for (text, expected) in [
        ("a,b\n007, 2 \n", "a=007 b= 2 "),
        ("a;b\r\n1,5;2,5\r\n", "a=1,5 b=2,5"),
        ("a|b\r1|2\r3|4\r\x1A", "a=1 b=2 / a=3 b=4"),
        ("a\tb, c\n1\t2, 3", "a=1 b, c=2, 3"),
        ("id;name;price, EUR\n1;x;1,5", "id=1 name=x price, EUR=1,5"),
        ("\"a;x\",b\n\"1\r\n\"\"\" ,2\" pipe", "a;x=1\r\n\" b=2\" pipe"),
        ("a, b\n1, \"2, 3\"", "a=1 b=2, 3"),
        ("sep=:\r\na:b\n1,2:3", "a=1,2 b=3"),
        ("\n\n a ,b\n,\n \n1,2,,\n\n3\n", "a=1 b=2 / a=3"),
        ("a,,a\n1,2,3", "a=1 2=2 3=3"),
        (",name\n0,x", "1=0 name=x"),
        ("a\n1;2", "a=1;2"),
        ("a;b;c\n1,5;2\n2,5;3\n3,5;4\n", "a=1,5 b=2 / a=2,5 b=3 / a=3,5 b=4"),
        ("a,b,,\n1,2,3,4\n5,6,7,8", "a=1 b=2 3=3 4=4 / a=5 b=6 3=7 4=8"),
        ("a,b", ""),
        ("\n", "in.csv is empty: it has not even a header"),
    ] {
        assert_eq!(read(text, ""), expected, "{text:?}");
    }
}

#[test]
fn a_title_is_passed_over_with_a_warning_whose_option_settles_it() {
    for (text, expected, skip) in [
        ("Members\na,b,c\n1,2,3", "a=1 b=2 c=3", 1),
        ("Members,\na,b\n1,2", "a=1 b=2", 1),
        ("Members, in May\na;b\n1;2", "a=1 b=2", 1),
        ("Members,,\nExported,2024-05-01,\n,,\na,b,c\n1,2,3", "a=1 b=2 c=3", 3),
        ("# made today, by hand\na,b,c\n1,2,3", "a=1 b=2 c=3", 1),
        ("sep=;\n\"Two\nlines\"\n\na;b\n1;2", "a=1 b=2", 3),
        (",,Members,\n,,a,b\n,,1,2", "a=1 b=2", 1),
    ] {
        let guessed = read(text, "");
        assert!(guessed.starts_with(&format!("{expected}in.csv:")), "{text:?}: {guessed}");
        assert!(guessed.contains(&format!("`skip` settles it: {skip} if")), "{text:?}: {guessed}");
        assert_eq!(read(text, &format!("'skip': {skip}")), expected, "{text:?}");
    }
}

#[test]
fn a_file_that_breaks_late_is_left_out_whole_on_any_number_of_threads() {
    let (folder, records) = (Folder::new(), "<r>1</r>\n".repeat(20_000));
    folder.write("a.xml", format!("<l>{records}</l>")).write("b.xml", format!("<l>{records}<r></l>"));
    let table = gzip(format!("id\n{}", "1\n".repeat(900_000)).as_bytes());
    folder.write("a.csv.gz", gzip(b"id\n1\n")).write("b.csv.gz", &table[..table.len() - 100]);
    let script = "sum(for $r in collection('*.xml')/l/r return number($r)), count(xsparql:csv-doc('*.gz'))";
    for flag in ["--threads=1", "--threads=3", "--no-optimize"] {
        let outcome = folder.evaluate(script, &[flag, "--on-bad-input=skip", "--rejects=rejects"]);
        assert_eq!(outcome.stdout, "20000 1", "{outcome:?}");
        let rejects = folder.read("rejects");
        let listed =
            rejects.lines().map(|line| serde_json::from_str::<serde_json::Value>(line).unwrap()["input"].clone());
        assert_eq!(Vec::from_iter(listed), ["b.csv.gz", "b.xml"]);
    }
}

#[test]
fn the_library_skips_bad_rows_and_counts_them() {
    let script = Script::compile("xsparql:csv-doc('in.csv')?a").unwrap();
    let options = Options::new().source("in.csv", b"a,b\n1,\xC3\xA9\n2,\xFF\n3,x,y\n4,z\n");
    assert!(script.run(&options, Vec::new()).unwrap_err().message().starts_with("in.csv:3"));
    let mut output = Vec::new();
    let summary = script.run(&options.on_bad_input(OnBadInput::Skip), &mut output).unwrap();
    assert_eq!((&output[..], summary.skipped_records(), summary.warnings().len()), (&b"1 4"[..], 2, 1));
}

#[test]
fn options_settle_what_is_ambiguous() {
    for (text, message, options, expected) in [
        ("a;b,c\n1;2,3", "in.csv:1: the separator is ambiguous", "'separator': ';'", "a=1 b,c=2,3"),
        (
            "a,b\n1,2\n3,Lind, Zoë\n",
            "in.csv:3: the row has 3 cells",
            "'header': false(), 'skip': 2",
            "1=3 2=Lind 3= Zoë",
        ),
        ("price\n1,5\n2,5\n", "in.csv:2: the row has 2 cells", "'separator': ';'", "price=1,5 / price=2,5"),
        ("a\nx\ny\n1,z\n", "in.csv:4: the row has 2 cells", "'separator': ';'", "a=x / a=y / a=1,z"),
        ("x,y\na,b,c\n1,2,3\n", "in.csv:2: the row has 3 cells", "'skip': 1", "a=1 b=2 c=3"),
        ("a,b\n1,\"2\n3,4\n", "in.csv:2: a quote is opened", "'quote': ''", "a=1 b=\"2 / a=3 b=4"),
        ("a,b\n\"1\"x,'2,3'\n", "in.csv:2: the quoted cell", "'quote': \"'\"", "a=\"1\"x b=2,3"),
        ("Members\na,b\n1,2\n", "in.csv:1: \"Members\" is taken for a title", "'skip': 1", "a=1 b=2"),
    ] {
        assert!(read(text, "").contains(message), "{text:?}: {}", read(text, ""));
        assert_eq!(read(text, options), expected, "{text:?}");
    }
    assert!(
        read("a,b,c\n1,2,3\n4,5", "")
            .ends_with("in.csv:3: the file ends after 2 of the row's 3 cells; is it truncated?")
    );
}

#[test]
fn a_last_row_of_totals_is_kept_and_named() {
    let warning = "in.csv:3: a row at the end starts with \"Total\", and is read as data";
    assert_eq!(read("a,b,c\n1,x,2\nTotal,,2\n", ""), format!("a=1 b=x c=2 / a=Total c=2{warning}"));
    assert_eq!(read("a,b,c\nTotal,,2\nTotal,x,2\n", ""), "a=Total c=2 / a=Total b=x c=2");
}

#[test]
fn so_are_a_footnote_and_a_row_of_units() {
    assert!(read("a,b,c\n1,x,2\nSource: own\n", "").contains("a=Source: ownin.csv:3: a row at the end starts with"));
    assert!(read("a,b\n-,kg\nx,1\ny,2\n", "").contains("b=2in.csv:2: the first row has \"kg\" above numbers"));
    assert_eq!(read("a,b,c\n1,x,2\n2,,\n", ""), "a=1 b=x c=2 / a=2");
    assert_eq!(read("a,b\nw,some\nx,1\ny,2\n", ""), "a=w b=some / a=x b=1 / a=y b=2");
    assert_eq!(read("a,b\nNA,NA\n1,1\n2,2\n", ""), "a=NA b=NA / a=1 b=1 / a=2 b=2");
}

#[test]
fn batches_give_the_same_rows_and_lines_on_any_number_of_threads_and_from_a_pipe() {
    let mut table = "id,note\r\n".to_owned();
    (1..=9000).for_each(|id| write!(table, "{id},\"a \"\"note\"\",\r\n{}\"\r\n", "x".repeat(id % 300)).unwrap());
    table.push_str("last,x\r\n");
    let folder = Folder::new();
    folder.write("in.csv", &table);
    let script = "declare variable $file external; for $row at $n in xsparql:csv-doc($file)
        construct { [] ex:n $n ; ex:id {$row?id}^^xsd:integer ; ex:length {string-length($row?note)} }";
    let on_one = folder.evaluate(script, &["file=in.csv", "--threads=1"]);
    assert!(on_one.stdout.contains("ex:n 8999 ;\n    ex:id 8999 ;\n    ex:length 310 ."));
    assert!(on_one.stderr.contains("\"last\" (in.csv:18002)"), "{}", on_one.stderr);
    assert!(on_one.stdout == folder.evaluate(script, &["file=in.csv", "--threads=3"]).stdout);
    let piped = ["-e", &format!("{}{script}", crate::support::PREFIXES), "file=-"];
    assert!(on_one.stdout == folder.run_with_input(&piped, &table).stdout);
}

#[test]
fn standard_input_can_be_read_twice() {
    let script = "count(xsparql:csv-doc('-')), for $row in xsparql:csv-doc('-') return $row?a";
    assert_eq!(Folder::new().run_with_input(&["-e", script], "a\n7\n").output(), "1 7");
}

#[test]
fn a_code_page_is_noticed_however_late() {
    let folder = Folder::new();
    folder.write(
        "in.csv",
        ["a,b\n", &"1,2\n".repeat(300_000)].concat().bytes().chain(*b"3,Zo\xEB\n").collect::<Vec<_>>(),
    );
    let outcome = folder.evaluate("xsparql:csv-doc('in.csv')[?a = '3'] ! ?b", &[]);
    assert!(outcome.stdout == "Zoë" && outcome.stderr.contains("in.csv:300002: not UTF-8"), "{outcome:?}");
    folder.write("in.csv", b"a,b\n1,Zo\xC3\xAB\n2,Zo\xEB\n");
    folder.evaluate("xsparql:csv-doc('in.csv')?b", &[]).assert_fails(1, &["in.csv:3", "encoding, UTF-8"]);
    folder.write("in.csv", b"a,b\n1,Zo\xEB\n2,Zo\xC3\xAB\n");
    folder.evaluate("xsparql:csv-doc('in.csv')?b", &[]).assert_fails(1, &["in.csv:2", "encoding, UTF-8"]);
}

#[cfg(target_os = "linux")]
#[test]
fn a_loop_over_rows_needs_less_memory_than_the_file() {
    let (folder, value) = (Folder::new(), "x".repeat(2000));
    folder.write("in.csv", format!("a\n{}", format!("{value}\n").repeat(40_000)));
    folder.write("in.jsonl", format!("{{\"a\": \"{value}\"}}\n").repeat(40_000));
    for rows in ["xsparql:csv-doc('in.csv')", "xsparql:json-lines('in.jsonl')"] {
        let script = format!("let $rows := {rows} return sum(for $row in $rows return string-length($row?a))");
        assert_eq!(folder.evaluate(&script, &["--memory-limit=60MB", "--threads=2"]).output(), "80000000");
    }
    let whole = folder.evaluate("xsparql:csv-doc('in.csv')[last()]?a", &["--memory-limit=60MB"]);
    whole.assert_fails(1, &["the rows of in.csv"]);
}
