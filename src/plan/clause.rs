//! The clauses of a FLWOR.

use std::sync::Arc;

use super::{BuiltinFunction, Expr, Predicate, Shard, Slot, StateId, Step};
use crate::error::Span;
pub use crate::functions::Fold;
use crate::functions::RowFormat;
use crate::model::types::SequenceType;
use crate::model::{Collation, StaticContext, Text};
use crate::plan::sparql::{ClausePlan, DatasetClause};
use crate::plan::sql::SqlPlan;
use crate::sources::xml::Records;

#[derive(Clone, Debug)]
pub struct Flwor {
    pub clauses: Vec<Clause>,
    pub body: Expr,
    /// Whether the batches of its first clause may be worked on by several threads.
    pub is_parallel: bool,
    /// Whether it is in no loop, so that starting threads for it is cheap even if it has a sequence in memory.
    pub runs_once: bool,
    /// If set, its first clause is a loop of which only this shard's turns are taken, and no clause blocks.
    pub shard: Option<Shard>,
}

impl Flwor {
    pub fn new(clauses: Vec<Clause>, body: Expr) -> Self {
        Self { clauses, body, is_parallel: false, runs_once: false, shard: None }
    }
}

#[derive(Clone, Debug)]
#[cfg_attr(test, derive(strum::AsRefStr, strum::VariantNames))]
pub enum Clause {
    For(For, Expr),
    /// A `for` that reads its documents a batch at a time.
    Stream(For, Stream),
    Let(Slot, Expr),
    Window(Box<Window>),
    Where(Expr),
    Count(Slot),
    /// `carried` are the variables that are needed after it.
    OrderBy {
        keys: Vec<OrderKey>,
        carried: Vec<Slot>,
    },
    GroupBy {
        keys: Vec<(Slot, Collation)>,
        carried: Vec<Slot>,
        /// The carried variables of which only an aggregate is needed.
        folds: Vec<(Slot, Fold)>,
    },
    Sparql(Sparql),
    Sql(Sql),
}

impl Clause {
    /// Whether it needs all tuples before it gives any.
    pub fn is_blocking(&self) -> bool {
        matches!(self, Self::OrderBy { .. } | Self::GroupBy { .. })
    }

    /// Whether it makes several tuples of one.
    pub fn is_loop(&self) -> bool {
        matches!(self, Self::For(..) | Self::Stream(..) | Self::Window(_) | Self::Sparql(_) | Self::Sql(_))
    }

    /// The variables that it introduces.
    pub fn bound(&self) -> Vec<Slot> {
        match self {
            Self::For(binding, _) | Self::Stream(binding, _) => {
                [binding.slot].into_iter().chain(binding.position).collect()
            }
            Self::Let(slot, _) | Self::Count(slot) => vec![*slot],
            Self::Window(window) => {
                let edges = [&window.start].into_iter().chain(&window.end);
                edges.flat_map(WindowEdge::slots).chain([window.slot]).collect()
            }
            Self::Sparql(sparql) => sparql.bound.iter().copied().chain(sparql.dataset_slot).collect(),
            Self::Sql(sql) => sql.bound.clone(),
            Self::Where(_) | Self::OrderBy { .. } | Self::GroupBy { .. } => Vec::new(),
        }
    }
}

#[derive(Clone, Debug)]
pub struct For {
    pub slot: Slot,
    pub position: Option<Slot>,
    pub allowing_empty: bool,
    pub declared: Option<SequenceType>,
    /// Whether it is the first loop of a FLWOR that runs once, so that its items are handed on in batches.
    pub is_scan: bool,
    /// Why the loop reads its document whole, if it has the shape of a stream.
    pub obstacles: Vec<Obstacle>,
    /// Set if it fetches a small part of a document that another loop goes through.
    pub header: Option<Header>,
}

impl For {
    /// A variable with no position and no declared type.
    pub fn plain(slot: Slot) -> Self {
        Self {
            slot,
            position: None,
            allowing_empty: false,
            declared: None,
            is_scan: false,
            obstacles: Vec::new(),
            header: None,
        }
    }

    /// Whether the loop behaves the same if it is spared the items that a later `where` would drop.
    pub fn is_plain(&self) -> bool {
        self.position.is_none() && !self.allowing_empty && self.declared.is_none()
    }
}

/// What a pass of its own reads beside a stream. It parses only the batches that matter to it, since the stream checks all.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Header {
    Elements,
    AttributeOfRoot,
}

/// An expression that prevents streaming.
#[derive(Clone, Copy, Debug)]
pub struct Obstacle {
    pub culprit: Span,
    pub reason: &'static str,
}

#[derive(Clone, Debug)]
pub struct Stream {
    pub documents: Documents,
    /// From each document to its records.
    pub steps: Vec<Step>,
    pub records: Records,
    /// Whether nothing else in the program reads its kind of file. Otherwise a pipe or a URL is loaded for them all.
    pub is_only_reader: bool,
    pub repetition: Repetition,
    pub span: Span,
    pub state: StateId,
}

/// Whether a stream can be asked for the same file twice, and what it does then.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Repetition {
    /// The clause runs at most once.
    Never,
    /// The file is probably a look-up table, and is loaded the second time.
    Loads,
    /// The file is streamed each time, because the ids of its nodes depend on how it was read.
    Streams,
}

#[derive(Clone, Debug)]
pub enum Documents {
    /// The document that is the context item of the run, and the expression that loads it whole.
    Input(Expr),
    /// The arguments of one or more calls of `fn:doc`.
    Named(Vec<Expr>, Arc<StaticContext>),
    /// The argument of `fn:collection`.
    Collection(Expr, Arc<StaticContext>),
    Rows(Box<RowCall>),
}

/// A call of a function that reads rows, and the predicates on them.
#[derive(Clone, Debug)]
pub struct RowCall {
    pub format: RowFormat,
    pub function: Arc<BuiltinFunction>,
    pub statics: Arc<StaticContext>,
    pub arguments: Vec<Expr>,
    /// For `fn:json-doc`, the keys that lead to the array whose members are the rows.
    pub keys: Vec<Text>,
    pub conditions: Vec<Predicate>,
}

#[derive(Clone, Debug)]
pub struct Window {
    pub slot: Slot,
    pub declared: Option<SequenceType>,
    pub sliding: bool,
    pub source: Expr,
    pub start: WindowEdge,
    pub end: Option<WindowEdge>,
    pub only_end: bool,
}

#[derive(Clone, Debug)]
pub struct WindowEdge {
    pub current: Option<Slot>,
    pub position: Option<Slot>,
    pub previous: Option<Slot>,
    pub next: Option<Slot>,
    pub when: Expr,
}

impl WindowEdge {
    pub fn slots(&self) -> impl Iterator<Item = Slot> + use<> {
        [self.current, self.position, self.previous, self.next].into_iter().flatten()
    }
}

#[derive(Clone, Debug)]
pub struct OrderKey {
    pub key: Expr,
    pub descending: bool,
    pub empty_greatest: bool,
    pub collation: Collation,
}

#[derive(Clone, Debug)]
pub struct Sparql {
    pub plan: Arc<ClausePlan>,
    pub dataset: Dataset,
    /// Where it leaves its dataset for the clauses within it.
    pub dataset_slot: Option<Slot>,
    /// The values of the variables in scope that it reads.
    pub outer: Vec<Expr>,
    pub bound: Vec<Slot>,
    pub base_uri: Option<Text>,
    /// Whether it runs once, so that its solutions are handed on in batches.
    pub is_scan: bool,
    pub span: Span,
    pub state: StateId,
}

#[derive(Clone, Debug)]
pub enum Dataset {
    /// The one that the caller gave.
    Default,
    /// The variable in which an enclosing clause left its own.
    Inherited(Expr),
    Own(Vec<DatasetClause<Expr>>),
}

#[derive(Clone, Debug)]
pub struct Sql {
    pub plan: Arc<SqlPlan>,
    pub inputs: Vec<Expr>,
    pub bound: Vec<Slot>,
    /// Whether it runs once, so that its rows are fetched in batches rather than kept for joins.
    pub is_scan: bool,
    /// Whether a hash index may stand in for its queries.
    pub may_use_index: bool,
    pub state: StateId,
}
