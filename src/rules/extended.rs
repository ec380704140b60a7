//! Extended graphs: Turtle with CONSTRUCT queries among its statements.

use std::sync::Arc;

use crate::compile::sparql::compile_query;
use crate::error::{Result, SourceMap};
use crate::plan::sparql::QueryPlan;
use crate::sources::rdf::{Store, load_turtle};
use crate::sources::resolver::{Location, Resolver};
use crate::sources::text::read_script;
use crate::syntax::sparql::parse_extended_graph;

/// The compiled rules of an extended graph, and the text that their spans point into.
pub struct RuleFile {
    pub rules: Vec<QueryPlan>,
    pub text: Arc<SourceMap>,
}

impl RuleFile {
    pub fn of(store: &Store) -> Option<&Self> {
        store.rules.as_ref()?.downcast_ref()
    }
}

pub fn load(resolver: &Resolver, source: &Location) -> Result<Store> {
    let mut text = SourceMap::default();
    let parsed = parse_extended_graph(text.add(&source.to_string(), &read_script(resolver, source)?).0);
    let (turtle, rules) = parsed.map_err(|error| text.locate(error))?;
    let rules = rules.iter().map(|rule| compile_query(rule, Some(source.uri())).map_err(|error| text.locate(error)));
    let rules: Vec<_> = rules.collect::<Result<_>>()?;
    resolver
        .run()
        .warnings
        .extend(rules.iter().flat_map(|rule| &rule.clause.warnings).map(|doubt| text.warning(doubt)));
    Ok(Store {
        rules: Some(Box::new(RuleFile { rules, text: text.into() })),
        ..load_turtle(resolver, source, &turtle)?
    })
}
