//! Modules and their declarations.

use super::{Binding, Expr, FunctionBody, ItemType, Name, Quoted};
use crate::error::Span;
use crate::model::Text;

#[derive(Clone, Debug)]
pub struct Module {
    pub declarations: Vec<(Declaration, Span)>,
    /// A library module has none.
    pub body: Option<Expr>,
}

#[derive(Clone, Debug)]
pub enum Declaration {
    Version {
        version: Option<Quoted>,
        encoding: Option<Quoted>,
    },
    /// `module namespace prefix = uri`
    Library(Text, Quoted),
    /// `prefix p: <iri>`
    Prefix(Text, Text),
    /// `base <iri>`
    Base(Text),
    Namespace(Text, Quoted),
    Setter(Setter),
    DecimalFormat(Option<Name>, Vec<(Name, Quoted)>),
    SchemaImport,
    ModuleImport {
        prefix: Option<Text>,
        namespace: Quoted,
        locations: Vec<Quoted>,
    },
    ContextItem {
        declared: Option<ItemType>,
        value: Initializer,
    },
    Variable {
        annotations: Vec<Name>,
        variable: Binding,
        value: Initializer,
    },
    Function {
        annotations: Vec<Name>,
        name: Name,
        function: FunctionBody,
        is_external: bool,
    },
    Option(Name, Quoted),
}

/// A declaration that may be made once.
#[derive(Clone, Debug)]
pub enum Setter {
    DefaultElementNamespace(Quoted),
    DefaultFunctionNamespace(Quoted),
    BoundarySpace { preserve: bool },
    DefaultCollation(Quoted),
    BaseUri(Quoted),
    Construction,
    Ordering,
    EmptyOrder { greatest: bool },
    CopyNamespaces { preserve: bool, inherit: bool },
}

#[derive(Clone, Debug)]
pub struct Initializer {
    pub is_external: bool,
    pub expression: Option<Expr>,
}
