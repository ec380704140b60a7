//! The figures of a run, and how it differs from the list of known failures.

use std::collections::{BTreeMap, HashSet};
use std::io::Write;

use itertools::Itertools;

use super::Verdict;
use super::catalog::TestCase;

/// Sets that pass less than this share of their tests are named.
const WEAK_SET: f64 = 85.0;

/// Writes past the test harness, which would hide the output of a test that passes.
pub fn say(text: &str) {
    writeln!(std::io::stderr(), "{text}").unwrap();
}

fn percent(passed: usize, total: usize) -> f64 {
    100.0 * passed as f64 / total as f64
}

pub fn summary(outcomes: &[(&TestCase, Verdict)], exclusions: &[String]) -> String {
    let rate = |passed, total| format!("{passed} of {total} ({:.2}%)", percent(passed, total));
    let mut sets: BTreeMap<&str, (usize, usize)> = BTreeMap::new();
    for (case, verdict) in outcomes {
        let (passed, total) = sets.entry(&case.set).or_default();
        *passed += usize::from(verdict.is_ok());
        *total += 1;
    }
    let passed = sets.values().map(|(passed, _)| passed).sum();
    let mut lines = vec![format!("QT3: {} applicable tests pass", rate(passed, outcomes.len()))];
    sets.retain(|_, (passed, total)| percent(*passed, *total) < WEAK_SET);
    lines.push(format!("sets under {WEAK_SET}%: {}", sets.len()));
    lines.extend(sets.iter().map(|(set, (passed, total))| format!("  {set}: {}", rate(*passed, *total))));
    lines.push(format!("left out by what they declare: {}", exclusions.len()));
    let reasons =
        exclusions.iter().counts().into_iter().sorted_by_key(|&(reason, count)| (std::cmp::Reverse(count), reason));
    lines.extend(reasons.map(|(reason, count)| format!("  {count:5} {reason}")));
    lines.join("\n")
}

/// New failures, and listed tests that pass.
pub fn surprises(outcomes: &[(&TestCase, Verdict)], known_failures: &str) -> Vec<String> {
    let known = listed_tests(known_failures);
    let surprise = |(case, verdict): &(&TestCase, Verdict)| {
        let name = format!("{}/{}", case.set, case.name);
        match (verdict, known.contains(name.as_str())) {
            (Err(fault), false) => Some(format!("FAIL {name}: {}", fault.replace('\n', "\\n"))),
            (Ok(()), true) => Some(format!("PASS {name}: take it off the list")),
            _ => None,
        }
    };
    outcomes.iter().filter_map(surprise).collect()
}

/// The list is made of paragraphs: a reason in comment lines, then the tests that it applies to.
fn listed_tests(list: &str) -> HashSet<&str> {
    for paragraph in list.split("\n\n") {
        assert!(paragraph.starts_with('#'), "known failures without a reason:\n{paragraph}");
    }
    list.lines().filter(|line| !line.starts_with('#')).flat_map(str::split_whitespace).collect()
}
