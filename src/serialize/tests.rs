use super::*;
use crate::model::{Array, Atomic, Map, Origin, StaticContext};
use crate::sources::xml::parse_text;

fn parameters(options: &[(&str, &str)]) -> Parameters {
    let mut parameters = Parameters::default();
    for (name, value) in options {
        parameters.set(name, value, &StaticContext::default()).unwrap();
    }
    parameters
}

/// The text, or the code of the error.
fn written(items: impl Into<Sequence>, options: &[(&str, &str)]) -> String {
    to_string(&items.into(), &parameters(options)).unwrap_or_else(|error| error.code().to_owned())
}

fn xml(text: &str) -> Item {
    parse_text(text, "test", Origin::default()).unwrap().into()
}

#[test]
fn markup_survives_a_round_trip() {
    let text =
        r#"<p:a xmlns:p="urn:p" b="&quot;&#xA;"><c xmlns="urn:c"><d xmlns=""/></c>&lt;&#xD;<!--e--><?f g?></p:a>"#;
    assert_eq!(written(xml(text), &[]), text);
}

#[test]
fn only_adjacent_atomics_are_set_apart() {
    let items = vec![1i64.into(), "b".into(), xml("<c/>"), Array::from(vec![Sequence::integers(4, 2)]).into()];
    assert_eq!(written(items.clone(), &[]), "1 b<c/>4 5");
    assert_eq!(written(items, &[("item-separator", "|")]), "1|b|<c/>|4|5");
}

#[test]
fn indentation_spares_content_that_turns_out_to_be_mixed() {
    let text = written(xml("<a> <b><c><d/></c>late</b><e><f/></e></a>"), &[("indent", "yes")]);
    assert_eq!(text, "<a>\n  <b><c><d/></c>late</b>\n  <e>\n    <f/>\n  </e>\n</a>");
}

#[test]
fn what_cannot_be_written_is_refused() {
    assert_eq!(written("a\u{1}", &[]), "SERE0006");
    assert_eq!(written(Map::default(), &[]), "SENR0001");
    assert_eq!(written(vec![xml("<a/>"), xml("<b/>")], &[("standalone", "yes")]), "SEPM0004");
    assert_eq!(written(f64::NAN, &[("method", "json")]), "SERE0020");
}

#[test]
fn references_stand_for_what_the_encoding_lacks() {
    let options = parameters(&[("encoding", "ISO-8859-1"), ("cdata-section-elements", "a")]);
    let mut serializer = Serializer::new(&options, Vec::new()).unwrap();
    serializer.item(&xml("<a>é€</a>")).unwrap();
    let expected = b"<?xml version=\"1.0\" encoding=\"ISO-8859-1\"?><a><![CDATA[\xE9]]>&#x20AC;</a>";
    assert_eq!(serializer.finish().unwrap(), expected);
}

#[test]
fn html_follows_its_own_syntax() {
    let page = xml(r#"<html><head><script>a&amp;b</script></head><input checked="checked" src="é"/><p/></html>"#);
    let expected = concat!(
        r#"<!DOCTYPE html><html><head><meta http-equiv="Content-Type" content="text/html; charset=UTF-8">"#,
        r#"<script>a&b</script></head><input checked src="%C3%A9"><p></p></html>"#
    );
    assert_eq!(written(page, &[("method", "html")]), expected);
}

#[test]
fn maps_and_arrays_have_json_and_adaptive_forms() {
    let members = Array::from(vec![Sequence::from(1.0), Sequence::EMPTY, xml("<b/>").into()]);
    let map = Map::from_iter([(Atomic::string("\""), Sequence::from(members))]);
    assert_eq!(written(map.clone(), &[("method", "json")]), r#"{"\"":[1,null,"<b\/>"]}"#);
    assert_eq!(written(map, &[("method", "adaptive")]), r#"map{"""":[1.0e0,(),<b/>]}"#);
}
