//! The plan: what scripts and mappings compile to. It is immutable once optimised, and shared by all threads.

mod clause;
mod effects;
mod expression;
mod library;
mod row_term;
mod shard;
pub mod sparql;
pub mod sql;
mod template;
mod visit;

use std::sync::Arc;

pub use clause::*;
pub use expression::*;
pub use library::*;
pub use row_term::*;
pub use shard::Shard;
pub use template::*;
pub use visit::Evaluated;

use crate::error::{SourceMap, Span};
use crate::model::types::{ItemType, SequenceType, Signature};
use crate::model::{QName, StaticContext};
use crate::serialize::Parameters;
use crate::sources::xml::Projection;

/// A variable's place in the frame of a body. No two variables of a body share one.
pub type Slot = usize;

#[derive(Debug, Default)]
pub struct Program {
    pub main: Body,
    /// A library module can be checked but not run.
    pub is_library: bool,
    pub globals: Vec<Global>,
    /// Declared and inline functions.
    pub functions: Vec<UserFunction>,
    pub context_item: ContextItem,
    /// The static context of the main module.
    pub statics: Arc<StaticContext>,
    pub serialization: Parameters,
    /// The prefixes that the script declares, for output to abbreviate with.
    pub prefixes: Vec<(String, String)>,
    pub shard: Option<Shard>,
    /// Nothing if its documents are needed whole.
    pub projection: Option<Arc<Projection>>,
    /// Unless the caller says otherwise.
    pub on_invalid: OnInvalid,
    /// How many nodes of the plan keep something between their evaluations.
    pub states: usize,
    pub texts: SourceMap,
}

impl Program {
    /// The main body, those of the variables and the context item, and last those of the functions.
    pub fn bodies(&self) -> impl Iterator<Item = &Body> {
        let variables = self.globals.iter().flat_map(|global| &global.value).chain(&self.context_item.default);
        [&self.main].into_iter().chain(variables).chain(self.functions.iter().map(|function| &function.body))
    }

    pub fn bodies_mut(&mut self) -> impl Iterator<Item = &mut Body> {
        let variables =
            self.globals.iter_mut().flat_map(|global| &mut global.value).chain(&mut self.context_item.default);
        [&mut self.main]
            .into_iter()
            .chain(variables)
            .chain(self.functions.iter_mut().map(|function| &mut function.body))
    }

    /// The place of a function's body among the [bodies](Self::bodies).
    pub fn body_of_function(&self, function: usize) -> usize {
        self.body_of_context_item() + usize::from(self.context_item.default.is_some()) + function
    }

    /// The place of each global variable's body among the [bodies](Self::bodies), if the variable has a body.
    pub fn bodies_of_globals(&self) -> impl Iterator<Item = Option<usize>> {
        let mut places = 1..;
        self.globals.iter().map(move |global| global.value.as_ref().and_then(|_| places.next()))
    }

    /// The place of the context item's default among the [bodies](Self::bodies), were it to have a default.
    pub fn body_of_context_item(&self) -> usize {
        1 + self.bodies_of_globals().flatten().count()
    }

    /// Whether it has templates and constructs no elements.
    pub fn seems_to_give_triples(&self) -> bool {
        let (mut has_templates, mut has_elements) = (false, false);
        self.descend(&mut |expression| {
            has_templates |= matches!(*expression.kind, ExprKind::Construct(_));
            has_elements |= matches!(*expression.kind, ExprKind::Element(_));
        });
        has_templates && !has_elements
    }

    /// Whether any template puts triples in a named graph.
    pub fn names_a_graph(&self) -> bool {
        let has_graph = |action: &Action| {
            matches!(
                action,
                Action::Emit { graph: Some(_), .. } | Action::List { graph: Some(_), .. } | Action::Nested(_, Some(_))
            )
        };
        let mut found = false;
        self.descend(&mut |expression| {
            found |=
                matches!(&*expression.kind, ExprKind::Construct(template) if template.actions.iter().any(has_graph));
        });
        found
    }

    /// Visits every expression of every body.
    pub fn descend<'a>(&'a self, visit: &mut dyn FnMut(&'a Expr)) {
        self.bodies().for_each(|body| body.expression.descend(visit));
    }

    /// Reserves a place for what one node keeps between its evaluations, on each thread.
    pub fn new_state(&mut self) -> StateId {
        self.states += 1;
        StateId(self.states - 1)
    }
}

#[derive(Clone, Copy, Debug)]
pub struct StateId(pub usize);

/// An expression with a frame of its own.
#[derive(Clone, Debug, Default)]
pub struct Body {
    pub expression: Expr,
    pub slots: usize,
    /// The variables that the script has names for.
    pub names: Vec<(Slot, QName)>,
}

#[derive(Debug)]
pub struct Global {
    pub name: QName,
    pub declared: SequenceType,
    pub is_external: bool,
    pub value: Option<Body>,
    pub span: Span,
}

#[derive(Debug, Default)]
pub struct ContextItem {
    /// What each module demands of it.
    pub declared: Vec<ItemType>,
    pub default: Option<Body>,
    /// Whether the default stands even if the caller gives an item.
    pub is_fixed: bool,
}

/// The parameters take the first slots.
#[derive(Clone, Debug)]
pub struct UserFunction {
    pub name: Option<QName>,
    pub signature: Arc<Signature>,
    /// Where an inline function keeps the variables that it captured.
    pub captures: Vec<Slot>,
    pub body: Body,
    /// Whether `fn:function-lookup` finds it.
    pub is_public: bool,
}
