use std::collections::HashSet;

use oxrdf::Dataset;
use oxrdf::dataset::CanonicalizationAlgorithm;
use oxrdfio::{RdfFormat, RdfParser};
use proptest::prelude::*;
use proptest::sample::select;

use super::*;
use crate::model::Origin;
use crate::run::Tolerance;
use crate::sources::encoding::{Content, Decoder};
use crate::sources::xml::{Records, Splitter};

const BASE: &str = "http://example.org/folder/file";

fn document(content: &str) -> String {
    format!("<rdf:RDF xmlns:rdf='{}' xmlns:e='urn:e:'>{content}</rdf:RDF>", namespace::RDF)
}

fn read_in_batches(text: &str, size: usize, run: &Arc<RunState>) -> Result<Vec<Quad>> {
    let reader: Box<dyn std::io::Read + Send> = Box::new(std::io::Cursor::new(text.to_owned()));
    let batches = Splitter::new(Decoder::new(reader, "g.rdf", Content::Xml, None), Records::None, None);
    let mut quads = Vec::new();
    let mut keep = |quad: QuadRef<'_>| {
        quads.push(quad.into_owned());
        Ok(())
    };
    read(batches.with_batch_size(size), BASE, 1 + size % 2, run, Some(&run.bad_input), &mut keep)?;
    Ok(quads)
}

fn canonical(quads: impl IntoIterator<Item = Quad>) -> Dataset {
    let mut dataset = Dataset::from_iter(quads);
    dataset.canonicalize(CanonicalizationAlgorithm::Unstable);
    dataset
}

/// Node elements, from the part of the grammar that oxigraph's parser reads rightly. `ID` stands for a fresh name.
fn node(more_subjects: &'static [&'static str]) -> impl Strategy<Value = String> {
    let scopes = ["", "", " xml:lang='en-GB'", " xml:lang='de'", " xml:base='http://example.com/a/b?q#f'"];
    let subjects = ["", " rdf:about='a'", " rdf:about=''", " rdf:about='../é#x'", " rdf:nodeID='n'", " rdf:ID='{ID}'"];
    let names = select(vec!["rdf:Description", "e:C", "rdf:Seq"]);
    let tag = (
        names,
        select([&subjects, more_subjects].concat()),
        select(vec!["", " e:a='1&amp;'", " rdf:type='T' e:b=''"]),
        select(scopes.to_vec()),
    )
        .prop_map(|(name, subject, properties, scope)| (name, [subject, properties, scope].concat()));
    let leaf = tag.clone().prop_map(|(name, attributes)| format!("<{name}{attributes}/>"));
    leaf.prop_recursive(4, 25, 4, move |inner| {
        let simple =
            [">", "> a\n&lt;", " rdf:datatype='#t'>01", " rdf:resource='o'>", " rdf:nodeID='n' e:c='2'>", " e:d='3'>"];
        let content = prop_oneof![
            select(simple.to_vec()).prop_map(String::from),
            inner.clone().prop_map(|node| format!(">\n{node} ")),
            prop::collection::vec(inner.clone(), 0..3)
                .prop_map(|nodes| format!(" rdf:parseType='Collection'>{}", nodes.concat())),
            inner.prop_map(|node| format!(" rdf:parseType='Resource'><rdf:li>{node}</rdf:li><rdf:li>x</rdf:li>")),
        ];
        let property = (
            select(vec!["e:p", "e:q", "rdf:li"]),
            select(vec!["", "", " rdf:ID='{ID}'"]),
            select(scopes.to_vec()),
            content,
        )
            .prop_map(|(name, id, scope, content)| format!("<{name}{id}{scope}{content}</{name}>\n"));
        (tag.clone(), prop::collection::vec(property, 0..4)).prop_map(|((name, attributes), properties)| {
            format!("<{name}{attributes}>{}</{name}>", properties.concat())
        })
    })
}

fn with_fresh_names(text: &str) -> String {
    text.split("{ID}")
        .enumerate()
        .map(|(n, part)| if n == 0 { part.to_owned() } else { format!("i{n}{part}") })
        .collect()
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: prop::test_runner::RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn batches_and_elements_give_what_another_parser_does(nodes in prop::collection::vec(node(&[]), 0..4), size in 1..300_usize) {
        let (text, run) = (with_fresh_names(&document(&nodes.concat())), Arc::default());
        let parser = RdfParser::from_format(RdfFormat::RdfXml).with_base_iri(BASE).unwrap();
        let expected = canonical(parser.for_slice(&text).map(Result::unwrap));
        let whole = read_in_batches(&text, usize::MAX, &run).unwrap();
        prop_assert_eq!(&read_in_batches(&text, size, &run).unwrap(), &whole);
        let tree = xml::parse_text(&text, "g.rdf", Origin { base_uri: Some(BASE.into()), ..Origin::default() }).unwrap();
        let of_tree = quads_of_node(&tree, false, &run).unwrap().into_iter().map(Arc::unwrap_or_clone);
        prop_assert!(canonical(whole) == expected && canonical(of_tree) == expected, "{}", text);
        prop_assert_eq!(run.warnings.take(), [""; 0]);
    }

    #[test]
    fn a_bad_iri_costs_just_the_statements_that_have_it(nodes in prop::collection::vec(node(&[" rdf:about='urn:x y'"]), 0..4), size in 1..300_usize) {
        let text = with_fresh_names(&document(&nodes.concat()));
        let mended = read_in_batches(&text.replace("urn:x y", "urn:mended"), size, &Arc::default()).unwrap();
        let (lost, kept): (Vec<_>, Vec<_>) = mended.into_iter().partition(|quad| quad.to_string().contains("urn:mended"));
        let run = Arc::new(RunState::new(Default::default(), Tolerance::List));
        prop_assert_eq!(read_in_batches(&text, size, &run).unwrap(), kept);
        prop_assert_eq!(run.bad_input.take_report().records.len(), lost.len());
    }
}

#[test]
fn the_deepest_document_takes_no_stack() {
    let nested = document(&format!("{}{}", "<e:C><e:p>".repeat(4999), "</e:p></e:C>".repeat(4999)));
    let quads = read_in_batches(&nested, 1000, &Arc::default()).unwrap();
    assert_eq!(quads.iter().collect::<HashSet<_>>().len(), 2 * 4999);
}

#[test]
fn an_xml_literal_is_the_same_wherever_the_batches_end() {
    let content = "<e:b xmlns='urn:d' z='1'>\n<i e:k='&#9;'><e:c></e:c></i><!--c--></e:b> <u xmlns=''/>".repeat(9);
    let text = document(&format!("<e:C><e:p rdf:parseType='Literal'>{content}</e:p></e:C>"));
    let expected =
        "<e:b xmlns:e=\"urn:e:\" z=\"1\">\n<i xmlns=\"urn:d\" e:k=\"&#x9;\"><e:c></e:c></i><!--c--></e:b> <u></u>";
    for size in 1..200 {
        let quads = read_in_batches(&text, size, &Arc::default()).unwrap();
        assert_eq!(crate::model::term::string_value(&quads[1].object), expected.repeat(9));
    }
}
