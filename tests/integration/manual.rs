//! Every sample, and every example in the README and the docs.

use std::fs;
use std::path::{Path, PathBuf};

use regex::Regex;

use crate::support::{Folder, Outcome, project};

fn files_in(folder: &Path) -> Vec<PathBuf> {
    let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    paths.flat_map(|path| if path.is_dir() { files_in(&path) } else { vec![path] }).collect()
}

/// A folder that holds what the manual's commands refer to.
fn checkout() -> Folder {
    let folder = Folder::new();
    for path in files_in(&project().join("samples")) {
        folder.write(path.strip_prefix(project()).unwrap().to_str().unwrap(), fs::read(&path).unwrap());
    }
    folder
}

/// Runs a line if it is a command of ours.
fn run_line(folder: &Folder, line: &str) -> Option<Outcome> {
    let arguments = line.strip_prefix("xsparql ").or_else(|| line.strip_prefix("cargo run -- "))?;
    Some(folder.run(&shlex::split(arguments).unwrap()))
}

#[test]
fn each_sample_runs_with_the_command_in_its_header() {
    let folder = checkout();
    let samples = files_in(&project().join("samples"));
    for sample in samples.iter().filter(|path| path.extension().is_some_and(|extension| extension == "xsparql")) {
        let text = fs::read_to_string(sample).unwrap();
        let outcome = text.lines().find_map(|line| run_line(&folder, line.trim_start_matches(['#', ' '])));
        let expected = project().join("tests/samples").join(sample.with_extension("out").file_name().unwrap());
        assert_eq!(outcome.unwrap().output(), fs::read_to_string(expected).unwrap(), "{}", sample.display());
    }
}

/// An `sh` block's commands must succeed. A `console` block shows what its command prints. An `xquery` block is a
/// script, run in `samples/library`, and a block right after it is its output.
#[test]
fn the_examples_in_the_manual_run() {
    let block = Regex::new(r"(?s)```(\w+)\n(.*?)```\n(?:\n```(?:turtle|xml|text)\n(.*?)```\n)?").unwrap();
    let folder = checkout();
    let mut examples = 0;
    let pages = files_in(&project().join("docs")).into_iter().filter(|path| path.extension() == Some("md".as_ref()));
    for page in pages.chain([project().join("README.md")]) {
        for found in block.captures_iter(&fs::read_to_string(&page).unwrap()) {
            let (text, place) = (&found[2], format!("{}:\n{}", page.display(), &found[2]));
            match &found[1] {
                "sh" => {
                    for outcome in text.replace("\\\n", "").lines().filter_map(|line| run_line(&folder, line)) {
                        assert_eq!(outcome.status, Some(0), "{place}{}", outcome.stderr);
                    }
                }
                "console" => {
                    let (command, shown) = text.strip_prefix("$ ").unwrap().split_once('\n').unwrap();
                    let outcome = run_line(&folder, command).unwrap();
                    assert_eq!((outcome.stdout + &outcome.stderr).trim_end(), shown.trim_end(), "{place}");
                }
                "xquery" => {
                    folder.write("samples/library/example.xq", text);
                    let outcome = folder.run(&["samples/library/example.xq", "--db", "samples/library/loans.db"]);
                    assert_eq!(outcome.status, Some(0), "{place}{}", outcome.stderr);
                    if let Some(shown) = found.get(3) {
                        assert_eq!(outcome.stdout.trim_end(), shown.as_str().trim_end(), "{place}");
                    }
                }
                _ => continue,
            }
            examples += 1;
        }
    }
    assert!(examples > 10, "only {examples} examples were found");
}
