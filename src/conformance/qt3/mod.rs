//! Runs the W3C XQuery and XPath test suite, QT3.
//!
//! The tests that read documents are run a second time with the documents as files, which brings projection, streaming
//! and threads under test.
//!
//! `QT3_SETS` limits the run to the sets that match one of its comma-separated globs, such as `fn-*,op-to`.

mod assertions;
mod catalog;
mod dependencies;
mod environment;
mod report;

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::mpsc::{self, Receiver, Sender};
use std::thread;
use std::time::Duration;

use self::catalog::TestCase;
use self::environment::{Environment, Techniques, Way};

const THREADS: usize = 2;
/// A few tests make millions of calls, which takes minutes without optimisation.
const TIME_LIMIT: Duration = Duration::from_secs(if cfg!(debug_assertions) { 600 } else { 60 });
const STACK_SIZE: usize = 64 << 20;

/// Success, or what went wrong.
type Verdict = Result<(), String>;

#[test]
fn qt3() {
    run_suite(Way::Loaded);
}

#[test]
fn qt3_with_documents_as_files() {
    run_suite(Way::Files);
}

fn run_suite(way: Way) {
    let suite = super::suite_folder("qt3");
    let Ok(suite) = suite.canonicalize() else {
        assert!(std::env::var_os("CI").is_none(), "the QT3 suite is missing from {}", suite.display());
        return report::say(&format!("skipped: the QT3 suite is not in {}", suite.display()));
    };
    let selection = std::env::var("QT3_SETS").unwrap_or("*".to_owned());
    let globs: Vec<_> = selection.split(',').map(|glob| glob::Pattern::new(glob).unwrap()).collect();
    let cases = catalog::read(&suite, |set| globs.iter().any(|glob| glob.matches(set)));
    assert!(!cases.is_empty(), "no test set matches {selection}");

    let exclusions: Vec<String> = cases.iter().filter_map(dependencies::exclusion).collect();
    let is_wanted =
        |case: &TestCase| dependencies::exclusion(case).is_none() && (way == Way::Loaded || reads_documents(case));
    let applicable: Vec<_> = cases.into_iter().filter(is_wanted).map(Arc::new).collect();
    let (verdicts, techniques): (Vec<_>, Vec<_>) = run_all(&applicable, way).into_iter().unzip();
    let outcomes: Vec<_> = applicable.iter().map(Arc::as_ref).zip(verdicts).collect();
    if way == Way::Loaded {
        report::say(&report::summary(&outcomes, &exclusions));
    } else {
        let passed = outcomes.iter().filter(|(_, verdict)| verdict.is_ok()).count();
        let streamed = techniques.iter().filter(|used| used.streams).count();
        let projected = techniques.iter().filter(|used| used.projects).count();
        let total = outcomes.len();
        report::say(&format!(
            "QT3 on files: {passed} of {total} pass; {streamed} stream, and {projected} are projected"
        ));
        assert!(selection != "*" || streamed.min(projected) > 100, "the optimiser is hardly under test");
    }
    let surprises = report::surprises(&outcomes, include_str!("known-failures.txt"));
    assert!(surprises.is_empty(), "{} differences from the known failures:\n{}", surprises.len(), surprises.join("\n"));
}

fn reads_documents(case: &TestCase) -> bool {
    let mut parts = case.environment.iter().flat_map(|environment| &environment.children);
    let query = case.element.first("test").and_then(|test| test.content().ok()).unwrap_or_default();
    parts.any(|part| part.name == "source") || query.contains("doc(")
}

fn run_all(cases: &[Arc<TestCase>], way: Way) -> Vec<(Verdict, Techniques)> {
    let next = AtomicUsize::new(0);
    let take_turns = || {
        let mut worker = Worker::start(way);
        let indices = std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed));
        indices.map_while(|index| Some((index, worker.run(cases.get(index)?)))).collect::<Vec<_>>()
    };
    let mut verdicts: Vec<_> = thread::scope(|scope| {
        let threads: Vec<_> = (0..THREADS).map(|_| scope.spawn(take_turns)).collect();
        threads.into_iter().flat_map(|thread| thread.join().unwrap()).collect()
    });
    verdicts.sort_by_key(|(index, _)| *index);
    verdicts.into_iter().map(|(_, verdict)| verdict).collect()
}

/// A thread that runs cases, and is left behind if one of them does not end.
struct Worker {
    way: Way,
    cases: Sender<Arc<TestCase>>,
    verdicts: Receiver<(Verdict, Techniques)>,
}

impl Worker {
    fn start(way: Way) -> Self {
        let (cases, inbox) = mpsc::channel::<Arc<TestCase>>();
        let (outbox, verdicts) = mpsc::channel();
        let work = move || {
            let guarded = |case: &TestCase| catch_unwind(AssertUnwindSafe(|| run(case, way)));
            inbox.iter().try_for_each(|case| outbox.send(guarded(&case).unwrap_or(failure("panicked"))))
        };
        thread::Builder::new().stack_size(STACK_SIZE).spawn(work).unwrap();
        Self { way, cases, verdicts }
    }

    fn run(&mut self, case: &Arc<TestCase>) -> (Verdict, Techniques) {
        self.cases.send(Arc::clone(case)).unwrap();
        self.verdicts.recv_timeout(TIME_LIMIT).unwrap_or_else(|_| {
            *self = Self::start(self.way);
            failure("timed out")
        })
    }
}

fn failure(reason: &str) -> (Verdict, Techniques) {
    (Err(reason.to_owned()), Techniques::default())
}

fn run(case: &TestCase, way: Way) -> (Verdict, Techniques) {
    match Environment::of(case, way) {
        Ok(environment) => (check(case, &environment), environment.techniques.get()),
        Err(error) => failure(&format!("cannot set up the environment: {error}")),
    }
}

fn check(case: &TestCase, environment: &Environment) -> Verdict {
    let query = case.element.first("test").ok_or("there is no query")?.content()?;
    let expected = case.element.first("result").and_then(|result| result.children.first()).ok_or("no assertion")?;
    assertions::check(expected, &environment.run_test(&query), environment)
}
