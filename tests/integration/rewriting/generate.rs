//! Random data, rules and queries. The source ontology is `s:`, and that of the data `t:`.

use itertools::Itertools;

pub const PREFIXES: &str = "prefix s: <urn:s:> prefix t: <urn:t:> prefix : <urn:x:>\n";
pub const FUNCTIONS: &str = "function f(v) = <urn:f:{v}> . function g(v) = <urn:f:{v}x> .\n";

/// Some have the same text, and some are what the functions make.
const NODES: [&str; 5] = [":a", ":b", ":c", "<urn:f:1>", "<urn:f:1x>"];
const LITERALS: [&str; 6] = ["1", "2", "3", "\"1\"", "\"1x\"", "\"k\""];
const OPERATORS: [&str; 6] = ["=", "!=", "<", "<=", ">", ">="];
const VARIABLES: [&str; 4] = ["?a", "?b", "?c", "?d"];
/// How many properties and classes each ontology has.
const TERMS: usize = 3;

pub struct Generator {
    random: fastrand::Rng,
    names: usize,
}

/// A rule as the alignment has it, and as CONSTRUCT queries that say the same.
pub struct Rule {
    pub text: String,
    pub queries: Vec<String>,
}

/// A term in the two notations.
type Term = (String, String);

impl Generator {
    pub fn new(seed: u64) -> Self {
        Self { random: fastrand::Rng::with_seed(seed), names: 0 }
    }

    fn pick(&mut self, choices: &[&str]) -> String {
        choices[self.random.usize(..choices.len())].to_owned()
    }

    fn one_in(&mut self, chances: usize) -> bool {
        self.random.usize(..chances) == 0
    }

    fn constant(&mut self) -> String {
        if self.random.bool() { self.pick(&NODES) } else { self.pick(&LITERALS) }
    }

    /// SPARQL does not order IRIs, though Oxigraph holds that one is at most itself.
    fn restriction(&mut self) -> (String, String) {
        match self.one_in(3) {
            true => (self.pick(&OPERATORS[..2]), self.pick(&NODES)),
            false => (self.pick(&OPERATORS), self.pick(&LITERALS)),
        }
    }

    /// TriG. The named graphs are small, so that they differ.
    pub fn data(&mut self) -> String {
        format!("{}:a {{ {} }}\n<urn:f:1> {{ {} }}\n", self.triples(36), self.triples(14), self.triples(14))
    }

    fn triples(&mut self, count: usize) -> String {
        let triple = |_| {
            let subject = if self.one_in(8) { "_:n".into() } else { self.pick(&NODES) };
            let (number, object) = (self.random.usize(..TERMS), self.constant());
            match self.random.usize(..12) {
                0..3 => format!("{subject} a t:C{number} .\n"),
                3 => format!("{subject} t:p{number} _:n .\n"),
                _ => format!("{subject} t:p{number} {object} .\n"),
            }
        };
        (0..count).map(triple).collect()
    }

    /// In an order in which each uses only terms that are complete. `s:link` is fit for closures.
    pub fn rules(&mut self) -> Vec<Rule> {
        let queries =
            ["?x t:p0 ?y", "?x t:p1/t:p2 ?y"].map(|body| format!("CONSTRUCT {{ ?x s:link ?y }} {{ {body} }}"));
        let link =
            Rule { text: "s:link(x, y) <- t:p0(x, y) ; t:p1(x, z), t:p2(z, y) .".into(), queries: queries.into() };
        let mut rules = vec![link];
        for (level, is_class) in (0..TERMS).cartesian_product([false, true]) {
            for _ in 0..self.random.usize(1..3) {
                rules.push(if self.one_in(5) { self.construct(level, is_class) } else { self.rule(level, is_class) });
            }
        }
        rules
    }

    fn body_term(&mut self, level: usize, kind: &str) -> String {
        match level > 0 && self.one_in(4) {
            true => format!("s:{kind}{}", self.random.usize(..level)),
            false => format!("t:{kind}{}", self.random.usize(..TERMS)),
        }
    }

    fn construct(&mut self, level: usize, is_class: bool) -> Rule {
        let [p, q, class] = ["p", "p", "C"].map(|kind| self.body_term(level, kind));
        if is_class && self.one_in(3) {
            let class = format!("IF(isIRI(?y), s:C{level}, s:C{})", TERMS - 1);
            let text = format!("CONSTRUCT {{ ?x a ?k }} WHERE {{ ?x {p} ?y BIND({class} AS ?k) }}");
            return Rule { queries: vec![text.clone()], text };
        }
        let body = match self.random.usize(..7) {
            0 => format!("?x a {class} OPTIONAL {{ ?x {p} ?y }}"),
            1 => format!("?x {p} ?y FILTER NOT EXISTS {{ ?y {q} [] }}"),
            2 => format!("{{ ?x {p} ?y }} UNION {{ ?y {q} ?x }}"),
            3 => format!("?x {p} ?z BIND(isIRI(?z) AS ?y)"),
            4 => format!("SELECT ?x (COUNT(*) AS ?y) {{ ?x {p} ?z }} GROUP BY ?x"),
            5 => format!("?x {p}|^{q} ?y"),
            _ => format!("?x {p} ?y ; {q} [] FILTER(?y > 1)"),
        };
        let head = if is_class { format!("?y a s:C{level}") } else { format!("?x s:p{level} ?y") };
        let text = format!("CONSTRUCT {{ {head} }} WHERE {{ {body} }}");
        Rule { queries: vec![text.clone()], text }
    }

    fn head_term(&mut self, variable: &str) -> Term {
        let call = |end: &str| format!("IRI(CONCAT('urn:f:', ENCODE_FOR_URI(STR(?{variable})), '{end}'))");
        match self.random.usize(..12) {
            0 | 1 => (format!("f({variable})"), call("")),
            2 => (format!("g({variable})"), call("x")),
            3 => {
                let constant = self.constant();
                (constant.clone(), constant)
            }
            _ => (variable.into(), format!("?{variable}")),
        }
    }

    fn rule(&mut self, level: usize, is_class: bool) -> Rule {
        let (subject, object) = (self.head_term("x"), self.head_term("y"));
        let (head, template) = match is_class {
            true => (format!("s:C{level}({})", subject.0), format!("?s a s:C{level}")),
            false => (format!("s:p{level}({}, {})", subject.0, object.0), format!("?s s:p{level} ?o")),
        };
        let (bodies, patterns): (Vec<_>, Vec<_>) = (0..self.random.usize(1..4)).map(|_| self.body(level)).unzip();
        let query = |pattern: &String| {
            format!("CONSTRUCT {{ {template} }} {{ {pattern} BIND({} AS ?s) BIND({} AS ?o) }}", subject.1, object.1)
        };
        Rule { text: format!("{head} <- {} .", bodies.join(" ; ")), queries: patterns.iter().map(query).collect() }
    }

    /// It binds `x` and `y`.
    fn body(&mut self, level: usize) -> Term {
        let ([p, q, class], constant) = (["p", "p", "C"].map(|kind| self.body_term(level, kind)), self.constant());
        let mut goals = vec![match self.random.usize(..8) {
            0 => (format!("{p}(y, x)"), format!("?y {p} ?x .")),
            1 => (format!("{p}(x, z), {q}(z, y)"), format!("?x {p} ?z . ?z {q} ?y .")),
            2 => (format!("{class}(x), y = {constant}"), format!("?x a {class} BIND({constant} AS ?y)")),
            3 => (format!("{p}(x, x), x = y"), format!("?x {p} ?x BIND(?x AS ?y)")),
            _ => (format!("{p}(x, y)"), format!("?x {p} ?y .")),
        }];
        let (operator, limit) = self.restriction();
        goals.extend(match self.random.usize(..10) {
            0 | 1 => Some((format!("{class}(x)"), format!("?x a {class} ."))),
            2 => Some((format!("{q}(x, w)"), format!("?x {q} ?w ."))),
            3 => Some((format!("y {operator} {limit}"), format!("FILTER(?y {operator} {limit})"))),
            4 => Some((format!("{q}(x, w), 2 {operator} w"), format!("?x {q} ?w FILTER(2 {operator} ?w)"))),
            _ => None,
        });
        (goals.iter().map(|goal| &goal.0).join(", "), goals.iter().map(|goal| &goal.1).join(" "))
    }

    pub fn query(&mut self) -> String {
        let (pattern, variable) = (self.group(2), self.pick(&VARIABLES));
        match self.random.usize(..10) {
            0 => format!("ASK {pattern}"),
            1 => format!("CONSTRUCT {{ ?a s:out ?b . ?c s:out 1 }} WHERE {pattern}"),
            2 => format!("SELECT DISTINCT ?a ?b {pattern}"),
            3 => format!("SELECT {variable} (COUNT(*) AS ?n) {pattern} GROUP BY {variable}"),
            4 => format!("SELECT (COUNT({variable}) AS ?n) (COUNT(DISTINCT ?a) AS ?m) {pattern}"),
            5 => format!("SELECT {variable} {pattern}"),
            6 => format!("SELECT ?g ?a ?b ?c {{ GRAPH ?g {{ {} }} }}", self.triple()),
            _ => format!("SELECT ?a ?b ?c ?d {pattern}"),
        }
    }

    fn triple(&mut self) -> String {
        let [subject, object] = [12, 6].map(|rarity| match self.random.usize(..rarity * 2) {
            0 => self.constant(),
            1 => "[]".into(),
            _ => self.pick(&VARIABLES),
        });
        let [p, q] = [(); 2].map(|()| format!("s:p{}", self.random.usize(..TERMS)));
        match self.random.usize(..24) {
            0..4 => format!("{subject} a s:C{} .", self.random.usize(..TERMS)),
            4 => format!("{subject} a {object} ."),
            5 => format!("{subject} {} {object} .", self.pick(&VARIABLES)),
            6 => format!("{subject} {p}/^{q} {object} ."),
            7 => format!("{subject} s:link+ {object} ."),
            8 => format!("?a {} ?b .", self.pick(&["s:link*", "s:p0?", "(s:link/s:link)+"])),
            9 => format!("?c {} ?b .", self.pick(&["s:p1/s:link*", "s:p0?/^s:p1", "(s:p1/s:p0?)?"])),
            _ => format!("{subject} {p} {object} ."),
        }
    }

    fn group(&mut self, depth: usize) -> String {
        let mut parts = (0..self.random.usize(1..3)).map(|_| self.triple()).collect_vec();
        for _ in 0..self.random.usize(..=depth) {
            let (inner, variable) = (self.group(depth - 1), self.pick(&VARIABLES));
            self.names += 1;
            parts.push(match self.random.usize(..11) {
                0 | 1 => format!("OPTIONAL {inner}"),
                2 => format!("{inner} UNION {}", self.group(depth - 1)),
                3 => format!("MINUS {inner}"),
                4 => format!("FILTER EXISTS {{ {} {} }}", self.triple(), self.pick(&["", "?a s:p0 ?b"])),
                5 => format!("FILTER NOT EXISTS {{ {} }}", self.triple()),
                6 => format!("VALUES {variable} {{ {} {} UNDEF }}", self.constant(), self.constant()),
                7 => format!("{{ SELECT {variable} {inner} }}"),
                8 => format!("GRAPH {} {{ {} }}", self.pick(&["?d", "?g", "?g", ":a"]), self.triple()),
                9 if self.random.bool() => format!("VALUES {variable} {{ :a :b 1 {} }}", self.constant()),
                9 => format!("FILTER({variable} IN (:a, :b, 1, {}))", self.constant()),
                _ => format!("BIND(isIRI({variable}) AS ?e{0}) FILTER(?e{0})", self.names),
            });
            parts.extend(self.one_in(6).then(|| self.triple()));
        }
        if self.one_in(3) {
            let (operator, limit) = self.restriction();
            parts.push(format!("FILTER({} {operator} {limit})", self.pick(&VARIABLES)));
        }
        format!("{{ {} }}", parts.join(" "))
    }
}
