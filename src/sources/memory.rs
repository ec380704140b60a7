//! Sources that the caller holds in memory, and gives names.

use std::sync::Arc;

use glob::{MatchOptions, Pattern};
use itertools::Itertools;

use crate::model::uri;

/// The base URI of those whose name is relative.
pub const BASE: &str = "memory:/";

#[derive(Clone, Default)]
pub struct MemorySources(Vec<MemorySource>);

#[derive(Clone)]
pub struct MemorySource {
    pub name: String,
    pub uri: String,
    pub content: Arc<[u8]>,
    /// As the Content-Type that it came with gives it.
    pub charset: Option<String>,
}

impl MemorySources {
    /// Replaces one of the same name.
    pub fn insert(&mut self, name: String, content: Arc<[u8]>, charset: Option<String>) {
        let uri = if uri::is_absolute(&name) { name.clone() } else { uri_for(&name) };
        self.0.retain(|source| source.name != name);
        self.0.push(MemorySource { name, uri, content, charset });
    }

    pub fn find(&self, reference: &str, base: Option<&str>) -> Option<&MemorySource> {
        let absolute = |reference: &str| uri::resolve(reference, base.unwrap_or(BASE));
        let resembling = |source: &&MemorySource| {
            absolute(reference).is_some_and(|uri| uri == source.uri || Some(uri) == absolute(&source.name))
        };
        self.0.iter().find(|source| source.name == reference).or_else(|| self.0.iter().find(resembling))
    }

    /// Those whose names lie in a folder or match a glob, sorted by name.
    pub fn list(&self, reference: &str) -> Vec<&MemorySource> {
        let reference = reference.trim_start_matches("./").trim_end_matches('/');
        let options = MatchOptions { require_literal_separator: true, ..MatchOptions::new() };
        let pattern = Pattern::new(reference).ok().filter(|_| reference.contains(['*', '?', '[']));
        let is_listed = |source: &&MemorySource| {
            let name = source.name.trim_start_matches("./");
            name.rsplit_once('/').is_some_and(|(folder, _)| folder == reference)
                || pattern.as_ref().is_some_and(|pattern| pattern.matches_with(name, options))
        };
        self.0.iter().filter(is_listed).sorted_by_key(|source| &source.name).collect()
    }
}

fn uri_for(name: &str) -> String {
    let mut uri = BASE.to_owned();
    for (index, segment) in name.split('/').filter(|segment| !matches!(*segment, "" | ".")).enumerate() {
        uri.extend((index > 0).then_some('/'));
        uri::push_iri_safe(&mut uri, segment);
    }
    uri
}
