//! Sources that the caller holds in memory, and gives names.

use std::sync::Arc;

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

    pub fn iter(&self) -> impl Iterator<Item = &MemorySource> {
        self.0.iter()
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
