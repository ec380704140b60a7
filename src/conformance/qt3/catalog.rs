//! Reads the catalogue and its test sets.

use std::collections::HashMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use url::Url;

use crate::sources::encoding::{Content, Decoder};

/// An element of the catalogue, with the file it stands in.
#[derive(Clone)]
pub struct Element {
    pub name: String,
    attributes: Vec<(String, String)>,
    pub children: Vec<Element>,
    text: String,
    /// The prefixes in scope, kept only where an attribute holds a name.
    namespaces: Vec<(String, String)>,
    pub source: Arc<Path>,
}

impl Element {
    fn read(path: &Path) -> Self {
        Self::parse(&read_file(path).unwrap(), path)
    }

    pub fn parse(text: &str, path: &Path) -> Self {
        let options = roxmltree::ParsingOptions { allow_dtd: true, ..Default::default() };
        let document = roxmltree::Document::parse_with_options(text, options)
            .unwrap_or_else(|cause| panic!("{}: {cause}", path.display()));
        Self::copy(document.root_element(), &path.into())
    }

    fn copy(node: roxmltree::Node<'_, '_>, source: &Arc<Path>) -> Self {
        let namespaces = node.namespaces().filter(|_| node.attribute("name").is_some_and(|name| name.contains(':')));
        Self {
            name: node.tag_name().name().into(),
            attributes: node.attributes().map(|found| (found.name().into(), found.value().into())).collect(),
            children: node
                .children()
                .filter(|child| child.is_element())
                .map(|child| Self::copy(child, source))
                .collect(),
            text: node.children().filter(|child| child.is_text()).filter_map(|child| child.text()).collect(),
            namespaces: namespaces.filter_map(|found| Some((found.name()?.into(), found.uri().into()))).collect(),
            source: Arc::clone(source),
        }
    }

    pub fn attributes(&self) -> impl Iterator<Item = (&str, &str)> {
        self.attributes.iter().map(|(name, value)| (name.as_str(), value.as_str()))
    }

    pub fn attribute(&self, wanted: &str) -> Option<&str> {
        self.attributes().find(|(name, _)| *name == wanted).map(|(_, value)| value)
    }

    pub fn is_set(&self, attribute: &str) -> bool {
        matches!(self.attribute(attribute), Some("true" | "1"))
    }

    pub fn namespace(&self, wanted: &str) -> Option<&str> {
        self.namespaces.iter().find(|(prefix, _)| prefix == wanted).map(|(_, uri)| uri.as_str())
    }

    pub fn all(&self, name: &'static str) -> impl Iterator<Item = &Self> {
        self.children.iter().filter(move |child| child.name == name)
    }

    pub fn first(&self, name: &'static str) -> Option<&Self> {
        self.all(name).next()
    }

    /// What its `file` attribute names.
    pub fn file(&self) -> Option<PathBuf> {
        Some(self.source.with_file_name(self.attribute("file")?))
    }

    /// Its own text, or that of its file.
    pub fn content(&self) -> Result<String, String> {
        self.file().map_or_else(|| Ok(self.text.clone()), |file| read_file(&file))
    }

    /// The URI of the file that its content is in.
    pub fn content_uri(&self) -> String {
        file_uri(self.file().as_deref().unwrap_or(&self.source))
    }
}

fn read_file(path: &Path) -> Result<String, String> {
    let bytes = fs::read(path).map_err(|cause| format!("{}: {cause}", path.display()))?;
    Decoder::new(&bytes[..], path.display(), Content::Xml, None).read_all().map_err(|error| error.to_string())
}

pub fn file_uri(path: &Path) -> String {
    Url::parse(Url::from_file_path(path).unwrap().as_str()).unwrap().into()
}

pub struct TestCase {
    pub set: String,
    pub name: String,
    pub element: Element,
    pub environment: Option<Arc<Element>>,
    /// Its own and those of its set.
    pub dependencies: Vec<Element>,
}

type Environments = HashMap<String, Arc<Element>>;

fn named_environments(parent: &Element) -> Environments {
    let named = |element: &Element| Some((element.attribute("name")?.to_owned(), Arc::new(element.clone())));
    parent.all("environment").filter_map(named).collect()
}

/// The cases of the sets whose names are `wanted`, in the order of the catalogue.
pub fn read(suite: &Path, wanted: impl Fn(&str) -> bool) -> Vec<TestCase> {
    let catalog = Element::read(&suite.join("catalog.xml"));
    let shared = named_environments(&catalog);
    let mut cases = Vec::new();
    for entry in catalog.all("test-set") {
        let name = entry.attribute("name").unwrap();
        if wanted(name) {
            cases.extend(cases_of(name, &Element::read(&entry.file().unwrap()), &shared));
        }
    }
    cases
}

fn cases_of(name: &str, set: &Element, shared: &Environments) -> Vec<TestCase> {
    let own = named_environments(set);
    let resolve = |environment: &Element| match environment.attribute("ref") {
        Some(reference) => Arc::clone(own.get(reference).unwrap_or_else(|| &shared[reference])),
        None => Arc::new(environment.clone()),
    };
    let case = |element: &Element| TestCase {
        set: name.to_owned(),
        name: element.attribute("name").unwrap().to_owned(),
        environment: element.first("environment").map(resolve),
        dependencies: set.all("dependency").chain(element.all("dependency")).cloned().collect(),
        element: element.clone(),
    };
    set.all("test-case").map(case).collect()
}
