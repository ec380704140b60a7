//! Whatever is written reads back as the same quads, in every format.

use oxrdf::{BlankNode, GraphName, Literal, NamedNode, NamedOrBlankNode, Quad, Term};
use oxrdfio::{JsonLdProfileSet, RdfFormat};
use proptest::prelude::*;
use proptest::sample::select;
use xsparql::{Format, Options, Script};

use crate::any_text::{TEXT, fits_xml};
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

const RDF: &str = "http://www.w3.org/1999/02/22-rdf-syntax-ns#";

#[rustfmt::skip]
const RDF_XML_SYNTAX: [&str; 12] = [
    "RDF", "Description", "li", "ID", "about", "nodeID", "resource", "datatype", "parseType", "bagID", "aboutEach",
    "aboutEachPrefix",
];

/// Prefixes that some syntax keeps for itself, or that have the name of a scheme.
const ODD_PREFIXES: &str = "PREFIX : <http://example.org/> PREFIX rdf: <urn:x:> PREFIX urn: <http://example.org/a> \
    PREFIX XMLx: <http://example.org/b#> PREFIX n: <http://www.w3.org/2000/xmlns/> PREFIX q: <http://example.org/?a&b='> \
    PREFIX x: <http://www.w3.org/XML/1998/namespace> PREFIX r: <http://www.w3.org/1999/02/22-rdf-syntax-ns#> ";

fn iri() -> impl Strategy<Value = NamedNode> {
    let namespaces = vec![
        RDF,
        "urn:x:",
        "http://example.org/",
        "http://example.org/b#",
        "http://example.org/?a&b='",
        "http://example.org/a/../",
        "http://www.w3.org/2000/xmlns/",
        "http://www.w3.org/XML/1998/namespace",
        "http://www.w3.org/2001/XMLSchema#",
        "http://www.w3.org/2005/11/its",
    ];
    let words = [
        "type",
        "first",
        "rest",
        "nil",
        "_1",
        "XMLLiteral",
        "JSON",
        "integer",
        "double",
        "boolean",
        "dir",
        "version",
        "xmlns",
        "lang",
    ];
    let local = prop_oneof![4 => "([ab1é_.:@~-]|%C3%A9){0,2}[ab1.]", 3 => select(words.to_vec()).prop_map(String::from), 1 => Just(String::new())];
    prop_oneof![
        20 => (select(namespaces), local).prop_map(|(namespace, local)| format!("{namespace}{local}")),
        1 => select(RDF_XML_SYNTAX.to_vec()).prop_map(|local| format!("{RDF}{local}")),
    ]
    .prop_map(|iri| NamedNode::new(iri).unwrap())
}

fn resource() -> impl Strategy<Value = NamedOrBlankNode> {
    let labels = select(vec!["a", "1", "_31", "1.a", "é", "a-b", "_"]);
    prop_oneof![iri().prop_map(Into::into), labels.prop_map(|label| BlankNode::new(label).unwrap().into())]
}

fn literal() -> impl Strategy<Value = Literal> {
    let usual =
        select(vec!["", " ", "\r\n", " a\t", "01", "1.0", "1e0", "true", "<b>x</b>", "<b a='1'/><", "{ \"a\": 1 }"]);
    let text = || prop_oneof![TEXT, usual.clone().prop_map(String::from)];
    let datatypes = ["XMLLiteral", "JSON", "HTML"].map(|local| NamedNode::new(format!("{RDF}{local}")).unwrap());
    prop_oneof![
        text().prop_map(Literal::from),
        (text(), select(vec!["en", "de-ch-1996"]))
            .prop_map(|(text, tag)| Literal::new_language_tagged_literal(text, tag).unwrap()),
        (text(), prop_oneof![iri(), select(datatypes.to_vec())])
            .prop_map(|(text, datatype)| Literal::new_typed_literal(text, datatype)),
    ]
}

fn quads() -> impl Strategy<Value = Vec<Quad>> {
    let predicate = prop_oneof![2 => iri(), 1 => Just(oxrdf::vocab::rdf::TYPE.into_owned())];
    let object = prop_oneof![resource().prop_map(Term::from), literal().prop_map(Term::from)];
    let graph = prop_oneof![Just(GraphName::DefaultGraph), resource().prop_map(GraphName::from)];
    let about = (resource(), graph, prop::collection::vec((predicate, object), 1..3)).prop_map(
        |(subject, graph, properties)| {
            properties
                .into_iter()
                .map(|(predicate, object)| Quad::new(subject.clone(), predicate, object, graph.clone()))
                .collect()
        },
    );
    prop::collection::vec(about, 0..3).prop_map(|quads: Vec<Vec<_>>| quads.concat())
}

fn fits_rdf_xml(quad: &Quad) -> bool {
    let predicate = quad.predicate.as_str();
    let name = predicate.rsplit(|c: char| !c.is_alphanumeric() && !"_.-".contains(c)).next().unwrap();
    // No prefix may be bound to this namespace, so it takes a letter of the name.
    let name = match predicate.strip_suffix(name) {
        Some("http://www.w3.org/2000/xmlns/") => name.chars().skip(1).collect(),
        _ => name.to_owned(),
    };
    name.contains(|c: char| c.is_alphabetic() || c == '_')
        && !predicate.strip_prefix(RDF).is_some_and(|local| RDF_XML_SYNTAX.contains(&local))
        && !matches!(&quad.object, Term::Literal(literal) if !fits_xml(literal.value()))
}

/// Writes a document of any syntax again.
fn converted(document: &str, format: Format) -> xsparql::Result<String> {
    let script = "construct { ?s ?p ?o } where { ?s ?p ?o }, construct { graph ?g { ?s ?p ?o } } where { graph ?g { ?s ?p ?o } }";
    let mut output = Vec::new();
    let options = Options::new().source("in", document).data("in").format(format);
    Script::compile(script)?.run(&options, &mut output)?;
    Ok(String::from_utf8(output).unwrap())
}

fn written_as_given(quads: &[Quad], format: Format) -> xsparql::Result<String> {
    let script = Script::compile(&format!("{ODD_PREFIXES} declare variable $quads external; $quads"))?;
    let mut output = Vec::new();
    script.run(&Options::new().bind("quads", quads.iter().cloned()).format(format), &mut output)?;
    Ok(String::from_utf8(output).unwrap())
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 400, rng_seed: prop::test_runner::RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn any_graph_survives_every_format(quads in quads()) {
        let triples: Vec<_> = quads.iter().map(|quad| Quad { graph_name: GraphName::DefaultGraph, ..quad.clone() }).collect();
        let json_ld = RdfFormat::JsonLd { profile: JsonLdProfileSet::empty() };
        for (format, syntax, quads) in [
            (Format::NQuads, RdfFormat::NQuads, &quads),
            (Format::TriG, RdfFormat::TriG, &quads),
            (Format::JsonLd, json_ld, &quads),
            (Format::NTriples, RdfFormat::NTriples, &triples),
            (Format::Turtle, RdfFormat::Turtle, &triples),
            (Format::RdfXml, RdfFormat::RdfXml, &triples),
        ] {
            let output = written_as_given(quads, format);
            prop_assert_eq!(output.is_ok(), format != Format::RdfXml || quads.iter().all(fits_rdf_xml), "{:?}", output);
            let output = match output {
                Ok(output) => output,
                Err(error) => {
                    prop_assert!(error.message().starts_with("RDF/XML cannot hold"), "{}", error);
                    continue;
                }
            };
            let expected = dataset(&quads.iter().map(|quad| format!("{quad} .\n")).collect::<String>(), RdfFormat::NQuads).0;
            prop_assert!(format != Format::RdfXml || roxmltree::Document::parse(&output).is_ok(), "{}", output);
            prop_assert!(dataset(&output, syntax).0 == expected, "another parser misreads {}", output);
            prop_assert!(dataset(&converted(&output, Format::NQuads).unwrap(), RdfFormat::NQuads).0 == expected, "{}", output);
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
