//! The JSONPath Compliance Test Suite, with each document read whole and a member at a time.

use std::num::NonZero;

use serde_json::Value;

use super::suite_folder;
use crate::{Options, Script};

/// The selected values as a JSON array. A sequence has no place for a null.
fn select(document: &Value, path: &str, batch_size: usize) -> crate::Result<Value> {
    let folder = tempfile::tempdir().unwrap();
    let write = |name: &str, text: &str| std::fs::write(folder.path().join(name), text).unwrap();
    write("in.json", &document.to_string());
    write(
        "script.xq",
        "declare variable $path external; serialize(array { xsparql:json-path('in.json', $path) }, map { 'method': 'json' })",
    );
    let script =
        Script::load(folder.path().join("script.xq").to_str().unwrap(), crate::compile::Environment::default())?;
    let options = Options::new().threads(NonZero::<usize>::MIN).variable("path", path).format(crate::Format::Text);
    let (mut sources, mut output) = (options.test_sources(Some(folder.path()))?, Vec::new());
    sources.tables.batch_size = batch_size;
    script.run_with(&options, &sources, &mut output, &mut |_| Ok(()))?;
    Ok(serde_json::from_slice(&output).unwrap())
}

fn are_equal(a: &Value, b: &Value) -> bool {
    match (a, b) {
        (Value::Number(a), Value::Number(b)) => a.as_f64() == b.as_f64(),
        (Value::Array(a), Value::Array(b)) => a.len() == b.len() && a.iter().zip(b).all(|(a, b)| are_equal(a, b)),
        (Value::Object(a), Value::Object(b)) => {
            a.len() == b.len() && a.iter().all(|(key, a)| b.get(key).is_some_and(|b| are_equal(a, b)))
        }
        _ => a == b,
    }
}

#[test]
fn json_path_passes_the_compliance_suite() {
    let Ok(text) = std::fs::read_to_string(suite_folder("jsonpath").join("cts.json")) else {
        assert!(std::env::var_os("CI").is_none(), "the JSONPath suite is missing");
        return eprintln!("skipped: the JSONPath suite is not there");
    };
    let suite: Value = serde_json::from_str(&text).unwrap();
    let tests = suite["tests"].as_array().unwrap();
    let passes = |test: &Value, batch_size| {
        let mut allowed = test["results"].as_array().into_iter().flatten().chain(test.get("result"));
        let without_nulls =
            |values: &Value| values.as_array().unwrap().iter().filter(|value| !value.is_null()).cloned().collect();
        match select(&test["document"], test["selector"].as_str().unwrap(), batch_size) {
            Ok(selected) => allowed.any(|values| are_equal(&selected, &without_nulls(values))),
            Err(error) => test["invalid_selector"] == true && error.message().contains("JSONPath"),
        }
    };
    let failed: Vec<_> =
        tests.iter().filter(|test| !passes(test, 1) || !passes(test, usize::MAX)).map(|test| &test["name"]).collect();
    assert!(failed.is_empty() && !tests.is_empty(), "{} of {} fail: {failed:#?}", failed.len(), tests.len());
}
