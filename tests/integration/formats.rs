//! Whatever is written reads back as the same quads, in every format.

use oxrdfio::{JsonLdProfileSet, RdfFormat};
use proptest::prelude::*;
use xsparql::{Format, Options, Script};

use crate::support::{PREFIXES, dataset};

fn written(script: &Script, text: &str, format: Format) -> xsparql::Result<String> {
    let mut output = Vec::new();
    script.run(&Options::new().variable("text", text).format(format), &mut output)?;
    Ok(String::from_utf8(output).unwrap())
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: prop::test_runner::RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn any_text_survives_every_format(text in r#"([ -~]|[ "'\\<>&.\n\r\t]|\PC|\p{Cc}|\]\]>|"\^\^<){0,12}|[+-]?[0-9]{0,2}\.?[0-9]?"#) {
        let script = Script::compile(&format!("{PREFIXES}declare variable $text external; construct {{
            ex:{{'s' || $text}} ex:p $text, {{$text}}@en, {{$text}}^^ex:t, {{$text}}^^xsd:decimal, ex:{{$text}}, _:k{{$text}} }}")).unwrap();
        let expected = dataset(&written(&script, &text, Format::NTriples).unwrap(), RdfFormat::NTriples);
        let plain = oxrdf::Literal::new_simple_literal(&text);
        prop_assert_eq!(expected.0.quads_for_object(&plain).count(), 1);
        let json_ld = RdfFormat::JsonLd { profile: JsonLdProfileSet::empty() };
        let in_a_graph = Script::compile(&format!("{PREFIXES}declare variable $text external;
            construct {{ graph ex:{{'g' || $text}} {{ ex:s ex:p $text }} }}")).unwrap();
        for (format, syntax) in [(Format::NQuads, RdfFormat::NQuads), (Format::TriG, RdfFormat::TriG), (Format::JsonLd, json_ld)] {
            let (quads, count) = dataset(&written(&in_a_graph, &text, format).unwrap(), syntax);
            prop_assert!(count == 1 && quads.quads_for_object(&plain).any(|quad| quad.graph_name.is_named_node()));
        }
        for (format, syntax) in [(Format::Turtle, RdfFormat::Turtle), (Format::JsonLd, json_ld), (Format::RdfXml, RdfFormat::RdfXml)] {
            match written(&script, &text, format) {
                Ok(output) => {
                    prop_assert!(dataset(&output, syntax) == expected, "{}", output);
                    if format == Format::RdfXml {
                        let document = roxmltree::Document::parse(&output).unwrap();
                        prop_assert!(text.is_empty() || document.descendants().any(|node| node.text() == Some(&text)), "{}", output);
                    }
                }
                Err(error) => prop_assert!(error.message().starts_with("RDF/XML cannot hold the character"), "{}", error),
            }
        }
    }
}

#[test]
fn an_empty_graph_parses_in_every_format() {
    let script = Script::compile("()").unwrap();
    let json_ld = RdfFormat::JsonLd { profile: JsonLdProfileSet::empty() };
    for (format, syntax) in
        [(Format::TriG, RdfFormat::TriG), (Format::JsonLd, json_ld), (Format::RdfXml, RdfFormat::RdfXml)]
    {
        assert_eq!(dataset(&written(&script, "", format).unwrap(), syntax).1, 0);
    }
}

#[test]
fn named_graphs_survive_a_long_output() {
    let text = format!(
        "{PREFIXES}for $i in 1 to 9000 construct {{ ex:s ex:p $i . graph ex:{{$i mod 3}} {{ ex:s foaf:{{$i idiv 8500}} $i }} }}"
    );
    let script = Script::compile(&text).unwrap();
    let expected = dataset(&written(&script, "", Format::NQuads).unwrap(), RdfFormat::NQuads);
    assert_eq!(expected.1, 18_000);
    assert!(dataset(&written(&script, "", Format::TriG).unwrap(), RdfFormat::TriG) == expected);
}

#[test]
fn rdf_xml_refuses_a_predicate_that_it_cannot_write() {
    let script = Script::compile(&format!("{PREFIXES}construct {{ ex:s ex:12 1 }}")).unwrap();
    assert!(written(&script, "", Format::RdfXml).unwrap_err().message().contains("does not end in an XML name"));
}
