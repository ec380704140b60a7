//! The declarations that set up a module: namespaces, setters, decimal formats and options.

use std::mem::{Discriminant, discriminant};
use std::sync::Arc;

use itertools::Itertools;

use super::Compiler;
use crate::error::{At, Code, Result, Span, W3C_ERRORS, bail, error};
use crate::model::atomic::collapse_space;
use crate::model::{Binding, Collation, DecimalFormat, NodeKind, QName, StaticContext, Text, namespace, uri};
use crate::sources::Sources;
use crate::syntax::xquery::ast::{self, Declaration, Setter};

pub fn predeclared() -> Vec<Binding> {
    let bindings = [
        ("xml", namespace::XML),
        ("xs", namespace::XS),
        ("xsi", namespace::XSI),
        ("fn", namespace::FN),
        ("local", namespace::LOCAL),
        ("math", namespace::MATH),
        ("map", namespace::MAP),
        ("array", namespace::ARRAY),
        ("err", W3C_ERRORS),
        ("output", namespace::OUTPUT),
        ("rdf", namespace::RDF),
        ("rdfs", namespace::RDFS),
        ("owl", namespace::OWL),
        ("xsd", namespace::XSD),
        ("saxon", namespace::SAXON),
        ("xsparql", namespace::XSPARQL),
        ("sparql", namespace::XSPARQL),
        ("_xsparql", namespace::XSPARQL_INTERNAL),
    ];
    bindings.map(|(prefix, uri)| Binding { prefix: prefix.into(), uri: uri.into() }).into()
}

pub fn check_binding(prefix: &str, uri: &str) -> Result<()> {
    if matches!(prefix, "xml" | "xmlns") || [namespace::XML, namespace::XMLNS].contains(&uri) {
        bail!(Code::XQST0070, "the prefixes `xml` and `xmlns` and their namespaces cannot be declared");
    }
    Ok(())
}

pub fn uri_literal(written: &ast::Quoted) -> Text {
    collapse_space(&written.text).as_ref().into()
}

/// What a prolog has declared so far, of the things that it may declare once.
#[derive(Default)]
struct Seen {
    prefixes: Vec<Text>,
    /// What the declaration of a library module binds.
    own: Option<Binding>,
    setters: Vec<Discriminant<Setter>>,
    formats: Vec<Option<QName>>,
}

impl Compiler {
    /// Applies all that precedes variables, functions and options.
    pub(super) fn apply_setup(&mut self, declarations: &[(Declaration, Span)], is_main: bool) -> Result<()> {
        let mut seen = Seen::default();
        for (declaration, span) in declarations {
            self.apply_namespace(declaration, &mut seen, is_main).at(*span)?;
        }
        // The base URI bears on a collation, and a prefix on a format's name, wherever they are declared.
        let is_collation =
            |declaration: &Declaration| matches!(declaration, Declaration::Setter(Setter::DefaultCollation(_)));
        for (declaration, span) in declarations.iter().sorted_by_key(|(declaration, _)| is_collation(declaration)) {
            match declaration {
                Declaration::Setter(setter) => self.apply_setter(setter, &mut seen),
                Declaration::DecimalFormat(name, properties) => {
                    self.declare_format(name.as_ref(), properties, &mut seen)
                }
                _ => Ok(()),
            }
            .at(*span)?;
        }
        Ok(())
    }

    fn statics_mut(&mut self) -> &mut StaticContext {
        Arc::make_mut(&mut self.settings.statics)
    }

    fn apply_namespace(&mut self, declaration: &Declaration, seen: &mut Seen, is_main: bool) -> Result<()> {
        let resolved = |iri: &Text| {
            let base = self.settings.statics.term_base.as_ref();
            base.and_then(|base| uri::resolve(iri, base)).map_or_else(|| iri.clone(), Text::from)
        };
        let (prefix, uri) = match declaration {
            Declaration::Version { version, encoding } => return check_version(version.as_ref(), encoding.as_ref()),
            Declaration::SchemaImport => bail!(Code::XQST0009, "schemas cannot be imported"),
            Declaration::Base(iri) => {
                self.statics_mut().term_base = Some(resolved(iri));
                return Ok(());
            }
            Declaration::Prefix(prefix, iri) => (prefix, resolved(iri)),
            Declaration::Namespace(prefix, uri)
            | Declaration::Library(prefix, uri)
            | Declaration::ModuleImport { prefix: Some(prefix), namespace: uri, .. } => {
                check_binding(prefix, &uri_literal(uri))?;
                let binding = Binding { prefix: prefix.clone(), uri: uri_literal(uri) };
                // A module may import the rest of its namespace under its own prefix.
                let imports_own =
                    matches!(declaration, Declaration::ModuleImport { .. }) && seen.own.as_ref() == Some(&binding);
                if seen.prefixes.contains(prefix) && !imports_own {
                    bail!(Code::XQST0033, "the prefix `{prefix}` is declared twice");
                }
                seen.prefixes.push(prefix.clone());
                if let Declaration::Library(..) = declaration {
                    seen.own = Some(binding);
                }
                (prefix, uri_literal(uri))
            }
            _ => return Ok(()),
        };
        if is_main {
            self.program.prefixes.retain(|(earlier, _)| earlier != prefix);
            self.program.prefixes.push((prefix.to_string(), uri.to_string()));
        }
        match prefix.as_str() {
            "" => self.statics_mut().default_term_namespace = Some(uri),
            // Turtle files often declare it; XML names keep its fixed meaning.
            "xml" | "xmlns" => {}
            _ => self.statics_mut().namespaces.push(Binding { prefix: prefix.clone(), uri }),
        }
        Ok(())
    }

    fn apply_setter(&mut self, setter: &Setter, seen: &mut Seen) -> Result<()> {
        if seen.setters.contains(&discriminant(setter)) {
            let code = match setter {
                Setter::DefaultElementNamespace(_) | Setter::DefaultFunctionNamespace(_) => Code::XQST0066,
                Setter::BoundarySpace { .. } => Code::XQST0068,
                Setter::DefaultCollation(_) => Code::XQST0038,
                Setter::BaseUri(_) => Code::XQST0032,
                Setter::Construction => Code::XQST0067,
                Setter::Ordering => Code::XQST0065,
                Setter::EmptyOrder { .. } => Code::XQST0069,
                Setter::CopyNamespaces { .. } => Code::XQST0055,
            };
            bail!(code, "this is declared twice");
        }
        seen.setters.push(discriminant(setter));
        let base = self.settings.statics.base_uri.clone();
        match setter {
            Setter::DefaultElementNamespace(uri) => {
                check_binding("", &uri_literal(uri))?;
                self.statics_mut().namespaces.push(Binding { prefix: Text::new(), uri: uri_literal(uri) });
            }
            Setter::DefaultFunctionNamespace(uri) => {
                check_binding("", &uri_literal(uri))?;
                self.settings.default_function_namespace = uri_literal(uri);
            }
            Setter::BoundarySpace { preserve } => self.settings.preserves_boundary_space = *preserve,
            Setter::DefaultCollation(uri) => {
                let collation = Collation::from_uri(&uri_literal(uri), base.as_deref());
                self.statics_mut().default_collation = collation.map_err(|error| error.with_code(Code::XQST0038))?;
            }
            Setter::BaseUri(written) => {
                let written = uri_literal(written);
                let resolved = base.and_then(|base| uri::resolve(&written, &base));
                self.statics_mut().base_uri = Some(resolved.map_or(written, Text::from));
            }
            Setter::Construction | Setter::Ordering => {}
            Setter::EmptyOrder { greatest } => self.settings.empty_greatest = *greatest,
            Setter::CopyNamespaces { preserve, inherit } => {
                (self.settings.drops_namespaces, self.settings.isolates_namespaces) = (!preserve, !inherit);
            }
        }
        Ok(())
    }

    fn declare_format(
        &mut self,
        name: Option<&ast::Name>,
        properties: &[(ast::Name, ast::Quoted)],
        seen: &mut Seen,
    ) -> Result<()> {
        let name = name.map(|name| self.plain_name(name)).transpose()?;
        if seen.formats.contains(&name) {
            bail!(Code::XQST0111, "this decimal format is declared twice");
        }
        seen.formats.push(name.clone());
        if let Some(twice) = properties.iter().map(|(property, _)| &property.local).duplicates().next() {
            bail!(Code::XQST0114, "`{twice}` is given twice");
        }
        let mut format = DecimalFormat::default();
        for (property, value) in properties {
            format.set(&property.to_string(), &value.text).at(property.span)?;
        }
        format.check()?;
        Arc::make_mut(&mut self.statics_mut().decimal_formats).insert(0, (name, format));
        Ok(())
    }

    pub(super) fn apply_options(
        &mut self,
        declarations: &[(Declaration, Span)],
        is_main: bool,
        sources: &Sources,
    ) -> Result<()> {
        let mut output: Vec<(Text, &ast::Quoted, Span)> = Vec::new();
        for (declaration, span) in declarations {
            let Declaration::Option(name, value) = declaration else { continue };
            let name = self.expand(name, namespace::XQUERY)?;
            if name.is(namespace::SAXON, "output") && is_main {
                // Saxon has parameters of its own, which are unknown options here.
                let (parameter, value) = value.text.split_once('=').unwrap_or_default();
                match self.program.serialization.set(parameter.trim(), value.trim(), &self.settings.statics) {
                    Err(error) if !error.has_code(Code::XQST0109) => return Err(error.at(*span)),
                    _ => {}
                }
            } else if name.namespace() != namespace::OUTPUT {
                continue;
            } else if !is_main {
                return Err(error!(Code::XQST0108, "only the main module can set output parameters").at(*span));
            } else if output.iter().any(|(earlier, ..)| earlier == name.local()) {
                return Err(error!(Code::XQST0110, "`{name}` is declared twice").at(*span));
            } else {
                output.push((name.local().clone(), value, *span));
            }
        }
        // A parameter document comes first, for the other options to override.
        output.sort_by_key(|(parameter, ..)| parameter != "parameter-document");
        output
            .into_iter()
            .try_for_each(|(parameter, value, span)| self.set_output(&parameter, &value.text, sources).at(span))
    }

    fn set_output(&mut self, parameter: &str, value: &str, sources: &Sources) -> Result<()> {
        let (statics, parameters) = (&self.settings.statics, &mut self.program.serialization);
        if parameter != "parameter-document" {
            return parameters.set(parameter, value, statics);
        }
        let document =
            sources.document(value, statics.base_uri.as_deref()).map_err(|error| error.with_code(Code::XQST0119))?;
        let mut elements = document.children().filter(|child| child.kind() == NodeKind::Element);
        elements.try_for_each(|root| parameters.apply_element(&root))
    }
}

fn check_version(version: Option<&ast::Quoted>, encoding: Option<&ast::Quoted>) -> Result<()> {
    if let Some(version) = version.filter(|version| !["1.0", "3.0", "3.1"].contains(&version.text.as_str())) {
        bail!(Code::XQST0031, "XQuery {} is not supported", version.text);
    }
    let is_name = |name: &str| {
        name.starts_with(|c: char| c.is_ascii_alphabetic())
            && name.chars().all(|c| c.is_ascii_alphanumeric() || matches!(c, '.' | '_' | '-'))
    };
    match encoding {
        Some(encoding) if !is_name(&encoding.text) => {
            bail!(Code::XQST0087, "{:?} is no encoding's name", encoding.text)
        }
        _ => Ok(()),
    }
}
