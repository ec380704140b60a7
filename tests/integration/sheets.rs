//! Workbooks. Most in `tests/workbooks` hold one table, as openpyxl wrote it and as LibreOffice saved it again.

use std::fs;

use crate::support::{Folder, Outcome, gzip, project};

const SAVED_AGAIN: [&str; 3] = ["libreoffice-1904.xlsx", "libreoffice-1904.xls", "libreoffice-1904.ods"];

fn workbook(name: &str) -> Vec<u8> {
    fs::read(project().join("tests/workbooks").join(name)).unwrap()
}

/// The file is called `book`, so that only its content can tell its format.
fn run(content: &[u8], script: &str) -> Outcome {
    Folder::new().write("book", content).evaluate(script, &["--format", "text"])
}

#[test]
fn values_keep_their_types_in_every_format_and_date_system() {
    let script = "xsparql:sheet-doc('book') ! serialize(
        [?id, ?member, ?title, ?due, ?lent, ?opens, ?fee, ?returned], map { 'method': 'adaptive' })";
    let expected = concat!(
        r#"[2000000,"007","Émile"#,
        "\n",
        r#"or On Education",xs:date("2024-01-02"),xs:dateTime("2023-12-02T10:30:00"),xs:time("09:15:00"),1234567.89,true()] "#,
        r#"[2,"12"," Emma ",xs:date("1999-12-31"),xs:dateTime("1999-12-01T00:00:00"),xs:time("00:00:01"),0.1,false()]"#,
    );
    for name in SAVED_AGAIN.into_iter().chain(["openpyxl.xlsx"]) {
        assert_eq!(run(&workbook(name), script).stdout, expected, "{name}");
    }
    assert_eq!(run(&gzip(&workbook("openpyxl.xlsx")), script).stdout, expected);
}

#[test]
fn a_formula_gives_its_result_or_a_warning() {
    for name in SAVED_AGAIN {
        let Outcome { stdout, stderr, .. } = run(&workbook(name), "xsparql:sheet-doc('book')?double");
        assert_eq!(stdout, "2469135.78", "{name}");
        assert_eq!(stderr, "warning: book[Loans]:6: the cell J6 holds the error #DIV/0!, and is read as empty\n");
    }
    let outcome = run(&workbook("openpyxl.xlsx"), "xsparql:sheet-doc('book')?double");
    assert!(outcome.stderr.contains("J5 holds a formula that no spreadsheet has calculated"), "{outcome:?}");
}

#[test]
fn the_placeholder_that_a_library_writes_for_a_result_is_no_value() {
    for name in ["xlsxwriter.xlsx", "xlwt.xls"] {
        let outcome = run(&workbook(name), "xsparql:sheet-doc('book') ! (?a, ?b)");
        assert_eq!(outcome.stdout, "5", "{name}");
        assert!(outcome.stderr.contains("B2 holds a formula that no spreadsheet has calculated"), "{outcome:?}");
    }
}

#[test]
fn the_sheet_is_chosen_by_option_by_columns_or_aloud() {
    for name in SAVED_AGAIN {
        let with = |options: &str| run(&workbook(name), &format!("xsparql:sheet-doc('book', map {{ {options} }})?*"));
        assert_eq!(with("'sheet': 'notes'").output(), "9 hidden");
        assert_eq!(with("'sheet': 3, 'header': false(), 'separator': ';'").output(), "Id Title 9 hidden");
        assert_eq!(with("'sheet': 3, 'header': false(), 'skip': 1").output(), "9 hidden");
        assert!(with("").stderr.contains(r#"the sheet "About" is read, and not "Loans"; the option `sheet`"#));
        assert!(with("'sheet': 2").stderr.contains(r#"book[Loans]:2: "Loans in 2024" is taken for a title"#));
        with("'sheet': 'Loan'").assert_fails(1, &[r#"no sheet "Loan""#, r#""About", "Loans", "Notes""#]);
        with("'sheet': 0").assert_fails(1, &["no sheet 0"]);
    }
}

#[test]
fn a_row_names_its_sheet_and_its_number() {
    let script = "for $row in xsparql:sheet-doc('book') return xs:integer($row?title)";
    run(&workbook("openpyxl.xlsx"), script).assert_fails(1, &["book[Loans]:5"]);
}

#[test]
fn what_is_no_workbook_is_named() {
    run(b"id,name\n", "xsparql:sheet-doc('book')").assert_fails(1, &["no workbook", "xsparql:csv-doc"]);
    run(b"<html><table>", "xsparql:sheet-doc('book')").assert_fails(1, &["no workbook", "xsparql:html-doc"]);
}

#[test]
fn a_damaged_workbook_is_an_error_and_no_panic() {
    let script = xsparql::Script::compile("count(xsparql:sheet-doc('book')?id)").unwrap();
    let mut random = fastrand::Rng::with_seed(1);
    for name in SAVED_AGAIN {
        let (whole, mut errors) = (workbook(name), 0);
        for _ in 0..300 {
            let mut damaged = whole.clone();
            (0..3).for_each(|_| damaged[random.usize(4..whole.len())] = random.u8(..));
            errors += usize::from(script.run(&xsparql::Options::new().source("book", damaged), Vec::new()).is_err());
        }
        assert!(errors > 0, "{name}");
        run(&whole[..whole.len() / 2], "xsparql:sheet-doc('book')").assert_fails(1, &["cannot read book"]);
    }
}
