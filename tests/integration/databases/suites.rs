//! The W3C R2RML and Direct Mapping test suites, read in place from the folder of the public suites.

use std::fs;
use std::path::{Path, PathBuf};

use itertools::Itertools;
use oxrdf::dataset::CanonicalizationAlgorithm;
use oxrdf::{Dataset, Quad, Term};
use oxrdfio::{RdfFormat, RdfParser};

use super::fixture::{Engine, Fixture, Outcome, skip};

const BASE: &str = "http://example.com/base/";

/// MySQL's BOOLEAN is only another name for `tinyint(1)`, which is an integer unless the URL says otherwise.
const NEED_TINY_BOOLEANS: [&str; 2] = ["R2RMLTC0016d", "D016"];

/// A relative `XSPARQL_SUITES` starts at the checkout.
pub fn suite(name: &str) -> Option<PathBuf> {
    let suites = std::env::var_os("XSPARQL_SUITES").unwrap_or("../shared/suites".into());
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join(suites).join(name);
    if !folder.is_dir() {
        skip(&format!("there is no suite at {}", folder.display()));
        return None;
    }
    Some(folder)
}

fn parse(text: &str, format: RdfFormat) -> Vec<Quad> {
    RdfParser::from_format(format).with_base_iri(BASE).unwrap().for_slice(text).try_collect().unwrap()
}

fn gives(outcome: &Outcome, expected: &[Quad]) -> bool {
    let canonical = |quads: &[Quad]| {
        let mut dataset: Dataset = quads.iter().collect();
        dataset.canonicalize(CanonicalizationAlgorithm::Unstable);
        dataset
    };
    let quads = parse(&outcome.output, RdfFormat::NQuads);
    outcome.status == Some(0) && quads.iter().all_unique() && canonical(&quads) == canonical(expected)
}

/// The suite's file for this engine, where it has one.
fn variant(path: &Path, engine: Engine) -> PathBuf {
    let suffix = match engine {
        Engine::Sqlite => "-sqlite",
        Engine::Postgres => "-postgresql",
        Engine::MySql => "-mysql",
    };
    let (stem, extension) = path.to_str().unwrap().rsplit_once('.').unwrap();
    Some(PathBuf::from(format!("{stem}{suffix}.{extension}"))).filter(|own| own.exists()).unwrap_or(path.to_owned())
}

/// Loads a script into an empty database. PostgreSQL spells binary strings its own way.
fn load(script: &Path, engine: Engine) -> Option<Fixture> {
    let sql = fs::read_to_string(variant(script, engine)).unwrap();
    let mut sql = sql.lines().filter(|line| !line.starts_with("DROP TABLE")).join("\n");
    if engine == Engine::Postgres {
        sql = sql.replace("VARBINARY(200)", "BYTEA").replace("\nX'", "\n'\\x");
    }
    Fixture::new(engine, &if engine == Engine::Sqlite { with_constraints_last(&sql) } else { sql })
}

/// SQLite takes a table's constraints only after its columns, and not from `ALTER TABLE`.
fn with_constraints_last(sql: &str) -> String {
    let sql = sql.lines().filter(|line| !line.trim_start().starts_with("--")).join("\n");
    let (alterations, statements): (Vec<_>, Vec<_>) =
        sql.split(';').map(str::trim).partition(|statement| statement.starts_with("ALTER TABLE"));
    let rearranged = |statement: &str| {
        let (table, body) = statement.strip_prefix("CREATE TABLE ")?.strip_suffix(')')?.split_once('(')?;
        let mut depth = 0;
        let parts = body.split(|character| {
            depth += i32::from(character == '(') - i32::from(character == ')');
            character == ',' && depth == 0
        });
        let prefix = format!("ALTER TABLE {} ADD", table.trim());
        let added = alterations.iter().filter_map(|alteration| alteration.strip_prefix(&prefix));
        let mut parts = parts.chain(added).sorted_by_key(|part| !part.trim_start().starts_with('"'));
        Some(format!("CREATE TABLE {table} ({})", parts.join(",")))
    };
    statements.into_iter().map(|statement| rearranged(statement).unwrap_or_else(|| statement.to_owned())).join(";\n")
}

/// Runs a test. One of the known exceptions must fail as it is, and pass with the setting.
fn check(name: &str, database: &mut Fixture, passes: impl Fn(&Fixture) -> Result<(), Outcome>) -> Option<String> {
    if database.engine != Engine::MySql || !NEED_TINY_BOOLEANS.contains(&name) {
        return passes(database).err().map(|outcome| format!("{name}: {outcome:?}"));
    }
    assert!(passes(database).is_err(), "{name} no longer needs a setting");
    let with_setting = format!("{}?tinyint1=boolean", database.address);
    let plain = std::mem::replace(&mut database.address, with_setting);
    let outcome = passes(database);
    database.address = plain;
    outcome.err().map(|outcome| format!("{name}: {outcome:?}"))
}

fn r2rml(engine: Engine) {
    let Some(folder) = suite("r2rml") else { return };
    let manifest = parse(&fs::read_to_string(folder.join("manifest.ttl")).unwrap(), RdfFormat::Turtle);
    let values = |property: &'static str| {
        let found = manifest.iter().filter(move |quad| quad.predicate.as_str().ends_with(property));
        found.map(|quad| (Term::from(quad.subject.clone()), &quad.object))
    };
    let text = |subject: &Term, property| match values(property).find(|(found, _)| found == subject) {
        Some((_, Term::Literal(literal))) => literal.value(),
        _ => panic!("{subject} has no {property}"),
    };
    let (mut count, mut failures) = (0, Vec::new());
    for (schema, _) in values("#sqlScriptFile") {
        let script = folder.join("databases").join(text(&schema, "#sqlScriptFile"));
        let Some(mut database) = load(&script, engine) else { return };
        for (test, _) in values("#database").filter(|(_, used)| **used == schema) {
            let name = text(&test, "/identifier");
            let mapping = variant(&folder.join(name).join(text(&test, "#mappingDocument")), engine);
            let expected = (text(&test, "#hasExpectedOutput") == "true").then(|| {
                parse(&fs::read_to_string(folder.join(name).join(text(&test, "#output"))).unwrap(), RdfFormat::NQuads)
            });
            count += 1;
            failures.extend(check(name, &mut database, |database| {
                let outcome = database.run(&["r2rml", mapping.to_str().unwrap(), "--base", BASE, "--format", "nquads"]);
                let passes = match &expected {
                    Some(quads) => gives(&outcome, quads),
                    None => outcome.status == Some(1) && outcome.messages.contains("triples map"),
                };
                if passes { Ok(()) } else { Err(outcome) }
            }));
        }
    }
    assert!(failures.is_empty(), "{}", failures.join("\n"));
    assert_eq!(count, 62);
}

/// Each test also runs through the R2RML that `--emit` prints.
fn direct(engine: Engine) {
    let Some(folder) = suite("direct-mapping") else { return };
    let tests = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()).sorted().collect_vec();
    assert_eq!(tests.len(), 24);
    let mut failures = Vec::new();
    for test in &tests {
        let Some(mut database) = load(&test.join("create.sql"), engine) else { return };
        let expected = parse(&fs::read_to_string(test.join("directGraph.ttl")).unwrap(), RdfFormat::Turtle);
        failures.extend(check(test.file_name().unwrap().to_str().unwrap(), &mut database, |database| {
            database.file("emitted.ttl", database.run(&["direct", "--base", BASE, "--emit", "r2rml"]).text());
            let commands: [&[&str]; 2] = [&["direct", "--base", BASE], &["r2rml", "emitted.ttl"]];
            let outcomes = commands.map(|command| database.run(&[command, &["--format", "nquads"]].concat()));
            outcomes.into_iter().find(|outcome| !gives(outcome, &expected)).map_or(Ok(()), Err)
        }));
    }
    assert!(failures.is_empty(), "{}", failures.join("\n"));
}

#[test]
fn r2rml_on_sqlite() {
    r2rml(Engine::Sqlite);
}

#[test]
fn r2rml_on_postgres() {
    r2rml(Engine::Postgres);
}

#[test]
fn r2rml_on_mariadb() {
    r2rml(Engine::MySql);
}

#[test]
fn direct_mapping_on_sqlite() {
    direct(Engine::Sqlite);
}

#[test]
fn direct_mapping_on_postgres() {
    direct(Engine::Postgres);
}

#[test]
fn direct_mapping_on_mariadb() {
    direct(Engine::MySql);
}
