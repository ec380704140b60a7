//! The public API, as another crate uses it.

use std::error::Error as _;
use std::num::NonZero;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use itertools::Itertools;
use oxrdfio::{RdfFormat, RdfParser};
use xsparql::oxrdf::vocab::xsd;
use xsparql::oxrdf::{GraphName, Literal, NamedNode, Quad};
use xsparql::xot::Xot;
use xsparql::{Cancellation, Compiler, Dataset, Error, Format, Node, Options, Script, Value};

use crate::support::{Folder, project};

fn text(script: &Script, options: &Options) -> Result<String, Error> {
    let mut output = Vec::new();
    script.run(options, &mut output).map(|_| String::from_utf8(output).unwrap())
}

fn values(script: &str, options: &Options) -> Vec<Value> {
    let mut values = Vec::new();
    let keep = |value| {
        values.push(value);
        Ok::<_, Error>(())
    };
    Script::compile(script).unwrap().for_each_value(options, keep).unwrap();
    values
}

fn node(script: &str) -> Node {
    let [Value::Node(node)] = &values(script, &Options::new())[..] else { panic!("{script} gives no node") };
    node.clone()
}

fn iri(text: &str) -> NamedNode {
    NamedNode::new(text).unwrap()
}

#[test]
fn one_script_runs_on_many_threads_over_one_dataset() {
    let quad =
        |n: i64| Quad::new(iri(&format!("urn:{n}")), iri("urn:square"), Literal::from(n * n), GraphName::DefaultGraph);
    let options = Options::new().dataset(Dataset::from_quads((0..8).map(quad)).unwrap());
    let script =
        Script::compile("declare variable $s external; for $o where { $s <urn:square> $o } return $o").unwrap();
    std::thread::scope(|threads| {
        for n in 0..8 {
            let (script, options) = (&script, options.clone().bind("s", [iri(&format!("urn:{n}"))]));
            threads.spawn(move || assert_eq!(text(script, &options).unwrap(), (n * n).to_string()));
        }
    });
}

#[test]
fn values_come_back_as_they_went_in() {
    let given = vec![
        Value::from("text"),
        true.into(),
        7.into(),
        0.5.into(),
        Literal::new_typed_literal("007", xsd::INT).into(),
        Quad::new(iri("urn:s"), iri("urn:p"), iri("urn:o"), iri("urn:g")).into(),
        Node::parse("<a/>").unwrap().into(),
        Value::Map(vec![("key".into(), vec![1.into(), 2.into()])]),
        Value::Array(vec![Vec::new(), vec!["a".into()]]),
    ];
    assert_eq!(values("declare variable $v external; $v", &Options::new().bind("v", given.clone())), given);
}

#[test]
fn what_one_run_gives_is_safe_in_the_next() {
    let first = values("construct { [] <urn:name> {'Ann'} }", &Options::new());
    let both = values(
        "declare variable $v external; $v, construct { [] <urn:name> {'Bob'} }",
        &Options::new().bind("v", first),
    );
    let [Value::Quad(ann), Value::Quad(bob)] = &both[..] else { panic!("{both:?}") };
    assert_ne!(ann.subject, bob.subject);

    let child = values("/a/b", &Options::new().source("in", "<a><b/><c/></a>").input("in"));
    assert_eq!(values("declare variable $v external; exists($v/..)", &Options::new().bind("v", child)), [false.into()]);
}

#[test]
fn other_atomic_values_keep_every_digit() {
    let expected: [Value; 3] = [
        Literal::new_typed_literal("123456789012345678901234567890", xsd::INTEGER).into(),
        Literal::new_typed_literal("0.1", xsd::DECIMAL).into(),
        iri("urn:a").into(),
    ];
    assert_eq!(values("123456789012345678901234567890, 0.1, xs:anyURI('urn:a')", &Options::new()), expected);
}

#[test]
fn plain_queries_give_values() {
    let solution = Value::Map(vec![("a".into(), vec![iri("urn:a").into()])]);
    assert_eq!(values("SELECT ?a ?b { VALUES ?a { <urn:a> } }", &Options::new()), [solution]);
    assert_eq!(values("ASK { ?s ?p ?o }", &Options::new()), [false.into()]);
}

#[test]
fn sources_and_modules_come_from_memory() {
    let options = Options::new()
        .source("in.xml", "<a><b>1</b><b>2</b></a>")
        .source("g.ttl", "<urn:s> <urn:p> 3 .")
        .source("urn:table", "n\n4\n")
        .source("lib/m.xq", "module namespace m = 'urn:m'; declare variable $m:v := json-doc('five.json');")
        .source("lib/five.json", "5");
    let script = "import module namespace m = 'urn:m' at 'lib/m.xq';
        (for $b in doc('in.xml')/a/b return string($b)), (for $o from <g.ttl> where { ?s ?p $o } return $o),
        xsparql:csv-doc('urn:table')?n, $m:v";
    let script = Compiler::new().options(options.clone()).compile(script).unwrap();
    assert_eq!(text(&script, &options).unwrap(), "1 2 3 4 5");
}

#[test]
fn trees_pass_through_xot_unchanged() {
    let markup = r#"<?pi data?><a xmlns="urn:d" xmlns:p="urn:p" p:k="v" xml:lang="en"><!--c--><p:b>x &amp; y</p:b><c xmlns="">z</c>tail</a>"#;
    let mut xot = Xot::new();
    let copy = Node::parse(markup).unwrap().to_xot(&mut xot).unwrap();
    let parsed = xot.parse(markup).unwrap();
    assert!(xot.deep_equal(copy, parsed));
    assert_eq!(Node::from_xot(&xot, copy).unwrap().to_xml().unwrap(), markup);
}

#[test]
fn a_name_that_xot_has_no_prefix_for_gets_one() {
    let mut xot = Xot::new();
    let namespace = xot.add_namespace("urn:n");
    let name = xot.add_name_ns("a", namespace);
    let element = xot.new_element(name);
    xot.set_attribute(element, name, "v");
    assert_eq!(Node::from_xot(&xot, element).unwrap().to_xml().unwrap(), r#"<n0:a xmlns:n0="urn:n" n0:a="v"/>"#);
}

#[test]
fn more_names_than_xot_can_tell_apart_are_refused() {
    let error = node("<a>{ (1 to 70000) ! element { 'n' || . } {} }</a>").to_xot(&mut Xot::new()).unwrap_err();
    assert!(error.message().contains("65,536"), "{error}");
}

fn with_functions() -> Compiler {
    Compiler::new().function("urn:my", "same", 1, |mut arguments| Ok(arguments.remove(0))).function(
        "urn:my",
        "number",
        1,
        |arguments| Ok(vec![arguments[0][0].string_value().unwrap().parse::<i64>()?.into()]),
    )
}

#[test]
fn custom_functions_are_called_in_every_way() {
    let run =
        |script: &str| text(&with_functions().compile(&format!("prefix my: <urn:my> {script}"))?, &Options::new());
    let ways =
        "my:same(1), my:same#1(2), my:same(?)(3), function-lookup(xs:QName('my:same'), 1)(4), '5' => my:number()";
    assert_eq!(run(ways).unwrap(), "1 2 3 4 5");
    assert_eq!(run("declare function my:same($n as xs:integer) external; my:same(<a>07</a>)").unwrap(), "7");
    assert_eq!(run("try { my:number('x') } catch * { local-name-from-QName($err:code) }").unwrap(), "XSPF0001");
    assert_eq!(run("empty(my:same(<a><b/></a>/b)/..)").unwrap(), "true");
    assert_eq!(run("my:same(1, 2)").unwrap_err().code(), "XPST0017");
    assert_eq!(run("declare function my:other() external; 1").unwrap_err().code(), "XPST0017");
    let failure = run("1,\n my:number('x')").unwrap_err();
    assert_eq!((failure.code(), failure.place()), ("XSPF0001", Some(("script", 2, 2))));
    assert!(failure.source().unwrap().is::<std::num::ParseIntError>());
}

#[test]
fn a_loop_that_calls_a_custom_function_streams_and_calls_it_each_time() {
    let calls = Arc::new(AtomicUsize::new(0));
    let counter = Arc::clone(&calls);
    let compiler = Compiler::new().function("urn:my", "see", 1, move |_| {
        counter.fetch_add(1, Relaxed);
        Ok(Vec::new())
    });
    let script = compiler.compile("for $r in /all/r return (Q{urn:my}see($r), Q{urn:my}see(1))").unwrap();
    // A document that is loaded whole would fail before the first call.
    let broken = format!("<all>{}</oops>", "<r>some text</r>".repeat(20_000));
    text(&script, &Options::new().source("in", broken).input("in")).unwrap_err();
    assert!(calls.load(Relaxed) > 30_000);
}

fn quads(script: &Script, options: &Options) -> Result<Vec<Quad>, Error> {
    let mut quads = Vec::new();
    let summary = script.for_each_quad(options, |quad| {
        quads.push(quad);
        Ok::<_, Error>(())
    })?;
    assert_eq!(summary.triples(), quads.len() as u64);
    Ok(quads)
}

#[test]
fn quads_are_those_that_are_written_in_the_same_order() {
    let script = r#"prefix s: <urn:s:>
        for $r in /all/r let $n := xs:integer($r) mod 1500 let $graph := xsparql:createBNode(string($n mod 2))
        construct {
            s:{$n} <urn:p> $n, {string($n)}, {string($n)}@en, <urn:o>, "urn:o", "a \"line\"\nZoë", [] .
            graph <urn:g> { s:{$n} <urn:p> $n } graph $graph { s:{$n} <urn:p> $n }
        }"#;
    let script = Script::compile(script).unwrap();
    let document = format!("<all>{}</all>", (0..4000).map(|n| format!("<r>{n:020}</r>")).collect::<String>());
    let options = Options::new().source("in", document).input("in").format(Format::NQuads);
    for (options, count) in [
        (options.clone().threads(NonZero::new(1).unwrap()), 16_000),
        (options.clone().threads(NonZero::new(3).unwrap()), 16_000),
        // Deduplication goes on on disk.
        (options.clone().memory_limit(300_000), 16_000),
        (options.keep_duplicates(), 36_000),
    ] {
        let written = text(&script, &options).unwrap();
        let written: Vec<_> = RdfParser::from_format(RdfFormat::NQuads).for_slice(&written).try_collect().unwrap();
        assert_eq!(written.len(), count);
        assert!(quads(&script, &options).unwrap() == written);
    }
}

#[test]
fn a_query_gives_distinct_quads_and_other_results_give_none() {
    let query = Script::compile("CONSTRUCT { <urn:s> <urn:p> ?o } { VALUES ?o { <urn:o> <urn:o> } }").unwrap();
    let quad = Quad::new(iri("urn:s"), iri("urn:p"), iri("urn:o"), GraphName::DefaultGraph);
    assert_eq!(quads(&query, &Options::new()).unwrap(), [quad]);
    for script in ["<a/>", "ASK {}", "SELECT * {}", "construct { <urn:s> <urn:p> 1 }, 2"] {
        let script = Script::compile(script).unwrap();
        let written = text(&script, &Options::new().format(Format::NQuads)).unwrap_err();
        assert_eq!(quads(&script, &Options::new()).unwrap_err().to_string(), written.to_string());
    }
}

#[test]
fn the_callers_error_ends_the_run() {
    let script = Script::compile("for $n in 1 to 1000000000 construct { <urn:s> <urn:p> $n }").unwrap();
    let stop = || Err::<(), Box<dyn std::error::Error>>("enough".into());
    assert_eq!(script.for_each_quad(&Options::new(), |_| stop()).unwrap_err().to_string(), "enough");
    assert_eq!(script.for_each_value(&Options::new(), |_| stop()).unwrap_err().to_string(), "enough");
}

#[test]
fn cancelling_stops_every_kind_of_loop_and_leaves_no_file() {
    let folder = Folder::new();
    let many = "VALUES ?a { 1 2 3 4 5 6 7 8 9 }";
    let product: String = ('a'..='p').map(|name| many.replace("?a", &format!("?{name}"))).collect();
    for endless in [
        "declare function local:f($n) { local:f($n + 1) }; try { local:f(Q{urn:my}begun()) } catch * { 0 }",
        "for $n in Q{urn:my}begun() to 999999999999 where $n < 0 return $n",
        "some $n in Q{urn:my}begun() to 999999999999 satisfies $n < 0",
        "(Q{urn:my}begun() to 999999999999)[. < 0]",
        "fold-left(Q{urn:my}begun() to 999999999999, 0, function($a, $b) { $a })",
        &format!("let $z := Q{{urn:my}}begun() for $a where {{ {product} FILTER(?a + ?p < $z) }} return $a"),
    ] {
        let (cancellation, (begun, has_begun)) = (Cancellation::new(), std::sync::mpsc::channel());
        let compiler =
            Compiler::new().function("urn:my", "begun", 0, move |_| Ok(begun.send(()).map(|()| vec![1.into()])?));
        let (script, options) = (compiler.compile(endless).unwrap(), Options::new().cancellation(cancellation.clone()));
        let error = std::thread::scope(|threads| {
            let run = threads.spawn(|| script.run_to_file(&options, folder.path("out.txt")));
            has_begun.recv().unwrap();
            std::thread::sleep(std::time::Duration::from_millis(20));
            cancellation.cancel();
            run.join().unwrap().unwrap_err()
        });
        assert_eq!(error.code(), "XSPL0002", "{endless}");
    }
    assert!(folder.names().is_empty());
}

#[test]
fn mappings_give_what_the_command_line_does() {
    let (folder, library) = (Folder::new(), project().join("samples/library"));
    let database = library.join("loans.db").display().to_string();
    let options = Options::new().database(&database);
    let script = Compiler::new().options(options.clone()).direct("http://example.org/").unwrap();
    assert!(script.run_to_file(&options, folder.path("out.nt")).unwrap().triples() > 0);
    let arguments = ["direct", "--db", &database, "--base", "http://example.org/", "--format", "nt"];
    assert_eq!(folder.read("out.nt"), folder.run(&arguments).output());
}
