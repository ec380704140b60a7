//! Runs the logic programs that `explain --as datalog` prints.

use std::collections::BTreeSet;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};

use itertools::Itertools;

use crate::support::Folder;

/// The arguments of an atom. Terms are as in N-Triples, but for bare integers, and `null` is empty.
pub type Row = Vec<String>;

pub fn is_installed() -> bool {
    let is_installed = std::process::Command::new("clingo").arg("--version").output().is_ok();
    assert!(is_installed || std::env::var_os("CI").is_none(), "clingo is not installed");
    is_installed
}

fn run(folder: &Folder, program: &str, options: &[&str]) -> String {
    let output = folder.write("program.lp", program).command_for("clingo").args(options).arg("program.lp").output();
    let output = output.unwrap();
    assert!(!String::from_utf8_lossy(&output.stderr).contains("error"), "{output:?}");
    String::from_utf8(output.stdout).unwrap()
}

/// The atoms that each answer set shows.
pub fn answer_sets(folder: &Folder, program: &str) -> Vec<Vec<Row>> {
    let report: serde_json::Value = serde_json::from_str(&run(folder, program, &["0", "--outf=2"])).unwrap();
    assert_ne!(report["Result"], "UNKNOWN");
    let witnesses = report["Call"][0]["Witnesses"].as_array().into_iter().flatten();
    let rows =
        |set: &serde_json::Value| set.as_array().unwrap().iter().map(|atom| row(atom.as_str().unwrap())).collect();
    witnesses.map(|set| rows(&set["Value"])).collect()
}

/// The `answer` atoms that are true in the well-founded model, and the number of those that are undefined. They are
/// found by the alternating fixpoint of the program as clingo grounds it.
pub fn well_founded(folder: &Folder, program: &str) -> (Vec<Row>, usize) {
    let ground = run(folder, program, &["--text"]);
    let rules = ground.lines().filter(|line| !line.starts_with('#')).map(|line| {
        let line = line.strip_suffix('.').unwrap();
        line.split_once(":-").map_or((line, Vec::new()), |(head, body)| (head, split(body)))
    });
    let rules = rules.collect_vec();
    let least_model = |assumed: &BTreeSet<&str>| {
        let mut model = BTreeSet::new();
        loop {
            let holds =
                |part: &&str| part.strip_prefix("not ").map_or(model.contains(part), |it| !assumed.contains(it));
            let next = rules.iter().filter(|(_, body)| body.iter().all(holds)).map(|(head, _)| *head).collect();
            if next == model {
                return model;
            }
            model = next;
        }
    };
    let mut sure = BTreeSet::new();
    loop {
        let possible = least_model(&sure);
        let next = least_model(&possible);
        if next == sure {
            let is_answer = |atom: &&&str| atom.starts_with("answer(");
            let undefined = possible.difference(&sure).filter(is_answer).count();
            return (sure.iter().filter(is_answer).map(|atom| row(atom)).collect(), undefined);
        }
        sure = next;
    }
}

/// At the commas outside parentheses and strings.
fn split(list: &str) -> Vec<&str> {
    let (mut depth, mut is_quoted) = (0, false);
    let parts = list.split(|character| {
        match character {
            '"' => is_quoted = !is_quoted,
            '(' if !is_quoted => depth += 1,
            ')' if !is_quoted => depth -= 1,
            _ => {}
        }
        character == ',' && depth == 0 && !is_quoted
    });
    parts.collect()
}

fn row(atom: &str) -> Row {
    let (name, arguments) = parts(atom);
    let term = |term| match parts(term) {
        ("iri", iri) => format!("<{}>", iri.trim_matches('"')),
        ("string", text) => text.to_owned(),
        ("blank", label) => format!("_:b{}", BuildHasherDefault::<DefaultHasher>::new().hash_one(label)),
        ("literal", literal) => split(literal).into_iter().collect_tuple().map(typed).unwrap(),
        ("null", _) => String::new(),
        (integer, _) => integer.to_owned(),
    };
    let mut arguments = split(arguments);
    // The last only tells equal solutions apart.
    arguments.truncate(arguments.len() - usize::from(name == "answer"));
    arguments.into_iter().map(term).collect()
}

fn typed((text, datatype): (&str, &str)) -> String {
    format!("{text}^^<{}>", datatype.trim_matches('"'))
}

fn parts(term: &str) -> (&str, &str) {
    term.strip_suffix(')').and_then(|term| term.split_once('(')).unwrap_or((term, ""))
}
