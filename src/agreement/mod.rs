//! Plain, optimised, parallel and spilling evaluation agree on generated scripts and data, in results and in errors.
//!
//! `XSPARQL_SEEDS` asks for more scripts, and `XSPARQL_FIRST_SEED` for other scripts.

mod coverage;
mod data;
mod grammar;
mod growth;

use std::io::{PipeReader, Write};
use std::num::NonZero;
use std::os::fd::AsRawFd;
use std::path::Path;
use std::sync::LazyLock;

use fastrand::Rng;
use indexmap::IndexSet;
use regex::{Captures, Regex};

use self::coverage::Coverage;
use self::grammar::Grammar;
use crate::api::explain::explain;
use crate::error::Code;
use crate::{Error, Options, Script};

const SEEDS: u64 = 2000;
const MOST_STEPS: u64 = 50_000;
const SCRIPTS_FOR_EACH_DATASET: u64 = 25;

/// The names under which a script finds pipes, and the files whose bytes are in them.
const PIPES: [(&str, &str); 4] = [
    ("urn:pipe:xml", "piped.xml"),
    ("urn:pipe:csv", "rows.csv"),
    ("urn:pipe:jsonl", "rows.jsonl"),
    ("urn:pipe:text", "rows.csv"),
];

/// How a script is run.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Way {
    /// A script that takes too many steps this way is passed over.
    Plain,
    Optimised,
    /// With so little memory that deduplication goes on on disk.
    OnThreeThreads,
}

#[derive(Debug, PartialEq)]
struct Success {
    output: String,
    warnings: Vec<String>,
}

type Outcome = Result<Success, Error>;

/// A script, and what it runs on.
#[derive(Clone, Copy)]
struct Trial<'t> {
    text: &'t str,
    folder: &'t Path,
    batch_size: usize,
}

/// How the optimised plan's outcome stands to the plain plan's, where they agree.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Agreement {
    SameResult,
    SameError,
    /// The script has several faults, and another came first.
    OtherError,
    /// The fault is in a part whose value is not needed.
    SparedError,
    /// The plain plan takes too long to tell.
    Unknown,
}

fn filled_pipe(file: &Path) -> PipeReader {
    let (reader, mut writer) = std::io::pipe().unwrap();
    writer.write_all(&std::fs::read(file).unwrap()).unwrap();
    reader
}

/// Fresh blank nodes are numbered by batch, and a plain run has no batches.
fn renumbered(text: &str) -> String {
    static FRESH_LABEL: LazyLock<Regex> = LazyLock::new(|| Regex::new(r"\b[bg][0-9][0-9_]*").unwrap());
    let mut labels = IndexSet::new();
    FRESH_LABEL
        .replace_all(text, |label: &Captures| format!("b{}", labels.insert_full(label[0].to_owned()).0))
        .into_owned()
}

/// A warning may quote a fresh label, and may name any of the rows that were current.
fn gist(warnings: &[String]) -> String {
    static ROW: LazyLock<Regex> = LazyLock::new(|| Regex::new(r" \(the row with [^)]*\)").unwrap());
    renumbered(&ROW.replace_all(&warnings.join("\n"), ""))
}

impl Trial<'_> {
    fn compile(self) -> Script {
        let file = self.folder.join("script.xq");
        std::fs::write(&file, self.text).unwrap();
        Script::load(file.to_str().unwrap(), crate::compile::Environment::default())
            .unwrap_or_else(|error| panic!("{error}\n{}", self.text))
    }

    fn run(self, script: &Script, way: Way) -> Outcome {
        let (threads, memory_limit) = if way == Way::OnThreeThreads { (3, 30_000) } else { (1, u64::MAX) };
        let pipes = PIPES.map(|(name, file)| (name, filled_pipe(&self.folder.join(file))));
        let mut options = Options::new()
            .input(self.folder.join("shop.xml"))
            .database(self.folder.join("shop.db"))
            .threads(NonZero::new(threads).unwrap())
            .memory_limit(memory_limit);
        for (name, pipe) in &pipes {
            options = options.map(*name, format!("/dev/fd/{}", pipe.as_raw_fd()));
        }
        let mut sources = options.test_sources(Some(self.folder))?;
        sources.documents.batch_size = self.batch_size;
        sources.tables.batch_size = self.batch_size;
        if way == Way::Plain {
            sources.run.steps.limit.set(MOST_STEPS).unwrap();
        }
        let mut output = Vec::new();
        let summary = script.run_with(&options, &sources, &mut output, &mut |_| Ok(()))?;
        // A document that is read under two names is known by the first, and the input has its whole path.
        let folder = format!("{}/", self.folder.display());
        let warnings = summary.warnings().iter().map(|warning| warning.replace(&folder, "")).collect();
        Ok(Success { output: String::from_utf8(output).unwrap(), warnings })
    }

    /// Says what differs, if anything does that may not.
    fn compare(self, coverage: &mut Coverage) -> Result<Agreement, String> {
        let (plain_script, script) = (self.compile(), self.compile().optimized());
        let plain = self.run(&plain_script, Way::Plain);
        if plain.as_ref().is_err_and(|error| error.has_code(Code::Stopped)) {
            return Ok(Agreement::Unknown);
        }
        let optimised = self.run(&script, Way::Optimised);
        let differ = |how: &str, ours: &Outcome, theirs: &Outcome| {
            Err(format!("{how}\n{ours:?}\n{theirs:?}\n{}", explain(&script)))
        };
        let parallel = self.run(&script, Way::OnThreeThreads);
        // What cannot be written is found out after a worker has handed it over, and so is placed less exactly.
        let told =
            |error: &Error| if error.code().starts_with("SE") { error.message().to_owned() } else { error.to_string() };
        if parallel.as_ref().map_err(told) != optimised.as_ref().map_err(told) {
            return differ("one thread and three differ", &optimised, &parallel);
        }
        // A stream runs, and may warn, until it meets the fault in a file, where a plain run fails before it starts.
        let warn_alike = |ours: &Success, theirs: &Success| {
            gist(&ours.warnings) == gist(&theirs.warnings) || self.text.contains("'broken.") && ours.warnings.is_empty()
        };
        match (&plain, &optimised) {
            (Ok(ours), Ok(theirs))
                if renumbered(&ours.output) == renumbered(&theirs.output) && warn_alike(ours, theirs) =>
            {
                if !ours.output.is_empty() {
                    coverage.add(
                        self.text,
                        [&plain_script, &script].map(|script| script.program().unwrap()),
                        &explain(&script),
                    );
                }
                Ok(Agreement::SameResult)
            }
            (Ok(_), _) => differ("the plain plan and the optimised plan differ", &plain, &optimised),
            (Err(ours), Err(theirs)) if ours.code() == theirs.code() => Ok(Agreement::SameError),
            (Err(_), Err(_)) => Ok(Agreement::OtherError),
            // No `try` can catch the error of a global variable, so it is spared even there.
            (Err(error), Ok(_)) if !error.is_catchable() => Ok(Agreement::SparedError),
            (Err(_), Ok(_)) => {
                // Under `try` no error may be spared, so the same script must agree outright there.
                let text = format!("{} }} catch * {{ 'failed' }}", self.text.replace("(: body :)", "try {"));
                match (Trial { text: &text, ..self }).compare(coverage)? {
                    Agreement::SameResult => Ok(Agreement::SparedError),
                    _ => Ok(Agreement::OtherError),
                }
            }
        }
    }
}

#[test]
fn every_way_of_running_gives_the_same_result() {
    let setting = |name, default| std::env::var(name).map_or(default, |number| number.parse().unwrap());
    let (first, count) = (setting("XSPARQL_FIRST_SEED", 0), setting("XSPARQL_SEEDS", SEEDS));
    let grammar = Grammar::parse(include_str!("scripts.grammar"));
    let (mut coverage, mut agreements, mut differences) = (Coverage::default(), Vec::new(), Vec::new());
    let mut folder = tempfile::tempdir().unwrap();
    for seed in first..first + count {
        if seed == first || seed % SCRIPTS_FOR_EACH_DATASET == 0 {
            folder = tempfile::tempdir().unwrap();
            data::write(folder.path(), &mut Rng::with_seed(seed / SCRIPTS_FOR_EACH_DATASET));
        }
        let mut random = Rng::with_seed(seed);
        let text = grammar.write("script", &mut random);
        let batch_size = random.choice([1, 7, 40, 150]).unwrap();
        match (Trial { text: &text, folder: folder.path(), batch_size }).compare(&mut coverage) {
            Ok(agreement) => agreements.push(agreement),
            Err(difference) => differences.push(format!("seed {seed}\n{text}\n{difference}")),
        }
    }
    let share = |kind| agreements.iter().filter(|agreement| **agreement == kind).count() as u64;
    use Agreement::{OtherError, SameError, SameResult, SparedError, Unknown};
    println!("{:?}", [SameResult, SameError, OtherError, SparedError, Unknown].map(|kind| (kind, share(kind))));
    differences.sort_by_key(String::len);
    assert!(
        differences.is_empty(),
        "{} scripts differ:\n\n{}",
        differences.len(),
        differences[..differences.len().min(10)].join("\n")
    );
    assert!(share(SameResult) * 2 > count, "too few scripts give a result");
    assert!(share(Unknown) * 50 < count, "too many scripts are passed over");
    // An error that is moved into a `try` and caught there looks like a spared one, so only their number shows it.
    assert!(share(SameError) > 15 * (share(OtherError) + share(SparedError)), "errors differ too often");
    assert_eq!(coverage.gaps(count), [""; 0]);
}
