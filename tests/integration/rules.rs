//! Random rules and queries give the answers that clingo finds for the program that `explain` prints.

use std::collections::BTreeMap;

use fastrand::Rng;
use itertools::Itertools;

use crate::clingo;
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
        let pattern = self.pattern(depth);
        let source = self.pick(&["<g.xttl>", "<g.xttl>", "{ CONSTRUCT FROM <g.xttl> WHERE { ?s ?p ?o } }"]);
        format!("SELECT {distinct} ?x ?y {last} FROM {source} WHERE {{ {pattern} }}")
    }
}

/// A graph, the arguments that run a query on it, and the program for that.
fn prepare(
    seed: u64,
    folder: &Folder,
    query: impl Fn(&mut Generator) -> String,
) -> (String, Vec<&'static str>, String) {
    let mut generator = Generator { random: Rng::with_seed(seed), has_negation: !seed.is_multiple_of(4) };
    let (graph, query) = (generator.graph(), query(&mut generator));
    folder.write("g.xttl", format!("{PREFIXES}{graph}")).write("q.rq", format!("{PREFIXES}{query}"));
    let given = if seed.is_multiple_of(3) { vec!["q.rq", "--entailment=rdfs"] } else { vec!["q.rq"] };
    let program = folder.run(&[&["explain", "--as=datalog"], &given[..]].concat()).output();
    (format!("seed {seed}:\n{graph}\n{query}"), given, program)
}

fn seeds() -> std::ops::Range<u64> {
    0..std::env::var("XSPARQL_SEEDS").map_or(120, |seeds| seeds.parse().unwrap())
}

/// Without the labels of blank nodes.
fn counted<C: AsRef<str>>(rows: impl IntoIterator<Item = impl IntoIterator<Item = C>>) -> Answers {
    let cell = |cell: C| if cell.as_ref().starts_with("_:") { "_:".to_owned() } else { cell.as_ref().to_owned() };
    rows.into_iter().map(|row| row.into_iter().map(cell).join("\t")).counts().into_iter().collect()
}

fn answers(tsv: &str) -> Answers {
    counted(tsv.lines().skip(1).map(|row| row.split('\t')))
}

#[test]
fn random_programs_agree_with_clingo() {
    if !clingo::is_installed() {
        return;
    }
    let mut with_several_models = 0;
    for seed in seeds() {
        let folder = Folder::new();
        let (case, given, program) = prepare(seed, &folder, Generator::query);
        let sets = clingo::answer_sets(&folder, &program).into_iter().map(counted).collect_vec();
        with_several_models += usize::from(sets.len() > 1);
        for (semantics, combine) in [("cautious", usize::min as fn(_, _) -> _), ("brave", usize::max)] {
            let outcome = folder.run(&[&given[..], &["--format=tsv", "--semantics", semantics]].concat());
            if sets.is_empty() {
                outcome.assert_fails(1, &["no stable model"]);
                continue;
            }
            let count = |row| sets.iter().map(|set| set.get(row).copied().unwrap_or(0)).reduce(combine).unwrap();
            let rows = sets.iter().flat_map(Answers::keys).map(|row| (row.clone(), count(row)));
            let expected: Answers = rows.filter(|(_, count)| *count > 0).collect();
            assert_eq!((outcome.status, answers(&outcome.stdout)), (Some(0), expected), "{semantics}, {case}");
        }
    }
    assert!(with_several_models > 0);
}

#[test]
fn the_well_founded_model_is_the_alternating_fixpoint_of_the_printed_program() {
    if !clingo::is_installed() {
        return;
    }
    let mut with_undefined = 0;
    for seed in seeds() {
        let folder = Folder::new();
        let (case, given, program) = prepare(seed, &folder, |_| "SELECT * FROM <g.xttl> { ?s ?p ?o }".into());
        let (sure, undefined) = clingo::well_founded(&folder, &program);
        let outcome = folder.run(&[&given[..], &["--format=tsv", "--semantics=well-founded"]].concat());
        let warning = outcome.stderr.lines().find(|line| line.contains("undefined"));
        let reported = warning.and_then(|line| line.split(' ').find_map(|word| word.parse().ok()));
        assert_eq!((answers(&outcome.stdout), reported.unwrap_or(0)), (counted(sure), undefined), "{case}");
        with_undefined += usize::from(undefined > 0);
    }
    assert!(with_undefined > 0);
}
