use super::*;
use crate::serialize::{Method, Parameters, to_string};

fn reread(text: &str, duplicates: Duplicates) -> Result<String> {
    let mut parameters = Parameters::default();
    parameters.method = Method::Json;
    to_string(&to_items::parse(Parser::new(text), duplicates, &mut Decoder::Replacing, standard_number)?, &parameters)
}

#[test]
fn duplicate_keys_follow_the_option() {
    let text = r#"{"a": [1e1, null], "\u0061": {"b": [true]}, "c": "\uD834\uDD1E\uD834"}"#;
    assert_eq!(reread(text, Duplicates::UseFirst).unwrap(), "{\"a\":[10,null],\"c\":\"𝄞\u{FFFD}\"}");
    assert!(reread(text, Duplicates::Accept).unwrap().starts_with(r#"{"a":{"b":[true]},"#));
    assert_eq!(reread(text, Duplicates::Reject).unwrap_err().code(), "FOJS0003");
}

#[test]
fn errors_name_their_place() {
    for text in ["", "[1,]", "01", "1.", "{\"a\" 1}", "\"\\x\"", "\"\n\"", "[1] 2", "tru"] {
        assert_eq!(reread(text, Duplicates::Accept).unwrap_err().code(), "FOJS0001", "{text}");
    }
    assert!(reread("[\n \"é\" 2]", Duplicates::Accept).unwrap_err().message().starts_with("line 2, column 6"));
}

#[test]
fn the_standard_vocabulary_leads_back_to_json() {
    let text = r#"{"a\\":[1.5,"\u0000\n\"",null,{}],"":false}"#;
    let tree = to_xml::standard(text, Duplicates::Reject, &mut Decoder::Escaping, Origin::default()).unwrap();
    assert_eq!(from_xml::convert(&tree, false).unwrap(), text);
}

#[test]
fn keys_that_are_no_names_are_kept_in_an_attribute() {
    let tree = to_xml::keyed(r#"{"a": [1, {"b": null}], "2 c": "d"}"#, Origin::default()).unwrap();
    let expected = concat!(
        "<jsonObject><a><arrayElement>1</arrayElement><arrayElement><b/></arrayElement></a>",
        r#"<_2_c key="2 c">d</_2_c></jsonObject>"#
    );
    assert_eq!(to_string(&tree.into(), &Parameters::default()).unwrap(), expected);
}
