//! Each limit lets through what lies within it, and refuses what does not.

use itertools::Itertools;

use crate::support::Folder;

const COUNT_TRIPLES: &str = "count(for $o from <in> where { $s $p $o } return $o)";
const RDF: &str = "xmlns:r='http://www.w3.org/1999/02/22-rdf-syntax-ns#'";

fn nested(open: &str, middle: &str, close: &str, depth: usize) -> String {
    [&open.repeat(depth), middle, &close.repeat(depth)].concat()
}

#[test]
fn a_script_that_nests_too_deep_is_refused() {
    let folder = Folder::new();
    let xquery = [("(", ")"), ("<a>", "</a>"), ("[", "]"), ("-", ""), ("1 + ", ""), ("<a>{", "}</a>"), ("a/(", ")")];
    let others = [
        ("construct { <urn:s> <urn:p> ", "[ <urn:p> ", " ]", " }"),
        ("ASK { FILTER ", "(", ")", " }"),
        ("ASK { FILTER(", "1 + ", "", ") }"),
        ("for n from t where ", "(", " = n)", " return 1"),
        ("", "for $x in 1 ", "", ""),
    ];
    for (before, open, close, after) in xquery.map(|(open, close)| ("", open, close, "")).into_iter().chain(others) {
        let middle = if open.starts_with("for") { "return 1" } else { "1" };
        folder.write("deep.xq", [before, &nested(open, middle, close, 50_000), after].concat());
        folder.run(&["deep.xq"]).assert_fails(1, &["XSPL0001"]);
    }
    folder.write("deep.rules", format!("prefix x: <urn:> x:A({}) <- x:B(y) .", nested("f(", "y", ")", 50_000)));
    folder.run(&["check", "deep.rules"]).assert_fails(1, &["XSPL0001"]);
    assert_eq!(folder.evaluate(&nested("(", "1", ")", 900), &[]).output(), "1");
}

#[test]
fn data_may_nest_up_to_its_limit() {
    type Make = fn(usize) -> String;
    let xml: Make = |depth| nested("<a>", "x", "</a>", depth);
    let json: Make = |depth| nested("[", "1", "]", depth);
    let rdf_xml: Make =
        |depth| format!("<r:Bag {RDF}>{}</r:Bag>", nested("<r:li r:parseType='Resource'>", "", "</r:li>", depth - 1));
    let json_ld: Make = |depth| nested("{\"urn:p\": ", "1", "}", depth);
    let contexts: Make =
        |depth| nested("{\"@context\": {\"urn:p\": ", "{}", "}}", (depth - 1) / 2).replacen('{', "{\"urn:q\": 1, ", 1);
    let folder = Folder::new();
    for (make, limit, script, expected) in [
        (xml, 10_000, "string-length(serialize(<r>{doc('in')}</r>))", "70008"),
        (xml, 10_000, "for $a in doc('in')/a/a return string($a)", "x"),
        (json, 10_000, "string-length(serialize(json-doc('in'), map { 'method': 'json' }))", "20001"),
        (json, 10_000, "count(xsparql:json-doc('in')//*)", "10001"),
        (json, 10_000, "array:flatten(xsparql:json-lines('in'))", "1"),
        (rdf_xml, 10_000, COUNT_TRIPLES, "10000"),
        (json_ld, 500, COUNT_TRIPLES, "500"),
        (contexts, 500, COUNT_TRIPLES, "1"),
    ] {
        assert_eq!(folder.write("in", make(limit)).evaluate(script, &[]).output(), expected, "{script}");
        let refusal = format!("nested more than {limit} deep");
        folder.write("in", make(limit + 1)).evaluate(script, &[]).assert_fails(1, &["XSPL0001", "in:", &refusal]);
    }
}

#[test]
fn turtle_nests_as_deep_as_memory_allows() {
    let folder = Folder::new();
    folder.write("in", format!("<urn:s> <urn:p> {} .", nested("[ <urn:p> (", "", ") ]", 50_000)));
    assert_eq!(folder.evaluate(COUNT_TRIPLES, &[]).output(), "149999");
}

#[test]
fn recursion_is_limited_but_tail_calls_are_not() {
    let folder = Folder::new();
    let script = |body: &str, depth| {
        format!("declare function local:f($n) {{ if ($n = 1) then 1 else {body} }}; local:f({depth})")
    };
    assert_eq!(folder.evaluate(&script("1 + local:f($n - 1)", 100_000), &[]).output(), "100000");
    folder
        .evaluate(&script("1 + local:f($n - 1)", 100_001), &[])
        .assert_fails(1, &["XSPL0001", "recursion in local:f"]);
    assert_eq!(folder.evaluate(&script("let $m := $n - 1 return local:f($m)", 300_000), &[]).output(), "1");
    let through_a_variable = "let $step := count(1), $f := function($f, $n) { if ($n = 0) then $step else $f($f, $n - $step) } return $f($f, 300000)";
    assert_eq!(folder.evaluate(through_a_variable, &[]).output(), "1");
}

#[test]
fn entities_may_not_blow_a_document_up() {
    let chain = |sign: &str, first: &str, levels: usize, copies: usize| {
        let (kind, start) = if sign == "%" { ("% ", "%") } else { ("", "&") };
        let level = |n: usize| format!("<!ENTITY {kind}e{n} '{}'>", format!("{start}e{};", n - 1).repeat(copies));
        format!("<!ENTITY {kind}e0 '{first}'>{}", (1..=levels).map(level).join(""))
    };
    let (laughs, long) = (chain("&", "hahahahaha", 12, 10), "x".repeat(100_000));
    let folder = Folder::new();
    for (subset, content, message) in [
        (laughs.clone(), "&e12;".to_owned(), "100 times"),
        (laughs, "<b c='&e12;'/>".into(), "100 times"),
        (chain("&", "", 12, 10), "&e12;".into(), "100 times"),
        (chain("%", "hahahahaha", 12, 10), String::new(), "100 times"),
        (chain("&", &long, 0, 0), "&e0;".repeat(10_000), "100 times"),
        (format!("<!ATTLIST b c CDATA '{long}'>"), "<b/>".repeat(10_000), "100 times"),
        (chain("&", "x", 64, 1), "&e64;".into(), "nested more than 64 deep"),
    ] {
        folder.write("in", format!("<!DOCTYPE r:RDF [{subset}]><r:RDF {RDF}>{content}</r:RDF>"));
        for script in ["doc('in')", COUNT_TRIPLES] {
            folder.evaluate(script, &[]).assert_fails(1, &["XSPL0001", "in:1", message]);
        }
    }
    folder.write("in", format!("<!DOCTYPE a [{}]><a>&e63;</a>", chain("&", "x", 63, 1)));
    assert_eq!(folder.evaluate("string(doc('in'))", &[]).output(), "x");
}

#[test]
fn millions_of_references_are_ordinary() {
    let folder = Folder::new();
    let record = format!("<r>{}</r>", "&amp;&amp;&e;".repeat(1000));
    folder.write("in", format!("<!DOCTYPE a [<!ENTITY e 'a dozen bytes'>]><a>{}</a>", record.repeat(1000)));
    assert_eq!(folder.evaluate("string-length(doc('in'))", &[]).output(), "15000000");
}

#[test]
fn a_dtd_may_not_include_files_without_end() {
    let folder = Folder::new();
    folder.write("in", format!("<!DOCTYPE a [<!ENTITY % m SYSTEM 'm'>{}]><a/>", "%m;".repeat(1001))).write("m", "");
    folder.evaluate("doc('in')", &["--load-dtd"]).assert_fails(1, &["XSPL0001", "more than 1000 files"]);
}

#[test]
fn a_row_may_not_be_endless() {
    let folder = Folder::new();
    let megabyte = zstd::encode_all(&b"x\n".repeat(500_000)[..], 1).unwrap();
    folder.write("in", [zstd::encode_all(&b"a\n1\n\""[..], 1).unwrap(), megabyte.repeat(257)].concat());
    folder.evaluate("count(xsparql:csv-doc('in'))", &[]).assert_fails(1, &["XSPL0001", "in:3", "256 MB"]);
}

#[test]
fn a_regular_expression_takes_bounded_effort() {
    let (folder, text) = (Folder::new(), "a".repeat(60));
    assert_eq!(folder.evaluate(&format!("matches('{text}', '^(a+)+b')"), &[]).output(), "false");
    folder.evaluate(&format!(r"matches('{text}', '^(a|aa)+\1b')"), &[]).assert_fails(1, &["XSPL0001", "too complex"]);
    folder
        .evaluate(&format!("matches('a', '{}')", nested("(", "a", ")", 51)), &[])
        .assert_fails(1, &["XSPL0001", "50 deep"]);
}
