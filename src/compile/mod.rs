//! From syntax tree to plan: names become slots, and static errors are found.

mod calls;
mod columns;
mod constructors;
mod custom;
mod documents;
mod embedded;
mod expression;
mod flwor;
mod foreign_modules;
pub mod library;
mod modules;
mod names;
mod prolog;
mod scope;
pub mod sparql;
pub mod sql;
mod template;
mod types;

use std::sync::Arc;

pub use self::modules::{Environment, compile};
use self::scope::Frame;
use crate::error::Span;
use crate::model::{Binding, Function, QName, StaticContext, Text};
use crate::plan::{Construction, Program};

/// What a module's prolog decides for the expressions in it.
#[derive(Clone, Default)]
struct Settings {
    statics: Arc<StaticContext>,
    default_function_namespace: Text,
    preserves_boundary_space: bool,
    empty_greatest: bool,
    drops_namespaces: bool,
    isolates_namespaces: bool,
    /// What the enclosing direct constructors declare.
    constructor_namespaces: Vec<Binding>,
    /// The module's own index, and the namespaces that it imports.
    module: usize,
    imports: Vec<Text>,
}

/// A variable or function of some module's prolog.
struct Declared {
    name: QName,
    /// A variable has none.
    arity: Option<usize>,
    index: usize,
    module: usize,
    is_private: bool,
    span: Span,
}

#[derive(Default)]
struct Compiler {
    program: Program,
    declared: Vec<Declared>,
    custom_functions: Vec<Function>,
    /// Where the program's functions that stand for those begin.
    first_custom: usize,
    settings: Settings,
    /// One for the body being compiled, and one for each inline function within it.
    frames: Vec<Frame>,
    /// The variable whose value is being compiled, which cannot see itself.
    initializing: Option<usize>,
    depth: usize,
    /// The variables in the patterns so far that their clauses do not bind.
    unprojected: Vec<Text>,
}

impl Compiler {
    fn statics(&self) -> Arc<StaticContext> {
        Arc::clone(&self.settings.statics)
    }

    fn construction(&self) -> Construction {
        Construction {
            base_uri: self.settings.statics.base_uri.clone(),
            preserves_namespaces: !self.settings.drops_namespaces,
            inherits_namespaces: !self.settings.isolates_namespaces,
        }
    }

    /// The variables and functions that the current module can see, its own first.
    fn visible(&self) -> impl Iterator<Item = &Declared> {
        let Settings { module, imports, .. } = &self.settings;
        let own = self.declared.iter().filter(move |declared| declared.module == *module);
        own.chain(self.declared.iter().filter(move |declared| {
            declared.module != *module && !declared.is_private && imports.contains(declared.name.namespace())
        }))
    }
}
