use itertools::Itertools;
use oxrdf::QuadRef;
use proptest::prelude::*;
use proptest::sample::select;

use super::*;
use crate::run::{SkippedRecord, Tolerance};
use crate::sources::resolver::Resolver;

const PROLOG: &str = "@prefix e: <urn:e:> . PREFIX base: <urn:base:>\nbase <http://example.org/>\n";

/// Valid statements, full of what looks like the end of one.
const GOOD: [&str; 12] = [
    "e:a e:b e:c.d , 1.5, .5, 1.e3 .",
    "<a.> <#b> <c>.",
    "e:a e:b 'x . <urn:s> <urn:p> 1 . \"', \"} \\\" . {\"@en .",
    "e:a e:b \"\"\"one .\n<urn:s> <urn:p> \"2\" .\n@prefix e: <urn:other:> .\n\\\"\"\" \"\"\" .",
    "e:a e:b '''''', '', \"\" .",
    "e:a # not here . \" {\n  e:b e:c\\. ;\r\n  e:d e:it\\'s, e:no\\#comment .",
    "[ e:b ( 1 2 ) ] e:c [] .",
    "_:x e:b _:y.",
    "base:a\nbase:b base:c .",
    "e:a e:b 'x'@base .",
    "e:a e:b 1.base:c e:d 2 .",
    "e:a a e:C ; .",
];

/// Each is one bad statement.
const BAD: [&str; 11] = [
    "e:x e:y 1, <a b. c>, 2 .",
    "e:x e:y 1 ;\n  unknown:z 2 ;\n  e:w 3 .",
    "e:x e:y \"not closed .",
    "e:x e:y <not-closed .",
    "e:x e:y \"5\" . e:z e:z e:z . tall\" .",
    "e:x e:y [ e:z 1 .",
    "e:x e:y 'x'@toolongforatag .",
    "e:x e:y 1 {| e:z 2 |} .",
    "<< e:x e:y 1 >> e:z 2 .",
    "e:x e:y 1 2 3 .",
    "e:x e:y '\\q' .",
];

/// The quads with their blank nodes numbered as they come, and what was skipped.
fn read_as(text: &str, tolerance: Tolerance) -> Result<(Vec<String>, Vec<SkippedRecord>)> {
    let (resolver, bad_input) = (Resolver::default(), BadInput::new(tolerance));
    let (source, mut quads) = (resolver.locate("g.trig", None)?, Vec::new());
    let emit = &mut |quad: QuadRef<'_>| {
        quads.push(quad.to_string());
        Ok(())
    };
    let mut reading = Reading { resolver: &resolver, source: &source, bad_input: Some(&bad_input), emit };
    read(text.as_bytes(), RdfFormat::TriG, "urn:document", &mut reading)?;
    Ok((renumbered(&quads), bad_input.take_report().records))
}

fn renumbered(quads: &[String]) -> Vec<String> {
    let mut labels = indexmap::IndexSet::new();
    let mut numbered = |word: &str| {
        if word.starts_with("_:") { format!("_:{}", labels.insert_full(word.to_owned()).0) } else { word.to_owned() }
    };
    quads.iter().map(|quad| quad.split(' ').map(&mut numbered).join(" ")).collect()
}

/// Nothing if it has given up.
fn read_in_parts(text: &str) -> Option<Vec<String>> {
    let mut quads = Vec::new();
    let emit = &mut |quad: QuadRef<'_>| {
        quads.push(quad.to_string());
        Ok(())
    };
    parallel::read(text.as_bytes(), RdfFormat::TriG, "urn:document", 3, emit).then(|| renumbered(&quads))
}

#[test]
fn ordinary_turtle_is_read_in_parts() {
    let text = format!("{PROLOG}{}", "_:a e:b [ e:c <d> ] ;\n  e:f 'g' .\n".repeat(100));
    assert_eq!(read_in_parts(&text), Some(read_as(&text, Tolerance::default()).unwrap().0));
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: prop::test_runner::RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn parts_give_the_whole_or_nothing(
        statements in prop::collection::vec(select([&GOOD[..], &GOOD, &GOOD, &GOOD, &[BAD[1], "@prefix e: <urn:f:> .", "@base <b/> .", "e:g {", "}"]].concat()), 0..30),
    ) {
        let text = format!("{PROLOG}{}", statements.join("\n"));
        if let Some(quads) = read_in_parts(&text) {
            prop_assert_eq!(quads, read_as(&text, Tolerance::default()).unwrap().0);
        }
    }

    #[test]
    fn skipping_reads_what_is_left_without_the_bad_statements(
        blocks in prop::collection::vec((
            select(vec!["", "", "{", "e:g {", "GRAPH [] {", "_:g{"]),
            prop::collection::vec(select([&GOOD[..], &GOOD, &BAD].concat()), 0..8),
        ), 0..5),
    ) {
        let document = |keeps: fn(&&&str) -> bool| {
            let block = |(opening, statements): &(&str, Vec<&str>)| {
                format!("{opening}\n{}\n{}", statements.iter().filter(keeps).join("\n"), if opening.is_empty() { "" } else { "}" })
            };
            format!("{PROLOG}{}", blocks.iter().map(block).join("\n"))
        };
        let (quads, skipped) = read_as(&document(|_| true), Tolerance::List).unwrap();
        prop_assert_eq!(quads, read_as(&document(|statement| GOOD.contains(statement)), Tolerance::Stop).unwrap().0);
        let bad = blocks.iter().flat_map(|(_, statements)| statements).copied().filter(|statement| BAD.contains(statement));
        prop_assert_eq!(skipped.iter().map(|record| record.text.as_str()).collect_vec(), bad.collect_vec());
    }

    #[test]
    fn skipping_passes_no_damage_over_in_silence(
        statements in prop::collection::vec(select(GOOD.to_vec()), 1..8),
        separator in select(vec![" ", "\n", "\r", ""]),
        (place, damage) in (any::<prop::sample::Index>(), select(vec!["", " ", "\"", "'''", "<", ">", ".", "{", "}", "#", "\\", "\n", "é"])),
    ) {
        let mut text = format!("{PROLOG}{}", statements.join(separator));
        text.insert_str(place.index(text.len() + 1), damage);
        match (read_as(&text, Tolerance::Stop), read_as(&text, Tolerance::List)) {
            (Ok((expected, _)), skipping) => {
                let (quads, skipped) = skipping.unwrap();
                prop_assert!(quads == expected && skipped.is_empty(), "{}\n{:?}", text, skipped);
            }
            (Err(_), Ok((_, skipped))) => prop_assert!(!skipped.is_empty(), "{}", text),
            (Err(_), Err(error)) => prop_assert!(error.help().is_some_and(|help| help.contains("cannot be skipped")), "{}", error),
        }
    }
}
