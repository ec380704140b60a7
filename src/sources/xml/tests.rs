use proptest::prelude::*;

use super::*;
use crate::fuzzing::{outline, parse_in_batches, xml_scanner};
use crate::model::Axis;

fn content() -> impl Strategy<Value = String> {
    let leaves = [
        "text",
        "\n",
        "\r\n",
        "é東",
        "&amp;",
        "&e;",
        "&m;",
        "<!-- <a> -->",
        "<!--> </a>-->",
        "<![CDATA[</a><a>]]>",
        "<?pi <a> ?>",
        "<a/>",
        "<xml:a p:xmlns='urn:x'><![CDATA[<xml:a>]]></xml:a >",
        "<p:a k='>' />",
        " > ",
    ];
    let tags = ["a", "a\nk=\"/>\"", "p:b", "b xmlns='urn:d'", "b xmlns=''", "p:a xmlns:p='urn:q' p:k='\"'"];
    prop::sample::select(leaves.to_vec()).prop_map(String::from).prop_recursive(5, 60, 6, move |inner| {
        (prop::sample::select(tags.to_vec()), prop::collection::vec(inner, 0..6)).prop_map(|(tag, children)| {
            format!("<{tag}>{}</{}>", children.concat(), tag.split_whitespace().next().unwrap())
        })
    })
}

#[rustfmt::skip]
const EDITS: &[&str] = &[
    "", " ", "\n", "\t", "<", ">", "/", "'", "\"", "=", ":", "-", "--", "]]>", "&", "&#13;", "&#10;", "&#x9;", "&#0;", "&lt;",
    "\u{1}", "\u{FFFF}", "é", "1", " k='1'", " p:k='&#13;&#10; \n&amp;'", " q:k='1' xmlns:q='urn:p'", " xml:id=' i '",
    " xml:lang='en'", " xmlns:p='urn:p'", " xmlns:p=''", " xmlns='urn:d'", " xmlns:xml='urn:x'", "<c>x</c>", "<c/>", "<r/>",
];

const PROLOG: &str = "<?xml version='1.0'?><!--a--><!DOCTYPE r [\n<!-- ]> --><!ENTITY e ']>'>\
                      <!ENTITY m '<i/>'><!ATTLIST a unit CDATA 'kg'>]>\n<r xmlns:p='urn:p'>";

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: prop::test_runner::RngSeed::Fixed(1), ..ProptestConfig::default() })]

    #[test]
    fn batches_add_up_to_the_whole(parts in prop::collection::vec(content(), 1..30), size in 1..200_usize) {
        let text = format!("{PROLOG}{}</r><!--z-->", parts.concat());
        let whole = parse_in_batches(text.as_bytes(), usize::MAX).unwrap();
        prop_assert_eq!(outline(&parse_in_batches(text.as_bytes(), size).unwrap()), outline(&whole));
    }

    #[test]
    fn the_scanner_agrees_with_roxmltree(
        parts in prop::collection::vec(content(), 1..12),
        edits in prop::collection::vec((any::<prop::sample::Index>(), prop::sample::select(EDITS), 0..3_usize), 0..3),
        settings in any::<[u8; 2]>(),
    ) {
        // The scanner gives up on these at once, and would then be left untested.
        let unusual = ["&e;", "&m;", "<?pi <a> ?>", "xml:", " p:xmlns='urn:x'"];
        let content = unusual.iter().fold(parts.concat(), |text, part| text.replace(part, ""));
        let mut text = format!("<?xml version='1.0'?>\n<!--a--><r xmlns:p='urn:p'>{content}</r>\n");
        for (place, edit, removed) in edits {
            let at = text.floor_char_boundary(place.index(text.len()));
            text.replace_range(at..text.floor_char_boundary(at + removed), edit);
        }
        xml_scanner(&[&settings, text.as_bytes()].concat());
    }

    #[test]
    fn a_fault_keeps_its_line(parts in prop::collection::vec(content(), 1..30), size in 1..200_usize) {
        let before = format!("{PROLOG}{}", parts.concat());
        let text = format!("{before}<a></b>\n</r>");
        let error = parse_in_batches(text.as_bytes(), size).unwrap_err();
        let place = format!("in.xml:{}:", before.matches('\n').count() + 1);
        prop_assert!(error.message().starts_with(&place), "{}", error);
    }
}

#[test]
fn a_harmless_fault_gets_one_warning_wherever_the_batches_end() {
    let text = format!("<r>\n<a/>\n<b\nxmlns:p=''>{}</b></r>", "<c xmlns:q=''/>\n<?p:i?>".repeat(30));
    for size in 1..100 {
        let run = std::sync::Arc::default();
        let splitter = Splitter::new(Decoder::new(text.as_bytes(), "in.xml", Content::Xml, None), Records::None, None);
        parse(splitter.with_warnings(&run).with_batch_size(size), Origin::default(), 1 + size % 3).unwrap();
        let warnings = run.warnings.take();
        assert!(
            matches!(&warnings[..], [a, b] if a.starts_with("in.xml:3:") && b.starts_with("in.xml:5:")),
            "{warnings:?}"
        );
    }
}

#[test]
fn a_deep_content_model_takes_no_stack() {
    let text = format!("<!DOCTYPE a [<!ELEMENT a {}b{}>]><a>x</a>", "(".repeat(200_000), ")".repeat(200_000));
    assert_eq!(parse_in_batches(text.as_bytes(), 100).unwrap().string_value(), "x");
}

#[test]
fn records_are_never_cut() {
    let text = format!("<r><g>{}</g></r>", "<x:rec xmlns:x='urn:x'><v/><rec><v/></rec></x:rec>".repeat(20));
    let records = Records::Matching { depth: None, local_names: vec!["rec".into()] };
    let batches: Vec<_> = Splitter::new(Decoder::new(text.as_bytes(), "in.xml", Content::Xml, None), records, None)
        .with_batch_size(1)
        .between_records()
        .collect();
    assert!(batches.len() >= 20);
    for batch in batches {
        let tree = to_tree(batch.unwrap(), Origin::default()).unwrap();
        for record in tree.axis(Axis::Descendant).filter(|node| node.name().unwrap().is("urn:x", "rec")) {
            assert_eq!(record.axis(Axis::Descendant).count(), 3);
        }
    }
}

#[test]
fn encodings_are_detected_and_checked() {
    let value = |bytes: &[u8]| parse_in_batches(bytes, 100).map(|root| root.string_value().to_owned());
    let utf16: Vec<u8> = "\u{FEFF}<a>Zoë</a>".encode_utf16().flat_map(u16::to_be_bytes).collect();
    assert_eq!(value(&utf16).unwrap(), "Zoë");
    assert_eq!(value(&utf16[2..]).unwrap(), "Zoë");
    assert_eq!(value(b"<?xml version='1.0' encoding='ISO-8859-1'?><a>Zo\xEB</a>").unwrap(), "Zoë");
    let error = value(b"<a>\n\nZo\xEB</a>").unwrap_err();
    assert!(error.message().starts_with("in.xml:3:") && error.message().contains("encoding"), "{error}");
}

#[test]
fn a_truncated_document_is_an_error_at_its_end() {
    let error = parse_in_batches(b"<r>\n<a/>\n<a>\n<b", 1).unwrap_err();
    assert!(error.message().starts_with("in.xml:4:"), "{error}");
}
