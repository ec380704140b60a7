//! Random rules and queries give the answers that clingo finds for the program that `explain` prints.

use std::collections::BTreeMap;
use std::process::Command;

use fastrand::Rng;
use itertools::Itertools;
use regex::Regex;

use crate::support::{Folder, PREFIXES};

/// Each row with how often it occurs.
type Answers = BTreeMap<String, usize>;

struct Generator {
    random: Rng,
    has_negation: bool,
}

impl Generator {
    fn pick<'a>(&mut self, choices: &[&'a str]) -> &'a str {
        choices[self.random.usize(..choices.len())]
    }

    fn predicate(&mut self) -> &'static str {
        self.pick(&["ex:p", "ex:q", "ex:r"])
    }

    fn triple(&mut self) -> String {
        let subject = self.pick(&["?x", "?x", "?y", "?z", "ex:a"]);
        format!("{subject} {} {} .", self.predicate(), self.pick(&["?x", "?y", "?y", "?z", "ex:b"]))
    }

    fn pattern(&mut self, depth: usize) -> String {
        if depth == 0 {
            return self.triple();
        }
        let (left, right) = (self.pattern(depth - 1), self.pattern(depth / 2));
        let test = self.pick(&["?x != ?y", "isIRI(?y)", "?y < 2 || ?x = ex:a", "!BOUND(?z)", "!isLiteral(?z)"]);
        match self.random.usize(..if self.has_negation { 10 } else { 5 }) {
            0 => format!("{left} {right}"),
            1 => format!("{{ {left} }} UNION {{ {right} }}"),
            2 => format!("{{ {left} FILTER({test}) }}"),
            3 => format!("{left} FILTER EXISTS {{ {right} }}"),
            4 => format!("{left} {{ {right} }}"),
            5 => format!("{left} OPTIONAL {{ {right} }}"),
            6 => format!("{left} OPTIONAL {{ {right} FILTER({test}) }}"),
            7 => format!("{left} MINUS {{ {right} }}"),
            8 => format!("{left} FILTER(!(ASK {{ {right} }}) || {test})"),
            _ => format!("{left} FILTER NOT EXISTS {{ {right} }}"),
        }
    }

    fn graph(&mut self) -> String {
        let mut statements = Vec::new();
        for _ in 0..self.random.usize(3..7) {
            let predicate = self.pick(&["ex:p", "ex:p", "ex:q", "ex:base"]);
            statements.push(format!(
                "{} {predicate} {} .",
                self.pick(&["ex:a", "ex:b", "ex:c"]),
                self.pick(&["ex:a", "ex:b", "ex:c", "1", "2"])
            ));
        }
        for _ in 0..self.random.usize(1..4) {
            let depth = self.random.usize(..3);
            statements.push(format!("CONSTRUCT {{ {} }} WHERE {{ {} }}", self.triple(), self.pattern(depth)));
        }
        if self.has_negation && self.random.bool() {
            for [made, absent] in [["ex:q", "ex:r"], ["ex:r", "ex:q"]] {
                statements.push(format!(
                    "CONSTRUCT {{ ex:c {made} ?y }} WHERE {{ ?x ex:p ?y MINUS {{ ex:c {absent} ?y }} }}"
                ));
            }
        }
        statements.push("CONSTRUCT { ?x ex:has [ ex:value ?y ] } WHERE { ?x ex:q ?y }".into());
        statements.push("ex:base <http://www.w3.org/2000/01/rdf-schema#subPropertyOf> ex:p .".into());
        statements.join("\n")
    }

    fn query(&mut self) -> String {
        let aggregate =
            format!("{}{{ ?v, ?w : ?x ex:has ?w . ?w ex:value ?v }}", self.pick(&["COUNT", "SUM", "MIN", "MAX"]));
        let last = self.pick(&["?z", "?z", "(?y + 1 AS ?n)", &aggregate]);
        let (distinct, depth) = (self.pick(&["", "", "DISTINCT"]), self.random.usize(..3));
        format!("SELECT {distinct} ?x ?y {last} FROM <g.xttl> WHERE {{ {} }}", self.pattern(depth))
    }
}

/// The answers in each of the program's answer sets.
fn answer_sets(folder: &Folder) -> Vec<Answers> {
    let output = Command::new("clingo").args(["0", "--outf=2"]).arg(folder.path("program.lp")).output().unwrap();
    let report: serde_json::Value = serde_json::from_slice(&output.stdout).unwrap();
    assert_ne!(report["Result"], "UNKNOWN", "{}", String::from_utf8_lossy(&output.stderr));
    let row = |atom: &serde_json::Value| {
        let atom =
            atom.as_str().unwrap().replace("iri(\"http://example.org/", "ex:").replace("\")", "").replace("null", "");
        atom["answer(".len()..].split(',').take(3).join("\t")
    };
    let witnesses = report["Call"][0]["Witnesses"].as_array().into_iter().flatten();
    witnesses.map(|set| set["Value"].as_array().unwrap().iter().map(row).counts().into_iter().collect()).collect()
}

#[test]
fn random_programs_agree_with_clingo() {
    if Command::new("clingo").arg("--version").output().is_err() {
        return assert!(std::env::var_os("CI").is_none(), "clingo is not installed");
    }
    let seeds = std::env::var("XSPARQL_SEEDS").map_or(120, |seeds| seeds.parse().unwrap());
    let iri = Regex::new("<http://example.org/(\\w+)>").unwrap();
    let mut with_several_models = 0;
    for seed in 0..seeds {
        let mut generator = Generator { random: Rng::with_seed(seed), has_negation: seed % 4 > 0 };
        let (graph, query, folder) = (generator.graph(), generator.query(), Folder::new());
        folder.write("g.xttl", format!("{PREFIXES}{graph}")).write("q.rq", format!("{PREFIXES}{query}"));
        let given: &[&str] = if seed % 3 == 0 { &["q.rq", "--entailment=rdfs"] } else { &["q.rq"] };
        folder.write("program.lp", folder.run(&[&["explain", "--as=datalog"], given].concat()).output());
        let sets = answer_sets(&folder);
        with_several_models += usize::from(sets.len() > 1);
        for (semantics, combine) in [("cautious", usize::min as fn(_, _) -> _), ("brave", usize::max)] {
            let outcome = folder.run(&[given, &["--format=tsv", "--semantics", semantics]].concat());
            if sets.is_empty() {
                outcome.assert_fails(1, &["no stable model"]);
                continue;
            }
            let count = |row| sets.iter().map(|set| set.get(row).copied().unwrap_or(0)).reduce(combine).unwrap();
            let rows = sets.iter().flat_map(Answers::keys).map(|row| (row.clone(), count(row)));
            let expected: Answers = rows.filter(|(_, count)| *count > 0).collect();
            let found = outcome.stdout.lines().skip(1).map(|row| iri.replace_all(row, "ex:$1").into_owned()).counts();
            assert_eq!(
                (Answers::from_iter(found), &*outcome.stderr),
                (expected, ""),
                "seed {seed}, {semantics}:\n{graph}\n{query}"
            );
        }
    }
    assert!(with_several_models > 0);
}
