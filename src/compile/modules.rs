//! Loads a script's modules, and compiles their variables, functions and body.

use std::sync::Arc;

use super::columns::note_requested_columns;
use super::custom::forwarding_to;
use super::documents::bind_documents;
use super::foreign_modules::explain_namespace;
use super::names::is_reserved;
use super::prolog::{predeclared, uri_literal};
use super::{Compiler, Declared, Settings};
use crate::error::{At, Code, Result, SourceMap, Span, bail, error};
use crate::model::types::SequenceType;
use crate::model::{Function, QName, StaticContext, Text, namespace};
use crate::plan::{Body, Global, Program, UserFunction};
use crate::sources::resolver::Resolver;
use crate::sources::{Sources, text};
use crate::syntax::xquery::ast::{self, Declaration};
use crate::syntax::xquery::parse_module;

/// What a script is compiled in.
#[derive(Default)]
pub struct Environment {
    /// Its namespaces are added to the predeclared ones. Its base for RDF terms serves imported modules too.
    pub statics: StaticContext,
    /// External variables that the script need not declare.
    pub variables: Vec<QName>,
    /// External variables that stand for XML documents: each name as the caller wrote it, and a path or a URL.
    pub documents: Vec<(String, String)>,
    /// Where the modules of a namespace are, whatever an import says.
    pub modules: Vec<(String, String)>,
    /// For modules and parameter documents.
    pub sources: Sources,
    /// The caller's own, each with a name.
    pub functions: Vec<Function>,
}

impl From<Resolver> for Environment {
    fn from(resolver: Resolver) -> Self {
        Self { sources: Sources::new(resolver), ..Self::default() }
    }
}

struct Module {
    syntax: ast::Module,
    uri: Option<Text>,
    settings: Settings,
}

impl Module {
    fn namespace(&self) -> Option<Text> {
        self.syntax.declarations.iter().find_map(|(declaration, _)| match declaration {
            Declaration::Library(_, uri) => Some(uri_literal(uri)),
            _ => None,
        })
    }
}

/// Compiles a main module. A library module is checked, and gives a program that does nothing.
pub fn compile(main: ast::Module, environment: &Environment, texts: &mut SourceMap) -> Result<Program> {
    let mut compiler = Compiler { custom_functions: environment.functions.clone(), ..Compiler::default() };
    let mut modules =
        vec![Module { syntax: main, uri: environment.statics.base_uri.clone(), settings: Settings::default() }];
    let mut loaded = 0;
    while let Some(module) = modules.get(loaded) {
        let initial = match loaded {
            0 => environment.statics.clone(),
            _ => StaticContext { term_base: environment.statics.term_base.clone(), ..StaticContext::default() },
        };
        let namespaces = predeclared().into_iter().chain(initial.namespaces).collect();
        compiler.settings = Settings {
            statics: Arc::new(StaticContext { namespaces, base_uri: module.uri.clone(), ..initial }),
            default_function_namespace: namespace::FN.into(),
            module: loaded,
            ..Settings::default()
        };
        let is_main = module.syntax.body.is_some();
        compiler.apply_setup(&module.syntax.declarations, is_main)?;
        compiler.apply_options(&module.syntax.declarations, is_main, &environment.sources)?;
        compiler.declare_all(module)?;
        for (declaration, span) in module.syntax.declarations.iter().filter_map(import).collect::<Vec<_>>() {
            compiler.import(declaration, &mut modules, environment, texts).at(span)?;
        }
        modules[loaded].settings = std::mem::take(&mut compiler.settings);
        loaded += 1;
    }
    compiler.declare_implicit(&environment.variables);
    compiler.declare_custom_functions();
    for module in &modules {
        compiler.settings = module.settings.clone();
        compiler.check_clashes()?;
        compiler.define_all(module)?;
    }
    compiler.program.statics = Arc::clone(&modules[0].settings.statics);
    compiler.program.is_library = modules[0].syntax.body.is_none();
    bind_documents(&mut compiler.program, &environment.documents)?;
    note_requested_columns(&mut compiler.program);
    Ok(compiler.program)
}

/// The namespace and the locations of an import.
type Import = (Text, Vec<Text>);

fn import((declaration, span): &(Declaration, Span)) -> Option<(Import, Span)> {
    let Declaration::ModuleImport { namespace, locations, .. } = declaration else { return None };
    Some(((uri_literal(namespace), locations.iter().map(uri_literal).collect()), *span))
}

impl Compiler {
    fn import(
        &mut self,
        import: Import,
        modules: &mut Vec<Module>,
        environment: &Environment,
        texts: &mut SourceMap,
    ) -> Result<()> {
        let (wanted, mut locations) = import;
        if wanted.is_empty() {
            bail!(Code::XQST0088, "a module's namespace cannot be empty");
        } else if self.settings.imports.contains(&wanted) {
            bail!(Code::XQST0047, "{wanted} is imported twice");
        }
        self.settings.imports.push(wanted.clone());
        // Scripts for Java XSPARQL import what is built in here.
        if [namespace::XSPARQL, namespace::XSPARQL_INTERNAL].contains(&wanted.as_str()) {
            return Ok(());
        }
        let registered = environment.modules.iter().filter(|(namespace, _)| *namespace == wanted);
        if registered.clone().next().is_some() {
            locations = registered.map(|(_, location)| location.into()).collect();
        }
        if locations.is_empty() && modules.iter().all(|module| module.namespace().as_ref() != Some(&wanted)) {
            let error = error!(Code::XQST0059, "there is no module for {wanted}");
            return Err(explain_namespace(error.with_help("say where it is, with `at \"file\"`"), &wanted));
        }
        let (resolver, base) = (&environment.sources.resolver, self.settings.statics.base_uri.as_deref());
        for reference in locations {
            let location = resolver.locate(&reference, base).map_err(|error| error.with_code(Code::XQST0059))?;
            let index = modules.iter().position(|module| module.uri.as_deref() == Some(location.uri()));
            if index.is_none() {
                let source = text::read_script(resolver, &location).map_err(|error| error.with_code(Code::XQST0059))?;
                let (text, start) = texts.add(&location.to_string(), &source);
                let syntax = parse_module(text, start)?;
                modules.push(Module { syntax, uri: Some(location.uri().into()), settings: Settings::default() });
            }
            match modules[index.unwrap_or(modules.len() - 1)].namespace() {
                Some(found) if found == wanted => {}
                Some(found) if found.is_empty() => bail!(Code::XQST0088, "the namespace of {location} is empty"),
                _ => bail!(Code::XQST0059, "{location} is not a library module for {wanted}"),
            }
        }
        Ok(())
    }

    fn declare_all(&mut self, module: &Module) -> Result<()> {
        let own_namespace = module.namespace();
        for (declaration, span) in &module.syntax.declarations {
            let (name, arity, index, annotations) = match declaration {
                Declaration::Variable { annotations, variable, value } => {
                    let name = self.plain_name(&variable.name)?;
                    let declared = self.optional_type(variable.declared.as_ref())?.unwrap_or(SequenceType::ANY);
                    let (is_external, span) = (value.is_external, variable.name.span);
                    self.program.globals.push(Global { name: name.clone(), declared, is_external, value: None, span });
                    (name, None, self.program.globals.len() - 1, annotations)
                }
                Declaration::Function { annotations, name, function, is_external } => {
                    let external = is_external.then_some(function.parameters.len());
                    let name = self.declared_function_name(name, external).at(name.span)?;
                    self.program.functions.push(UserFunction {
                        name: Some(name.clone()),
                        signature: self.signature(function)?,
                        captures: Vec::new(),
                        body: Body::default(),
                        is_public: own_namespace.is_none() || !self.visibilities(annotations)?.contains(&true),
                    });
                    (name, Some(function.parameters.len()), self.program.functions.len() - 1, annotations)
                }
                Declaration::Library(_, uri) if uri_literal(uri).is_empty() => {
                    return Err(error!(Code::XQST0088, "a module's namespace cannot be empty").at(*span));
                }
                _ => continue,
            };
            let is_private = match self.visibilities(annotations)?[..] {
                [] => false,
                [is_private] => is_private,
                _ => {
                    let code = if arity.is_some() { Code::XQST0106 } else { Code::XQST0116 };
                    return Err(error!(code, "`%public` or `%private` can be given only once").at(*span));
                }
            };
            if own_namespace.as_ref().is_some_and(|own| own != name.namespace()) {
                return Err(error!(Code::XQST0048, "`{name}` is not in its module's namespace").at(*span));
            }
            self.declared.push(Declared { name, arity, index, module: self.settings.module, is_private, span: *span });
        }
        Ok(())
    }

    /// `external` is its arity, if the caller is to provide it.
    fn declared_function_name(&self, written: &ast::Name, external: Option<usize>) -> Result<QName> {
        let name = self.function_name(written)?;
        let suggestion = format!("name it `local:{}`", name.local());
        if name.namespace().is_empty() {
            Err(error!(Code::XQST0060, "a function needs a namespace").with_help(suggestion))
        } else if is_reserved(&name) {
            Err(error!(Code::XQST0045, "`{written}` is in a reserved namespace").with_help(suggestion))
        } else if external.is_some_and(|arity| self.custom_function(&name, arity).is_none()) {
            bail!(Code::XPST0017, "no external function `{written}` is provided")
        } else {
            Ok(name)
        }
    }

    fn declare_implicit(&mut self, variables: &[QName]) {
        for name in variables {
            if !self.declared.iter().any(|declared| declared.arity.is_none() && declared.name == *name) {
                let (name, index, span) = (name.clone(), self.program.globals.len(), Span::default());
                let global =
                    Global { name: name.clone(), declared: SequenceType::ANY, is_external: true, value: None, span };
                self.program.globals.push(global);
                self.declared.push(Declared { name, arity: None, index, module: 0, is_private: false, span });
            }
        }
    }

    fn check_clashes(&self) -> Result<()> {
        let mut seen = rustc_hash::FxHashSet::default();
        match self.visible().find(|declared| !seen.insert((&declared.name, declared.arity))) {
            Some(Declared { name, arity: Some(arity), span, .. }) => {
                Err(error!(Code::XQST0034, "`{name}#{arity}` is declared twice").at(*span))
            }
            Some(Declared { name, span, .. }) => Err(error!(Code::XQST0049, "`${name}` is declared twice").at(*span)),
            None => Ok(()),
        }
    }

    fn define_all(&mut self, module: &Module) -> Result<()> {
        let own = self.declared.iter().filter(|declared| declared.module == self.settings.module);
        let mut indices = own.map(|declared| declared.index).collect::<Vec<_>>().into_iter();
        let mut has_context_item = false;
        for (declaration, span) in &module.syntax.declarations {
            match declaration {
                Declaration::Variable { value, .. } => {
                    self.initializing = indices.next();
                    let body = self.initial_body(value.expression.as_ref())?;
                    if let Some(index) = self.initializing.take() {
                        self.program.globals[index].value = body;
                    }
                }
                Declaration::Function { name, function, is_external, .. } => {
                    let custom = self.custom_function(&self.function_name(name)?, function.parameters.len());
                    let body = match custom.filter(|_| *is_external) {
                        Some(custom) => forwarding_to(custom),
                        None => self.function_body(function)?.0,
                    };
                    if let Some(index) = indices.next() {
                        self.program.functions[index].body = body;
                    }
                }
                Declaration::ContextItem { .. } if has_context_item => {
                    return Err(error!(Code::XQST0099, "the context item is declared twice").at(*span));
                }
                Declaration::ContextItem { declared, value } => {
                    has_context_item = true;
                    self.define_context_item(declared.as_ref(), value, module.syntax.body.is_some()).at(*span)?;
                }
                _ => {}
            }
        }
        if self.settings.module == 0 {
            let nothing = ast::Expr::empty(0, 0);
            self.program.main = self.initial_body(module.syntax.body.as_ref().or(Some(&nothing)))?.unwrap_or_default();
        }
        Ok(())
    }

    fn define_context_item(
        &mut self,
        declared: Option<&ast::ItemType>,
        value: &ast::Initializer,
        is_main: bool,
    ) -> Result<()> {
        if let Some(declared) = declared {
            let declared = self.item_type(declared)?;
            self.program.context_item.declared.push(declared);
        }
        if is_main {
            self.program.context_item.default = self.initial_body(value.expression.as_ref())?;
            self.program.context_item.is_fixed = !value.is_external;
        } else if value.expression.is_some() {
            bail!(Code::XQST0113, "a library module cannot give the context item a value");
        }
        Ok(())
    }

    /// Compiles an expression whose focus is that of the whole run.
    fn initial_body(&mut self, written: Option<&ast::Expr>) -> Result<Option<Body>> {
        written.map(|written| Ok(self.in_frame(true, |compiler| compiler.expression(written))?.0)).transpose()
    }
}
