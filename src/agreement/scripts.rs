//! Scripts that come close to what each rewrite allows, from both sides.

use fastrand::Rng;

pub fn script(random: &mut Rng) -> String {
    let mut writer = Writer { random, nodes: Vec::new(), values: Vec::new(), variables: 0, depth: 0, may_call: false };
    writer.nodes.push("$n".into());
    let (nodes, values) = (writer.nodes_from_scope(), writer.value());
    writer.nodes.clear();
    writer.may_call = true;
    let document = writer.document();
    let makes_triples = writer.random.bool();
    let (declaration, body) = match writer.random.u8(..8) {
        0 => (String::new(), format!("let $d := {document} return {}", writer.flwor("$d", makes_triples))),
        1 => (format!("declare variable $d := {document};"), writer.flwor("$d", makes_triples)),
        2 => (
            format!("declare function local:main($d) {{ {} }};", writer.flwor("$d", makes_triples)),
            format!("local:main({document})"),
        ),
        3 => (
            String::new(),
            format!(
                "for $f in ('shop.xml', 'other.xml', 'shop.xml') return {}",
                writer.flwor("doc($f)", makes_triples)
            ),
        ),
        4 if !makes_triples => (
            String::new(),
            format!("({})/{}", writer.flwor_of_nodes(&document), writer.pick(&["@k", "..", "v", "."])) + " ! string()",
        ),
        5 if !makes_triples => (String::new(), writer.without_loop(&document)),
        _ => (String::new(), writer.flwor(&document, makes_triples)),
    };
    format!(
        "prefix ex: <http://example.org/>
declare function local:nodes($n) {{ {nodes} }};
declare function local:values($n) {{ {values} }};
declare function local:depth($n) {{ if ($n/item) then 1 + local:depth($n/item) else 0 }};
{declaration}
{body}"
    )
}

struct Writer<'r> {
    random: &'r mut Rng,
    /// The variables in scope that hold nodes, and those that hold other values.
    nodes: Vec<String>,
    values: Vec<String>,
    variables: usize,
    depth: usize,
    may_call: bool,
}

impl Writer<'_> {
    fn pick(&mut self, choices: &[&str]) -> String {
        (*self.random.choice(choices).unwrap()).to_owned()
    }

    fn fresh(&mut self) -> String {
        self.variables += 1;
        format!("$v{}", self.variables)
    }

    fn document(&mut self) -> String {
        self.pick(&["doc('shop.xml')", "doc('shop.xml')", "doc('other.xml')", "collection('parts')"])
    }

    fn records(&mut self, document: &str) -> String {
        let paths = [
            "/shop/group/item",
            "/shop/group/item",
            "//item",
            "//item",
            "/shop/group",
            "//item/v",
            "/*/*/*",
            "//item[v]",
            "/shop/group[@k > 2]/item",
            "/shop/group[v > 2]/item",
            "//item[1]",
            "//group/item[last()]",
            "//v/..",
        ];
        format!("{document}{}", self.pick(&paths))
    }

    fn node_variable(&mut self) -> String {
        self.random.choice(&self.nodes).cloned().unwrap_or_else(|| "doc('other.xml')/shop".to_owned())
    }

    fn nodes_from_scope(&mut self) -> String {
        let near = [
            "",
            "/v",
            "/v",
            "/@k",
            "/@k",
            "/v/@k",
            "/item",
            "//v",
            "/v[1]/following-sibling::*",
            "/v/..",
            "/../@k",
            "/ancestor::*/@k",
        ];
        let far = [
            "/..",
            "/../v",
            "/following-sibling::item[1]",
            "/preceding::v[1]",
            "/root()/shop/v",
            "/ancestor::group/v",
            "/v/../..",
        ];
        let variable = self.node_variable();
        match self.random.u8(..24) {
            0 => variable + &self.pick(&far),
            1 if self.may_call => format!("local:nodes({variable})"),
            2 => format!("({variable}/v | {}/v)", self.node_variable()),
            3 => format!("({variable}/v, doc('shop.xml')//v)/."),
            _ => variable + &self.pick(&near),
        }
    }

    fn key(&mut self) -> String {
        let variable = self.node_variable();
        match (self.random.u8(..7), self.random.choice(&self.values).cloned()) {
            (0..3, Some(value)) => value,
            (3, _) => format!("number({variable}[1]/@k)"),
            (4, _) => format!("string({variable}[1]/@k)"),
            (5, _) => format!("{variable}/v"),
            _ => format!("{variable}/@k"),
        }
    }

    fn comparison(&mut self) -> String {
        self.pick(&["=", "=", "=", "=", "<", ">=", "!=", "eq"])
    }

    fn value(&mut self) -> String {
        self.depth += 1;
        let choice = self.random.u8(..if self.depth > 2 { 9 } else { 19 });
        let value = match choice {
            0..3 => format!("data({})", self.nodes_from_scope()),
            3 => format!("count({})", self.nodes_from_scope()),
            4 => format!("{} ! name()", self.nodes_from_scope()),
            5 if self.may_call => format!("local:values({})", self.node_variable()),
            6 if self.may_call => format!("local:depth({})", self.node_variable()),
            5..9 => format!("data({})", self.key()),
            9 => format!(
                "count(doc('other.xml')//item[{} {} {}])",
                self.pick(&["@k", "v", "number(@k)", "string(@k)"]),
                self.comparison(),
                self.key()
            ),
            10 => format!("data({}/root()//item[@k = {}]/v)", self.node_variable(), self.key()),
            11 => format!("(some $x in doc('other.xml')//v satisfies $x {} {})", self.comparison(), self.key()),
            13 => format!("data(doc('other.xml')//item[@k = {}][{}]/v)", self.key(), self.pick(&["1", "last()", "2"])),
            14 => format!(
                "count(doc('other.xml')//v[. = {} or {} = {}])",
                self.key(),
                self.pick(&[".", "@k"]),
                self.key()
            ),
            15 => {
                format!("({} = doc('other.xml')//item/{})", self.key(), self.pick(&["@k", "number(@k)", "v/string()"]))
            }
            12 => format!("({}[1] << doc('shop.xml')/shop/group[2])", self.node_variable()),
            _ => format!(
                "({})",
                self.in_own_scope(|writer| format!("{} return {}", writer.inner_clauses(), writer.value()))
            ),
        };
        self.depth -= 1;
        value
    }

    fn in_own_scope(&mut self, write: impl FnOnce(&mut Self) -> String) -> String {
        let known = (self.nodes.len(), self.values.len());
        let text = write(self);
        self.nodes.truncate(known.0);
        self.values.truncate(known.1);
        text
    }

    fn inner_clauses(&mut self) -> String {
        let (key, variable) = (self.key(), self.fresh());
        let (clause, holds_nodes) = match self.random.u8(..9) {
            7 => {
                (format!("for s as {variable} from t let $l := {variable} where $l {} {key}", self.comparison()), false)
            }
            8 => {
                let property = self.pick(&["ex:k", "ex:s"]);
                let graph = format!("{{ construct {{ ?a ex:v ?b }} from <graph.ttl> where {{ ?a {property} ?b }} }}");
                let source = self.pick(&["<graph.ttl>", &graph]);
                (
                    format!(
                        "for {variable} from {source} where {{ [] {property}|ex:v {variable} }} where {variable} = {key}"
                    ),
                    false,
                )
            }
            0 | 1 => {
                let own = self.pick(&["/@k", "/v", "/number(@k)"]);
                (
                    format!(
                        "for {variable} in doc('other.xml')//item where {variable}{own} {} {key}",
                        self.comparison()
                    ),
                    true,
                )
            }
            2 => (format!("for {variable} in {}", self.nodes_from_scope()), true),
            3 | 4 => {
                let pattern = self.pick(&[
                    "?s ex:s $k; ex:k ?o",
                    "?s ex:k $k OPTIONAL { ?s ex:to/ex:k ?o }",
                    "?s ex:k ?o MINUS { ?s ex:s $k }",
                ]);
                let modifiers = self.pick(&["", "", "order by desc(?o) limit 2"]);
                let clause = format!("let $k := data({key}) for ?o from <graph.ttl> where {{ {pattern} }} {modifiers}");
                (clause.replace("?o", &variable).replace("?s", &self.fresh()), false)
            }
            5 => (format!("for k as {variable} from t where s = {{ ({key})[1] ! string() }}"), false),
            _ => (format!("let {variable} := {}", self.value()), false),
        };
        if holds_nodes { &mut self.nodes } else { &mut self.values }.push(variable);
        clause
    }

    fn clauses(&mut self, document: &str) -> String {
        let (source, variable, position) = (self.records(document), self.fresh(), self.fresh());
        let mut text = format!("for {variable} at {position} in {source}");
        self.nodes.push(variable);
        self.values.push(position);
        for _ in 0..self.random.u8(..3) {
            let clause = match self.random.u8(..10) {
                0 => format!("where {} {} {}", self.key(), self.comparison(), self.random.u8(..8)),
                1 => format!("stable order by string(({})[1]) descending", self.key()),
                2 => format!("let $g := string(({})[1]) group by $g", self.key()),
                3 => {
                    let variable = self.fresh();
                    self.values.push(variable.clone());
                    format!("count {variable}")
                }
                _ => self.inner_clauses(),
            };
            text = format!("{text}\n{clause}");
        }
        text
    }

    fn flwor(&mut self, document: &str, makes_triples: bool) -> String {
        self.in_own_scope(|writer| {
            let (clauses, first, second) = (writer.clauses(document), writer.value(), writer.value());
            match (makes_triples, writer.random.bool()) {
                (true, true) => format!("{clauses}\nconstruct {{ [] ex:p {{{first}}} ; ex:q ( {{{second}}} ) }}"),
                (true, false) => format!("{clauses}\nconstruct {{ ex:{{{first}}} ex:p {{{second}}}^^xsd:integer }}"),
                (false, true) => format!(
                    "{clauses}\nreturn <r a='{{{first}}}'>{{{second}, {}/self::*}}</r>",
                    writer.nodes_from_scope()
                ),
                (false, false) => format!("{clauses}\nreturn ({first}, {}/self::*)", writer.nodes_from_scope()),
            }
        })
    }

    fn without_loop(&mut self, document: &str) -> String {
        let records = self.records(document);
        let value = self.pick(&["./v", "../@k", "position()", "name(..)", "../v", "local:nodes(.)"]);
        match self.random.u8(..6) {
            0 => format!("{records} ! data({value})"),
            1 => format!("{records}/<r>{{data({value})}}</r>"),
            2 => format!("{}({records}/{value})", self.pick(&["count", "distinct-values", "string-join"])),
            3 => format!("<r>{{{records}}}</r>"),
            4 => format!(
                "for $a in {document}/shop, $b in $a/group, $c in $b/item return ($a/@k, $b/{value}, $c/@k) ! string()"
            ),
            _ => format!(
                "for $a in {document}/shop/group return for $b in $a/item[1]/v return ($a/{value}, $b) ! string()"
            ),
        }
    }

    fn flwor_of_nodes(&mut self, document: &str) -> String {
        self.in_own_scope(|writer| format!("{}\nreturn {}", writer.clauses(document), writer.nodes_from_scope()))
    }
}
