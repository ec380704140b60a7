//! No value alters the text around it: any string is written in each format, and read back by another parser.
//!
//! The RDF formats are in `formats`, and queries to an endpoint in `endpoints`.

use proptest::prelude::*;
use sparesults::{QueryResultsFormat, QueryResultsParser, SliceQueryResultsParserOutput};
use xsparql::{Format, Options, Script};

use crate::support::Folder;

pub const TEXT: &str = r#"([ -~]|[ "'\\<>&,;=+@\n\r\t-]|\PC|\p{Cc}|\]\]>|-->|' OR ''='|" \}|\\u0022){0,12}"#;

fn written(script: &str, options: Options, format: Format) -> xsparql::Result<String> {
    let mut output = Vec::new();
    Script::compile(script)?.run(&options.format(format), &mut output)?;
    Ok(String::from_utf8(output).unwrap())
}

pub fn with_variable(script: &str, text: &str, options: Options, format: Format) -> xsparql::Result<String> {
    written(&format!("declare variable $text external; {script}"), options.variable("text", text), format)
}

fn as_solution(text: &str, format: Format) -> xsparql::Result<String> {
    let graph = format!("<urn:s> <urn:p> {} .", oxrdf::Literal::from(text));
    written("SELECT ?s ?o ?p { ?s ?p ?o }", Options::new().source("g.nt", graph).data("g.nt"), format)
}

fn only_row(table: &str) -> Vec<String> {
    let rows: Vec<_> = csv::Reader::from_reader(table.as_bytes()).into_records().map(Result::unwrap).collect();
    assert_eq!(rows.len(), 1, "{table}");
    rows[0].iter().map(String::from).collect()
}

pub fn fits_xml(text: &str) -> bool {
    text.chars().all(|c| (c >= ' ' || matches!(c, '\t' | '\n' | '\r')) && !matches!(c, '\u{FFFE}' | '\u{FFFF}'))
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: prop::test_runner::RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn in_xml(text in TEXT) {
        let cdata = "declare namespace output = 'http://www.w3.org/2010/xslt-xquery-serialization'; declare option output:cdata-section-elements 'c';";
        let script = format!("{cdata} declare variable $text external; <a b='{{$text}}'><t>{{$text}}</t><c>{{$text}}</c></a>");
        let output = written(&script, Options::new().variable("text", &text), Format::Xml);
        prop_assert_eq!(output.is_ok(), fits_xml(&text), "{:?}", output);
        if let Ok(output) = output {
            let document = roxmltree::Document::parse(&output).unwrap();
            let root = document.root_element();
            let values = root.children().map(|child| child.text().unwrap_or_default()).chain(root.attribute("b"));
            prop_assert_eq!(values.collect::<Vec<_>>(), [text.as_str(); 3]);
        }
    }

    #[test]
    fn in_html(text in TEXT) {
        if let Ok(output) = with_variable("<p title='{$text}'>{$text}</p>", &text, Options::new(), Format::Html) {
            let (title, content) = output.strip_prefix("<p title=\"").unwrap().split_once('"').unwrap();
            // HTML lets these two stand in an attribute.
            let as_xml = format!("<p title=\"{}\"{content}", title.replace('<', "&lt;").replace("&{", "&amp;{")).replace("&nbsp;", "\u{A0}");
            let document = roxmltree::Document::parse(&as_xml).unwrap();
            let root = document.root_element();
            prop_assert_eq!([root.attribute("title").unwrap(), root.text().unwrap_or_default()], [text.as_str(); 2]);
        } else {
            prop_assert!(text.contains(char::is_control) || !fits_xml(&text));
        }
    }

    #[test]
    fn in_json_and_text(text in TEXT) {
        let output = with_variable("map { $text: [$text] }", &text, Options::new(), Format::Json).unwrap();
        prop_assert_eq!(output.parse::<serde_json::Value>().unwrap(), serde_json::json!({ &text: [&text] }));
        let lines = Options::new().source("in", output);
        prop_assert_eq!(written("xsparql:json-lines('in')?*?1", lines, Format::Text).unwrap(), text);
    }

    #[test]
    fn in_solutions(text in TEXT) {
        for (format, syntax) in [(Format::Tsv, QueryResultsFormat::Tsv), (Format::Json, QueryResultsFormat::Json), (Format::Xml, QueryResultsFormat::Xml)] {
            let output = as_solution(&text, format);
            prop_assert_eq!(output.is_ok(), format != Format::Xml || fits_xml(&text), "{:?}", output);
            let Ok(output) = output else { continue };
            let parsed = QueryResultsParser::from_format(syntax).for_slice(&output).unwrap();
            let SliceQueryResultsParserOutput::Solutions(solutions) = parsed else { panic!("{output}") };
            let values: Vec<_> = solutions.map(|solution| solution.unwrap()["o"].clone()).collect();
            prop_assert_eq!(values, [oxrdf::Literal::from(text.as_str()).into()]);
            if format == Format::Xml {
                let document = roxmltree::Document::parse(&output).unwrap();
                prop_assert!(text.is_empty() || document.descendants().any(|node| node.text() == Some(&text)), "{}", output);
            }
        }
        prop_assert_eq!(as_solution(&text, Format::Table).unwrap().lines().count(), 3);
    }

    #[test]
    fn in_csv(text in TEXT) {
        let table = as_solution(&text, Format::Csv).unwrap();
        prop_assert_eq!(only_row(&table), ["urn:s", &text, "urn:p"]);
        prop_assert_eq!(&written("xsparql:csv-doc('in')?o", Options::new().source("in", table), Format::Text).unwrap(), &text);

        let for_excel = as_solution(&text, Format::ExcelCsv).unwrap();
        let cell = &only_row(for_excel.strip_prefix('\u{FEFF}').unwrap())[1];
        prop_assert!(!cell.trim_start().starts_with(['=', '+', '-', '@']));
        prop_assert!(*cell == text || cell.strip_prefix('\'') == Some(&text));
    }

    #[test]
    fn in_a_pattern_and_in_sql(text in TEXT) {
        let folder = Folder::new();
        let database = rusqlite::Connection::open(folder.path("in.db")).unwrap();
        database.execute("CREATE TABLE t AS SELECT 1 AS n, ?1 AS v UNION SELECT 2, ?1 || 'other'", [&text]).unwrap();
        let graph = format!("<urn:1> <urn:p> {} . <urn:2> <urn:p> 'another text than any' .", oxrdf::Literal::from(text.as_str()));
        let options = Options::new().database(folder.path("in.db").to_str().unwrap()).source("g.ttl", graph);
        let script = "(for n from t where v = $text return $n), for $s from <g.ttl> where { $s <urn:p> $text } return $s";
        prop_assert_eq!(with_variable(script, &text, options, Format::Text).unwrap(), "1 urn:1");
    }
}

#[test]
fn only_excel_csv_guards_cells_and_it_leaves_numbers_alone() {
    let query = "SELECT * { VALUES (?a ?b ?c ?d ?e) { ('=1+1' '-5' -5 '@é' '-1+2'^^<http://www.w3.org/2001/XMLSchema#integer>) } }";
    let table = |format| written(query, Options::new(), format).unwrap();
    assert_eq!(table(Format::Csv), "a,b,c,d,e\r\n=1+1,-5,-5,@é,-1+2\r\n");
    assert_eq!(table(Format::ExcelCsv), "\u{FEFF}a,b,c,d,e\r\n'=1+1,'-5,-5,'@é,'-1+2\r\n");
}
