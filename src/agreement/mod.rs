//! Plain, optimised, parallel and spilling evaluation agree on generated scripts and data.

mod data;
mod scripts;

use std::num::NonZero;
use std::path::Path;

use fastrand::Rng;
use indexmap::IndexSet;
use regex::{Captures, Regex};

use crate::api::explain::explain;
use crate::{Options, Result, Script};

/// `XSPARQL_SEEDS` asks for more.
const SEEDS: u64 = 600;

fn run(script: &Script, folder: &Path, threads: usize, memory_limit: Option<u64>) -> Result<(String, Vec<String>)> {
    let path = |name: &str| folder.join(name).display().to_string();
    let options =
        Options::new().input(path("shop.xml")).database(path("shop.db")).threads(NonZero::new(threads).unwrap());
    let options = memory_limit.into_iter().fold(options, Options::memory_limit);
    let mut sources = options.test_sources(Some(folder))?;
    sources.documents.batch_size = 150;
    let mut output = Vec::new();
    let summary = script.run_with(&options, &sources, &mut output, &mut |_| Ok(()))?;
    Ok((String::from_utf8(output).unwrap(), summary.warnings().to_vec()))
}

/// Fresh blank nodes are numbered by batch, and a plain run has no batches.
fn renumbered(text: &str, fresh_label: &Regex) -> String {
    let mut labels = IndexSet::new();
    fresh_label
        .replace_all(text, |label: &Captures| format!("_:{}", labels.insert_full(label[0].to_owned()).0))
        .into_owned()
}

#[test]
fn every_way_of_running_gives_the_same_result() {
    let seeds = std::env::var("XSPARQL_SEEDS").map_or(SEEDS, |seeds| seeds.parse().unwrap());
    let fresh_label = Regex::new(r"_:b[0-9_]+").unwrap();
    let mut folder = tempfile::tempdir().unwrap();
    let mut plans = Vec::new();
    for seed in 0..seeds {
        let mut random = Rng::with_seed(seed);
        if seed % 25 == 0 {
            folder = tempfile::tempdir().unwrap();
            data::write(folder.path(), &mut Rng::with_seed(seed));
        }
        let text = scripts::script(&mut random);
        let file = folder.path().join("script.xq");
        std::fs::write(&file, &text).unwrap();
        let load = || {
            Script::load(file.to_str().unwrap(), crate::compile::Environment::default())
                .unwrap_or_else(|error| panic!("{error}\n{text}"))
        };
        // Where the plain plan fails, the optimised one may spare the failing part.
        let Ok((plain, plain_warnings)) = run(&load(), folder.path(), 1, None) else { continue };
        let script = load().optimized();
        let context = format!("seed {seed}\n{text}\n{}", explain(&script));
        let optimised = run(&script, folder.path(), 1, None).unwrap_or_else(|error| panic!("{error}\n{context}"));
        assert_eq!(renumbered(&optimised.0, &fresh_label), renumbered(&plain, &fresh_label), "{context}");
        assert_eq!(optimised.1, plain_warnings, "{context}");
        assert_eq!(run(&script, folder.path(), 3, Some(30_000)).unwrap(), optimised, "{context}");
        plans.extend((!plain.is_empty()).then(|| explain(&script)));
    }
    for mechanism in [
        "records, on all threads",
        "cannot stream",
        "an index on",
        "hoisted",
        "join: index probes",
        "hash index",
        "keeps of",
    ] {
        let count = plans.iter().filter(|plan| plan.contains(mechanism)).count() as u64;
        assert!(count * 50 > seeds, "only {count} scripts exercised `{mechanism}`");
    }
}
