use itertools::Itertools;

use crate::{Options, Script};

/// The items of an expression between bars, or its error code.
fn evaluate(expression: &str) -> String {
    let mut written = Vec::new();
    let script = Script::compile(&format!("text {{ string-join(({expression}), '|') }}"));
    match script.and_then(|script| script.run(&Options::default(), &mut written)) {
        Ok(_) => String::from_utf8(written).unwrap().trim_end_matches('\n').to_owned(),
        Err(error) => error.code().to_owned(),
    }
}

#[test]
fn examples_give_their_values() {
    let examples = include_str!("examples.txt").lines().filter(|line| !line.is_empty() && !line.starts_with('#'));
    let wrong = examples.filter_map(|line| {
        let (expression, expected) = line.split_once(" ==> ").unwrap();
        let actual = evaluate(expression);
        (actual != expected).then(|| format!("{line}\n  but gives {actual}\n"))
    });
    assert_eq!(wrong.collect_vec(), [""; 0]);
}

/// Evaluates an expression in which `$file` names a file with this content.
fn evaluate_on(name: &str, content: &[u8], expression: &str) -> String {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join(name);
    std::fs::write(&file, content).unwrap();
    evaluate(&format!("let $file := '{}' return ({expression})", file.display()))
}

#[test]
fn text_is_utf8_unless_it_is_said_otherwise() {
    assert_eq!(evaluate_on("text", b"\xE9\r\n\rb\n", "unparsed-text-lines($file, 'iso-8859-1')"), "é||b");
    assert_eq!(evaluate_on("text", b"\xE9", "unparsed-text($file)"), "FOUT1200");
    assert_eq!(evaluate_on("text", b"\0", "unparsed-text($file)"), "FOUT1190");
}

#[test]
fn a_skolemised_graph_keeps_its_shape_without_blank_nodes() {
    let query = "for $s from { xsparql:skolemiseGraph($file) } where { $s <urn:p> $s } return xsparql:isIRI($s)";
    assert_eq!(evaluate_on("graph.ttl", b"_:a <urn:p> _:a, _:b .", query), "true");
}
