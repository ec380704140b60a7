//! Static checks, and a scope for other modules' tests.

use super::*;
use crate::error::Code;
use crate::syntax::sparql::{SkippingHost, parse_for_clause, parse_query};

/// Declares `:` as `urn:x:`, and the given variables.
struct TestScope<'a>(&'a [&'a str]);

impl Scope for TestScope<'_> {
    fn namespace(&self, prefix: &str) -> Option<&str> {
        PREDECLARED.iter().chain(&[("", "urn:x:")]).find(|known| known.0 == prefix).map(|known| known.1)
    }

    fn prefixes(&self) -> Vec<&str> {
        PREDECLARED.iter().map(|known| known.0).collect()
    }

    fn base(&self) -> Option<&str> {
        None
    }

    fn has_variable(&self, name: &str) -> bool {
        self.0.contains(&name)
    }
}

/// Compiles what follows `for`.
pub fn clause(text: &str, in_scope: &[&str]) -> Result<ClausePlan> {
    let (clause, end) = parse_for_clause(text, 0, &mut SkippingHost(text))?;
    assert_eq!(text[end..].trim(), "", "left over in {text}");
    compile_clause(&clause, &TestScope(in_scope))
}

#[test]
fn variables_in_scope_are_read_and_the_others_bound() {
    let plan = clause("* where { $b :p $a ; :q [ :r $c ] filter($d) }", &["a", "d", "unused"]).unwrap();
    assert_eq!((plan.outer, plan.bound), (vec!["a".into(), "d".into()], vec!["b".into(), "c".into()]));
    let plan = clause("$a (count($c) as $n) where { $a :p $c }", &["a"]).unwrap();
    assert_eq!(plan.bound, ["n"]);
}

#[test]
fn static_errors_point_at_their_cause() {
    for (text, code, culprit) in [
        ("(1 as $a) where { }", "XPST0003", "$a"),
        ("* where { bind(1 as ?a) }", "XPST0003", "?a"),
        ("* where { ?s :p ?o bind(1 as $o) }", "XPST0003", "$o"),
        ("$o where { ?s :p ?o } group by ?s", "XPST0003", "$o"),
        ("* where { ?s :p ?o filter(sum(?o)) }", "XPST0003", "sum(?o)"),
        ("* where { _:b :p 1 optional { _:b :p 2 } }", "XPST0003", "_:b"),
        ("* where { ?s <p> ?o }", "XPST0003", "<p>"),
        ("* where { ?s rfd:type ?o }", "XPST0081", "rfd:type"),
        ("* from <g.ttl> where { filter(:f(1)) }", "XPST0017", ":f"),
    ] {
        let error = clause(text, &["a"]).unwrap_err();
        assert_eq!((error.code(), &text[error.span().unwrap().range()]), (code, culprit), "{text}");
    }
    assert_eq!(clause("* where { ?s rfd:type ?o }", &[]).unwrap_err().help(), Some("did you mean `rdf`?"));
    assert!(clause("* endpoint <urn:x:e> where { filter(:f(1)) }", &[]).is_ok());
}

#[test]
fn long_lists_compile_and_endless_chains_are_refused() {
    assert!(clause(&format!("* where {{ {{ }} {} }}", "union { ?s :p ?o }".repeat(3000)), &[]).is_ok());
    assert!(clause(&format!("* where {{ filter(1 {}) }}", "|| ?a".repeat(3000)), &[]).is_ok());
    assert!(clause(&format!("* where {{ {} }}", "optional { ?s :p ?o }".repeat(550)), &[]).is_ok());
    let error = clause(&format!("* where {{ filter(1 {}) }}", "+ 1".repeat(3000)), &[]).unwrap_err();
    assert_eq!(error.code(), Code::Limit.as_str());
}

#[test]
fn a_relative_from_is_left_to_the_resolver_unless_a_base_is_declared() {
    let dataset = |text| compile_query(&parse_query(text, 0).unwrap(), Some("file:///q.rq")).unwrap().dataset;
    let iri = |super::DatasetClause { source, is_named, .. }| match source {
        super::GraphSource::Iri(iri) => (is_named, iri),
        super::GraphSource::Query(_) => panic!("no query is nested"),
    };
    let dataset = |text| dataset(text).into_iter().map(iri).collect::<Vec<_>>();
    assert_eq!(dataset("ASK FROM <a> FROM NAMED <b> { }"), [(false, "a".into()), (true, "b".into())]);
    assert_eq!(dataset("BASE <d/> ASK FROM <a> { }"), [(false, "file:///d/a".into())]);
}
