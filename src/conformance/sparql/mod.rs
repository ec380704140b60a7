//! The W3C SPARQL 1.0 and 1.1 query suites, read in place: `cargo test --lib conformance::sparql -- --nocapture`.

mod agreement;
mod manifest;
mod results;

use std::collections::BTreeMap;
use std::io::Write;
use std::ops::ControlFlow;
use std::path::PathBuf;

use itertools::Itertools;
use sparesults::QueryResultsFormat;

use self::manifest::{Evaluation, Expectation, Test, path_of};
use self::results::Results;
use crate::api::Script;
use crate::compile::sparql::compile_query;
use crate::error::Result;
use crate::eval::Inputs;
use crate::eval::sparql::{Environment, QueryRun};
use crate::model::{Item, SequenceBuilder, term};
use crate::output::solutions::{SolutionFormat, SolutionWriter, write_boolean};
use crate::plan::sparql::shape::SelectParts;
use crate::plan::sparql::{QueryForm, QueryPlan};
use crate::rules::Inference;
use crate::sources::Sources;
use crate::sources::http::test_server::{TestServer, reply, sparql_query};
use crate::sources::rdf::RdfSources;
use crate::sources::resolver::{HttpSettings, Resolver};
use crate::syntax::sparql::{ast, parse_query};

const MANIFESTS: [&str; 6] = [
    "sparql10/manifest-syntax.ttl",
    "sparql10/manifest-evaluation.ttl",
    "sparql11/manifest-sparql11-query.ttl",
    "sparql11/manifest-sparql11-results.ttl",
    "sparql11/manifest-sparql11-fed.ttl",
    "sparql11/entailment/manifest.ttl",
];

/// Each with its reason. A test that is listed and passes fails the run.
const KNOWN_FAILURES: &[(&str, &str)] = &[
    (
        "sparql11/csv-tsv-res/tsv03",
        "the data has the double 1.0E6 and the result 1.0e6, which are two terms in RDF 1.1",
    ),
    ("sparql11/entailment/rdfs05", REFLEXIVE),
    ("sparql11/entailment/rdfs11", REFLEXIVE),
    ("sparql11/entailment/paper-sparqldl-Q1-rdfs", REFLEXIVE),
    ("sparql11/entailment/sparqldl-02", REFLEXIVE),
    ("sparql11/entailment/sparqldl-03", REFLEXIVE),
];

const REFLEXIVE: &str = "it needs a class or a property to be under itself, which ρdf⁻ does not entail";

#[test]
fn w3c_suites() {
    // Not `eprintln!`, whose output the test harness keeps back.
    let report = |line: String| writeln!(std::io::stderr(), "{line}").unwrap();
    let folder = super::suite_folder("sparql");
    let Ok(suite) = folder.canonicalize() else {
        assert!(std::env::var_os("CI").is_none(), "the SPARQL suites are not in {}", folder.display());
        return report(format!("SPARQL suites: skipped, since they are not in {}", folder.display()));
    };
    let tests =
        MANIFESTS.iter().flat_map(|name| manifest::tests(url::Url::from_file_path(suite.join(name)).unwrap().as_str()));
    let mut counts = BTreeMap::<_, (usize, usize)>::new();
    let mut surprises = Vec::new();
    for test in tests.unique_by(|test| test.name.clone()).filter(is_in_a_known_regime) {
        let is_listed = KNOWN_FAILURES.iter().any(|(name, _)| *name == test.name);
        let outcomes =
            std::panic::catch_unwind(|| run(&test)).unwrap_or_else(|_| vec![("any", Err("it panicked".into()))]);
        for (way, outcome) in outcomes {
            let (passed, total) = counts.entry((test.name[.."sparql1x".len()].to_owned(), way)).or_default();
            (*passed, *total) = (*passed + usize::from(outcome.is_ok()), *total + 1);
            match outcome {
                Ok(()) if is_listed => surprises.push(format!("{} ({way}) is a known failure, but passes", test.name)),
                Err(cause) if !is_listed => surprises.push(format!("{} ({way}): {cause}", test.name)),
                _ => {}
            }
        }
    }
    for ((suite, way), (passed, total)) in counts {
        report(format!("{suite}, {way}: {passed} of {total} pass"));
    }
    assert!(surprises.is_empty(), "{}", surprises.join("\n\n"));
}

fn is_in_a_known_regime(test: &Test) -> bool {
    let Expectation::Evaluated(Evaluation { regimes, .. }) = &test.expectation else { return true };
    regimes.is_empty() || regimes.iter().any(|regime| regime == "http://www.w3.org/ns/entailment/RDFS")
}

type Outcome = std::result::Result<(), String>;

/// Each way in which the test is run, with how it went.
fn run(test: &Test) -> Vec<(&'static str, Outcome)> {
    let text = std::fs::read_to_string(path_of(&test.query)).unwrap();
    let compiled = parse_query(&text, 0).and_then(|query| Ok((compile_query(&query, Some(&test.query))?, query)));
    let (evaluation, plan, query) = match (&test.expectation, compiled) {
        (Expectation::Accepted, Ok(_)) | (Expectation::Refused, Err(_)) => return vec![("syntax", Ok(()))],
        (Expectation::Refused, Ok(_)) => return vec![("syntax", Err("it was accepted".into()))],
        (Expectation::Accepted, Err(error)) => return vec![("syntax", Err(error.to_string()))],
        (Expectation::Evaluated(_), Err(error)) => return vec![("evaluation", Err(error.to_string()))],
        (Expectation::Evaluated(evaluation), Ok((plan, query))) => (evaluation, plan, query),
    };
    let server = endpoints(evaluation.services.clone());
    let resolver = resolver_for(&server.url);
    let graphs = evaluation.graphs.iter().map(|uri| (uri.clone(), uri.clone())).collect();
    let rdfs = !evaluation.regimes.is_empty();
    let rdf =
        RdfSources::new(evaluation.data.clone(), graphs, 1).with_reasoner(Inference { rdfs, ..Inference::default() });
    let sources = Sources { rdf, ..Sources::new(resolver) };
    let environment = sources.rdf_environment();
    let format = result_format(&evaluation.result);
    let way = if rdfs { "RDFS entailment" } else { "evaluation" };
    let mut outcomes = vec![(way, check(evaluation, &plan, as_query(&plan, environment, format)))];
    if matches!(plan.form, QueryForm::Select) && !rdfs {
        let results = as_script(&text, &test.query, &query, &plan, &sources, format);
        outcomes.push(("evaluation as a for clause", check(evaluation, &plan, results)));
    }
    outcomes
}

fn check(evaluation: &Evaluation, plan: &QueryPlan, actual: Result<Results>) -> Outcome {
    let is_graph = matches!(plan.form, QueryForm::Construct(_) | QueryForm::Describe(_));
    let in_order = matches!(plan.form, QueryForm::Select) && !SelectParts::of(&plan.clause.algebra).order.is_empty();
    // Only BIND, a computed column or an aggregate is written with AS.
    let computes = plan.clause.algebra.to_string().contains(" AS ");
    let [expected, actual] = [Results::read(&evaluation.result, is_graph), actual.map_err(|error| error.to_string())?]
        .map(|results| if evaluation.is_lax { results.without_repeats() } else { results })
        .map(|results| if computes { results.with_canonical_numbers() } else { results });
    match actual.matches(&expected, in_order) {
        true => Ok(()),
        false => Err(format!("\n  expected {}\n  found {}", expected.describe(), actual.describe())),
    }
}

/// Solutions are written in the format of the expected file and read again, which tests the writers too.
fn result_format(uri: &str) -> (SolutionFormat, QueryResultsFormat) {
    match uri.rsplit('.').next() {
        Some("csv") => (SolutionFormat::Csv, QueryResultsFormat::Csv),
        Some("tsv") => (SolutionFormat::Tsv, QueryResultsFormat::Tsv),
        Some("srx") => (SolutionFormat::Xml, QueryResultsFormat::Xml),
        _ => (SolutionFormat::Json, QueryResultsFormat::Json),
    }
}

fn as_query(
    plan: &QueryPlan,
    environment: Environment,
    format: (SolutionFormat, QueryResultsFormat),
) -> Result<Results> {
    if let QueryForm::Select | QueryForm::Ask = plan.form {
        return Ok(Results::parse(format.1, &answer(plan, environment, format.0)?));
    }
    let mut triples = Vec::new();
    QueryRun::new(plan, environment)?.triples(&mut |triple| {
        triples.push(triple);
        Ok(())
    })?;
    Ok(Results::of_triples(triples))
}

fn answer(plan: &QueryPlan, environment: Environment, format: SolutionFormat) -> Result<Vec<u8>> {
    let (run, mut written) = (QueryRun::new(plan, environment)?, Vec::new());
    if let QueryForm::Ask = plan.form {
        write_boolean(format, &mut written, run.ask()?)?;
        return Ok(written);
    }
    let mut writer = SolutionWriter::new(format, written, &plan.variables)?;
    let _finished = run.solutions(&mut |solution| writer.write(solution).map(ControlFlow::Continue))?;
    writer.finish()
}

/// Runs a script that has `for` in the place of SELECT, and returns each solution as an array.
fn as_script(
    text: &str,
    base: &str,
    query: &ast::Query,
    plan: &QueryPlan,
    sources: &Sources,
    format: (SolutionFormat, QueryResultsFormat),
) -> Result<Results> {
    let start = text[..query.select.projection.span.range().start].to_ascii_lowercase().rfind("select").unwrap();
    let (prologue, clause) = (&text[..start], &text[start + "select".len()..]);
    let variables = plan.variables.iter().map(|name| format!("${name}")).join(", ");
    let script = Script::compile(&format!("base <{base}>\n{prologue}for {clause}\nreturn [{variables}]"))?;
    let mut solutions = SequenceBuilder::default();
    script.evaluate(sources, &Inputs::default(), &mut solutions, &mut |_| Ok(()))?;
    let mut writer = SolutionWriter::new(format.0, Vec::new(), &plan.variables)?;
    for solution in solutions.finish() {
        let Item::Array(values) = solution else { panic!("{solution:?} is no array") };
        let terms = values.members().iter().map(|value| value.get(0).as_ref().map(term::from_item).transpose());
        writer.write(&terms.collect::<Result<Vec<_>>>()?)?;
    }
    Ok(Results::parse(format.1, &writer.finish()?))
}

/// Maps every web address to the test's own server, so that nothing leaves the host.
fn resolver_for(server: &str) -> Resolver {
    let maps = ["http://", "https://"].map(|scheme| (scheme.to_owned(), PathBuf::from(server)));
    Resolver::new(maps.into(), Vec::new(), HttpSettings::default())
}

/// Stands in for the test's endpoints, by running this same engine on their data.
fn endpoints(services: Vec<(String, String)>) -> TestServer {
    TestServer::start(move |request, own_url| {
        let endpoint = format!("http:/{}", request.url().split('?').next().unwrap());
        let Some((_, data)) = services.iter().find(|service| service.0 == endpoint) else {
            return reply(404, ("Content-Type", "text/plain"), "no such endpoint");
        };
        let text = sparql_query(request);
        spargebra::SparqlParser::new().parse_query(&text).unwrap();
        let plan = compile_query(&parse_query(&text, 0).unwrap(), None).unwrap();
        let sources = &RdfSources::new(vec![data.clone()], Vec::new(), 1);
        let solutions = answer(&plan, Environment::new(&resolver_for(own_url), sources), SolutionFormat::Json);
        reply(200, ("Content-Type", "application/sparql-results+json"), solutions.unwrap())
    })
}
