//! Sets up what a test case runs in, and runs it.

use std::cell::Cell;
use std::path::PathBuf;
use std::sync::Arc;

use super::catalog::{Element, TestCase, file_uri};
use crate::api::Script;
use crate::compile;
use crate::error::{Code, Error, Result, Span};
use crate::eval::{Input, Inputs};
use crate::functions::Effects;
use crate::model::{
    Binding, Collation, DecimalFormat, Item, QName, Sequence, SequenceBuilder, StaticContext, namespace, uri,
};
use crate::plan::{Body, Expr, ExprKind};
use crate::serialize::{Parameters, to_string};
use crate::sources::Sources;
use crate::sources::documents::Documents;
use crate::sources::http::test_server::{TestServer, reply};
use crate::sources::resolver::{HttpSettings, Resolver};

/// The catalogue lets a driver put a collation of its own in the place of this one.
const CASE_BLIND: &str = "http://www.w3.org/2010/09/qt-fots-catalog/collation/caseblind";
const OUR_CASE_BLIND: &str = "http://www.w3.org/2013/collation/UCA?strength=secondary";

/// For [`Way::Files`].
const THREADS: usize = 3;
const BATCH_SIZE: usize = 40;

/// The environment variables that the suite asks a driver to set.
const VARIABLES: [(&str, &str); 3] = [("QTTEST", "42"), ("QTTEST2", "other"), ("QTTESTEMPTY", "")];

/// How the query under test gets the documents of its environment.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Way {
    /// As trees that are loaded whole beforehand, on one thread.
    #[default]
    Loaded,
    /// As files, as on the command line: projected, and streamed in tiny batches on several threads where that can be.
    Files,
}

#[derive(Default)]
pub struct Environment {
    way: Way,
    /// The URIs of the documents that are the context item and the values of variables.
    context_uri: Option<String>,
    variable_uris: Vec<(QName, String)>,
    /// What the optimiser made of the query under test.
    pub techniques: Cell<Techniques>,
    statics: StaticContext,
    modules: Vec<(String, String)>,
    sources: Sources,
    context: Option<Item>,
    variables: Vec<(QName, Sequence)>,
    /// They stop when the environment is dropped.
    servers: Vec<TestServer>,
}

#[derive(Clone, Copy, Default)]
pub struct Techniques {
    pub streams: bool,
    pub projects: bool,
}

pub struct Outcome {
    pub value: Sequence,
    parameters: Parameters,
}

impl Outcome {
    /// With the query's own output declarations.
    pub fn serialize(&self) -> Result<String> {
        to_string(&self.value, &self.parameters)
    }

    pub fn as_xml(&self) -> Result<String> {
        to_string(&self.value, &Parameters::default())
    }
}

impl Environment {
    pub fn of(case: &TestCase, way: Way) -> Result<Self> {
        let parts = case.environment.as_ref().map_or(&[][..], |environment| &environment.children);
        let module = |module: &Element| Some((module.attribute("uri")?.to_owned(), file_uri(&module.file()?)));
        let mut environment =
            Self { way, modules: case.element.all("module").filter_map(module).collect(), ..Self::default() };
        environment.statics.base_uri = match parts.iter().find(|part| part.name == "static-base-uri") {
            Some(base) => base.attribute("uri").filter(|uri| *uri != "#UNDEFINED").map(Into::into),
            None => case.element.first("test").map(|test| test.content_uri().into()),
        };
        environment.sources.resolver = environment.resolver(parts);
        environment.sources.environment = Some(VARIABLES.map(|(name, value)| (name.into(), value.into())).into());
        // Namespaces come first, because the other parts use their prefixes.
        let (namespaces, others): (Vec<_>, Vec<_>) = parts.iter().partition(|part| part.name == "namespace");
        namespaces.into_iter().chain(others).try_for_each(|part| environment.add(part))?;
        Ok(environment)
    }

    /// The URI that a source or resource is known by.
    fn uri_of(&self, part: &Element) -> Option<String> {
        uri::resolve(part.attribute("uri")?, self.statics.base_uri.as_deref().unwrap_or_default())
    }

    fn resolver(&mut self, parts: &[Element]) -> Resolver {
        let files = parts.iter().chain(parts.iter().flat_map(|part| &part.children));
        let known: Vec<_> = files.filter_map(|part| Some((self.uri_of(part)?, self.place_of(part)?))).collect();
        // Any other URL leads to a file that is not there, so that no test reaches the network.
        let nowhere = PathBuf::from(concat!(env!("CARGO_MANIFEST_DIR"), "/no-network"));
        let unknown = ["http:", "https:"].map(|scheme| (scheme.to_owned(), nowhere.clone()));
        Resolver::new(known.into_iter().chain(unknown).collect(), Vec::new(), HttpSettings::default())
    }

    /// A file cannot tell its encoding, so a resource that declares an unusual one is served on loopback.
    fn place_of(&mut self, part: &Element) -> Option<PathBuf> {
        let file = part.file()?;
        let Some(charset) = part.attribute("encoding").filter(|name| !name.to_lowercase().starts_with("utf-")) else {
            return Some(file);
        };
        let content_type = format!("{}; charset={charset}", part.attribute("media-type").unwrap_or("text/plain"));
        let answer = move |_: &mut _, _: &_| reply(200, ("Content-Type", &content_type), std::fs::read(&file).unwrap());
        self.servers.push(TestServer::start(answer));
        self.servers.last().map(|server| server.url.clone().into())
    }

    fn add(&mut self, part: &Element) -> Result<()> {
        let attribute = |name| part.attribute(name).unwrap_or_default();
        match part.name.as_str() {
            "namespace" => {
                self.statics
                    .namespaces
                    .push(Binding { prefix: attribute("prefix").into(), uri: attribute("uri").into() });
            }
            "collation" if part.is_set("default") => {
                let uri = attribute("uri").replace(CASE_BLIND, OUR_CASE_BLIND);
                self.statics.default_collation = Collation::from_uri(&uri, None)?;
            }
            "decimal-format" => {
                let mut format = DecimalFormat::default();
                let mut properties = part.attributes().filter(|(property, _)| *property != "name");
                properties.try_for_each(|(property, value)| format.set(property, value))?;
                let name = part.attribute("name").map(|name| self.name(part, name)).transpose()?;
                Arc::make_mut(&mut self.statics.decimal_formats).push((name, format));
            }
            "source" if attribute("role") == "." => {
                self.context = self.document(part)?.get(0);
                self.context_uri = Some(self.document_uri(part));
            }
            "source" if attribute("role").starts_with('$') => {
                let name = self.name(part, &attribute("role")[1..])?;
                self.variable_uris.push((name.clone(), self.document_uri(part)));
                self.variables.push((name, self.document(part)?));
            }
            "param" => self.variables.push((self.name(part, attribute("name"))?, self.run(attribute("select"))?.value)),
            "context-item" => self.context = self.run(attribute("select"))?.value.get(0),
            "collection" => self.add_collection(part)?,
            _ => {}
        }
        Ok(())
    }

    fn add_collection(&mut self, collection: &Element) -> Result<()> {
        let mut items = SequenceBuilder::default();
        for member in &collection.children {
            match member.name.as_str() {
                "source" => items.append(self.document(member)?),
                "query" => {
                    items.append(self.run(&member.content().map_err(|cause| Error::new(Code::FODC0002, cause))?)?.value)
                }
                _ => {}
            }
        }
        let is_default = collection.attribute("uri").is_none_or(str::is_empty);
        let uri = self.uri_of(collection).filter(|_| !is_default).unwrap_or_default();
        self.sources.collections.insert(uri, items.finish());
        Ok(())
    }

    fn name(&self, element: &Element, lexical: &str) -> Result<QName> {
        let declared = lexical
            .split_once(':')
            .and_then(|(prefix, local)| Some(QName::new(prefix, element.namespace(prefix)?, local)));
        declared.map_or_else(|| self.statics.resolve_eqname(lexical, ""), Ok)
    }

    fn document_uri(&self, source: &Element) -> String {
        self.uri_of(source).unwrap_or_else(|| source.content_uri())
    }

    fn document(&self, source: &Element) -> Result<Sequence> {
        Ok(self.sources.document(&self.document_uri(source), None)?.into())
    }

    /// Runs the query under test.
    pub fn run_test(&self, query: &str) -> Result<Outcome> {
        if self.way == Way::Loaded {
            return self.run(query);
        }
        let mut script = self.compile(query, &self.variables)?;
        for global in script.program_mut().into_iter().flat_map(|program| &mut program.globals) {
            if let Some((_, uri)) =
                self.variable_uris.iter().find(|(name, _)| global.is_external && *name == global.name)
            {
                global.is_external = false;
                global.value = Some(Body { expression: call_of_doc(uri)?, ..Body::default() });
            }
        }
        let script = script.optimized();
        let mut sources = Sources::new(self.sources.resolver.clone());
        sources.environment = self.sources.environment.clone();
        sources.documents = Documents::new(THREADS);
        sources.documents.batch_size = BATCH_SIZE;
        if let Some(program) = script.program() {
            let mut streams = false;
            program.descend(&mut |expression| streams |= expression.own_effects().contains(Effects::STREAMS));
            let projects = program.projection.as_ref().is_some_and(|projection| !projection.elements.is_empty());
            self.techniques.set(Techniques { streams, projects });
            sources.documents.projection = program.projection.clone().map(Into::into).unwrap_or_default();
        }
        for (uri, members) in &self.sources.collections {
            let read_again = |item: Item| match item
                .as_node()
                .filter(|node| node.parent().is_none())
                .and_then(|root| root.origin().document_uri.as_ref())
            {
                Some(document) => sources.document(document, None).map(Item::from),
                None => Ok(item),
            };
            let members = members.iter().map(read_again).collect::<Result<_>>()?;
            sources.collections.insert(uri.clone(), members);
        }
        let context = match &self.context_uri {
            Some(uri) => Some(Input::Document(sources.resolver.locate(uri, None)?)),
            None => self.context.clone().map(Input::Item),
        };
        evaluate(
            &script,
            &sources,
            &Inputs { context, variables: self.variables.clone(), threads: THREADS, ..Inputs::default() },
        )
    }

    pub fn run(&self, query: &str) -> Result<Outcome> {
        self.run_with(query, self.context.clone(), self.variables.clone())
    }

    /// Evaluates the expression of an assertion. It is XPath, whose strings hold no references.
    pub fn evaluate_with_result(&self, expression: &str, result: &Sequence) -> Result<Sequence> {
        let variables = vec![(QName::unqualified("result"), result.clone())];
        Ok(self.run_with(&expression.replace('&', "&amp;"), result.as_single().cloned(), variables)?.value)
    }

    fn run_with(&self, query: &str, context: Option<Item>, variables: Vec<(QName, Sequence)>) -> Result<Outcome> {
        let script = self.compile(query, &variables)?.optimized();
        evaluate(&script, &self.sources, &Inputs { context: context.map(Input::Item), variables, ..Inputs::default() })
    }

    fn compile(&self, query: &str, variables: &[(QName, Sequence)]) -> Result<Script> {
        let environment = compile::Environment {
            functions: Vec::new(),
            documents: Vec::new(),
            statics: self.statics.clone(),
            variables: variables.iter().map(|(name, _)| name.clone()).collect(),
            modules: self.modules.clone(),
            sources: Sources::new(self.sources.resolver.clone()),
        };
        Script::new(&query.replace(CASE_BLIND, OUR_CASE_BLIND), "query", &environment)
    }
}

fn call_of_doc(uri: &str) -> Result<Expr> {
    let doc = compile::library::find(&QName::new("fn", namespace::FN, "doc"), 1, &Arc::default())?.unwrap();
    Ok(Expr::new(ExprKind::Call(doc, vec![Expr::constant(uri, Span::default())]), Span::default()))
}

fn evaluate(script: &Script, sources: &Sources, inputs: &Inputs) -> Result<Outcome> {
    let mut items = SequenceBuilder::default();
    script.evaluate(sources, inputs, &mut items, &mut |_| Ok(()))?;
    let parameters = script.program().map_or_else(Parameters::default, |program| program.serialization.clone());
    Ok(Outcome { value: items.finish(), parameters })
}
