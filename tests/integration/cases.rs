//! The cases in `tests/cases`: a script, its inputs, and what must come out.

use std::collections::BTreeMap;
use std::path::Path;

use itertools::Itertools;
use oxrdfio::RdfFormat;
use regex::{Captures, Regex};
use serde::Deserialize;

use crate::clingo;
use crate::databases::fixture::{Engine, Fixture};
use crate::support::{Folder, PREFIXES, dataset, encoded, project};

#[derive(Deserialize)]
struct Cases {
    case: Vec<Case>,
}

#[derive(Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Case {
    name: String,
    /// Saved as `main.xsparql`.
    script: Option<String>,
    /// In place of `run main.xsparql`.
    command: Option<Vec<String>>,
    args: Vec<String>,
    /// A second command, which finds the output of the first in the file `previous`.
    then: Option<Vec<String>>,
    files: BTreeMap<String, String>,
    /// The encodings of those that are not plain UTF-8, by Python's names.
    encode: BTreeMap<String, String>,
    /// Piped to the command.
    stdin: String,
    /// Builds the database.
    sql: Option<String>,
    /// The same on a server. `{database}` is the name of the database.
    postgres: Option<String>,
    mysql: Option<String>,
    /// Appended to the address of that database.
    url: String,
    /// Quads, once each. They may use `ex:`, `foaf:`, `rdf:`, `rdfs:`, `xsd:`, `a`, and bare integers and booleans.
    rdf: Option<String>,
    xml: Option<String>,
    text: Option<String>,
    /// Rows of TSV, in any order.
    rows: Option<Vec<String>>,
    /// Whether clingo must find the same `rdf` or `rows` by the program that `explain` prints.
    in_clingo: bool,
    /// Status 1, and these words on standard error.
    error: Option<Vec<String>>,
    /// Without it, a run that succeeds must leave standard error empty.
    warns: Vec<String>,
    /// On standard output.
    contains: Vec<String>,
    /// On neither stream.
    never: Vec<String>,
    /// A case that fails must succeed with this text replaced by that.
    mended: Option<(String, String)>,
}

impl Case {
    fn check(&self) {
        if let Some((old, new)) = &self.mended {
            let files = self.files.iter().map(|(name, text)| (name.clone(), text.replace(old, new))).collect();
            let script = self.script.as_ref().map(|script| script.replace(old, new));
            Self { script, files, error: None, mended: None, ..self.clone() }.check();
        }
        let folder = Folder::new();
        let mut arguments = self.prepare(&folder);
        let server = [(Engine::Postgres, &self.postgres), (Engine::MySql, &self.mysql)];
        let database = match server.into_iter().find_map(|(engine, sql)| Some(Fixture::new(engine, sql.as_ref()?))) {
            Some(None) => return,
            found => found.flatten(),
        };
        arguments.extend(database.iter().map(|database| format!("--db={}{}", database.address, self.url)));
        if let Some(next) = &self.then {
            folder.write("previous", folder.run(&std::mem::replace(&mut arguments, next.clone())).output());
        }
        let formats = [(self.rdf.is_some(), "nquads"), (self.text.is_some(), "text"), (self.rows.is_some(), "tsv")];
        arguments
            .extend(formats.iter().filter(|(is_wanted, _)| *is_wanted).map(|(_, format)| format!("--format={format}")));
        let outcome = folder.run_with_input(&arguments, &self.stdin);
        let (stdout, stderr) = (outcome.stdout.as_str(), outcome.stderr.as_str());
        assert_eq!(outcome.status, Some(self.error.is_some().into()), "{stderr}");
        let wanted = self.error.iter().flatten().chain(&self.warns).collect_vec();
        assert!(wanted.iter().all(|words| stderr.contains(*words)), "{wanted:?} not in {stderr}");
        assert!(self.error.is_some() || !wanted.is_empty() || stderr.is_empty(), "{stderr}");
        assert!(self.contains.iter().all(|words| stdout.contains(words)), "{:?} not in {stdout}", self.contains);
        assert!(!self.never.iter().any(|words| stdout.contains(words) || stderr.contains(words)), "{stdout}{stderr}");
        self.check_result(stdout);
        if self.in_clingo && clingo::is_installed() {
            let explain = ["explain", "--as=datalog", "main.xsparql"].map(String::from);
            let program = folder.run(&[&explain, &self.args[..]].concat()).output();
            let rows = clingo::answer_sets(&folder, &program).into_iter().exactly_one().ok().unwrap().into_iter();
            self.check_result(&match self.rdf {
                Some(_) => rows.map(|row| expand(&row.join(" ")) + " .\n").collect(),
                None => rows.fold("\n".to_owned(), |text, row| text + &row.join("\t") + "\n"),
            });
        }
    }

    fn check_result(&self, stdout: &str) {
        if let Some(quads) = &self.rdf {
            let expected: String = quads.lines().map(|line| expand(line) + " .\n").collect();
            assert!(dataset(stdout, RdfFormat::NQuads) == dataset(&expected, RdfFormat::NQuads), "got\n{stdout}");
        }
        if let Some(expected) = self.xml.as_ref().or(self.text.as_ref()) {
            assert_eq!(stdout.trim(), expected.trim());
        }
        if let Some(rows) = &self.rows {
            let cells = |row: &str| row.split('\t').map(expand).collect_vec();
            let expected = rows.iter().map(|row| cells(row)).sorted().collect_vec();
            assert_eq!(stdout.lines().skip(1).map(cells).sorted().collect_vec(), expected);
        }
    }

    /// Writes the inputs, and gives the arguments.
    fn prepare(&self, folder: &Folder) -> Vec<String> {
        let script = self.script.iter().map(|script| ("main.xsparql", script));
        for (name, text) in self.files.iter().map(|(name, text)| (name.as_str(), text)).chain(script) {
            let takes_prefixes =
                [".xsparql", ".ttl", ".xttl", ".rq", ".rules"].iter().any(|extension| name.ends_with(extension));
            let text = format!("{}{text}", if takes_prefixes { PREFIXES } else { "" });
            folder.write(name, encoded(&text, self.encode.get(name).map_or("utf-8", String::as_str)));
        }
        let mut arguments = self.command.clone().unwrap_or_else(|| vec!["run".into(), "main.xsparql".into()]);
        arguments.extend(self.args.iter().cloned());
        if let Some(sql) = &self.sql {
            rusqlite::Connection::open(folder.path("test.db")).unwrap().execute_batch(sql).unwrap();
            arguments.push("--db=test.db".into());
        }
        arguments
    }
}

/// Writes out the abbreviations in a line of expected quads.
fn expand(line: &str) -> String {
    let term = Regex::new(r#"("(?:[^"\\]|\\.)*"(?:\^\^)?)?(\S*)"#).unwrap();
    let namespace = |prefix: &str| match prefix {
        "ex" => Some("http://example.org/"),
        "foaf" => Some("http://xmlns.com/foaf/0.1/"),
        "rdf" => Some("http://www.w3.org/1999/02/22-rdf-syntax-ns#"),
        "rdfs" => Some("http://www.w3.org/2000/01/rdf-schema#"),
        "xsd" => Some("http://www.w3.org/2001/XMLSchema#"),
        _ => None,
    };
    let written_out = |parts: &Captures| {
        let (text, name) = match (parts.get(1).map_or("", |text| text.as_str()), &parts[2]) {
            ("", "a") => (String::new(), "rdf:type"),
            ("", word @ ("true" | "false")) => (format!("\"{word}\"^^"), "xsd:boolean"),
            ("", digits) if digits.parse::<i64>().is_ok() => (format!("\"{digits}\"^^"), "xsd:integer"),
            (text, name) => (text.to_owned(), name),
        };
        match name.split_once(':').and_then(|(prefix, local)| Some((namespace(prefix)?, local))) {
            Some((namespace, local)) => format!("{text}<{namespace}{local}>"),
            None => text + name,
        }
    };
    term.replace_all(line, written_out).into_owned()
}

/// The names of the cases in a file that fail.
fn failures_in(file: &Path) -> Vec<String> {
    let cases = toml::from_str::<Cases>(&std::fs::read_to_string(file).unwrap()).unwrap().case;
    let fails = |case: &&Case| {
        std::panic::catch_unwind(|| case.check()).inspect_err(|_| eprintln!("in: {}", case.name)).is_err()
    };
    cases.iter().filter(fails).map(|case| format!("{}: {}", file.file_name().unwrap().display(), case.name)).collect()
}

/// `XSPARQL_CASES=rules` runs only `rules.toml`.
#[test]
fn every_file_of_cases_passes() {
    let only = std::env::var_os("XSPARQL_CASES");
    let files = std::fs::read_dir(project().join("tests/cases")).unwrap().map(|entry| entry.unwrap().path());
    let files = files.filter(|file| only.is_none() || file.file_stem() == only.as_deref()).sorted().collect_vec();
    assert!(!files.is_empty(), "no file of cases is named {only:?}");
    let failed = std::thread::scope(|threads| {
        let running = files.iter().map(|file| threads.spawn(|| failures_in(file))).collect_vec();
        running.into_iter().flat_map(|thread| thread.join().unwrap()).collect_vec()
    });
    assert!(failed.is_empty(), "{failed:#?}");
}
