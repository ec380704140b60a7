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
