//! What the analysis knows of a value: which parts of the streamed document it may hold, and from which batches.

use crate::error::Span;
use crate::model::Axis;
use crate::plan::Obstacle;

pub type Checked<T> = Result<T, Obstacle>;

/// Depths beyond this count as this, which bounds the analysis of recursive functions.
const DEEPEST_KNOWN: u8 = 6;

pub const LOOKS_OUTSIDE: &str = "it looks outside the record";

pub fn refuse<T>(culprit: Span, reason: &'static str) -> Checked<T> {
    Err(Obstacle { culprit, reason })
}

/// Which trees the streamed nodes of a value may belong to, in rising order of doubt.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Spread {
    /// The batch of the loop's current turn. All such values are in the same tree.
    #[default]
    CurrentBatch,
    /// One batch, which need not be that of any other value.
    OneBatch,
    /// Several batches of one run of the loop. A record is in only one batch, but its ancestors are in many.
    OneRun,
    /// Several runs of the loop, which may each have read the same record into a tree of their own.
    SeveralRuns,
}

/// The kinds of node that a value may hold, also within maps and arrays.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct Nodes {
    /// Nodes of records, each at least this far below the top of its record.
    pub depth_in_record: Option<u8>,
    /// The copies of the elements and the document around the records.
    pub ancestors: bool,
    pub ancestors_attributes: bool,
    pub spread: Spread,
    /// Nodes that were read some other way, perhaps from the same document.
    pub foreign: bool,
}

impl Nodes {
    pub const NONE: Self = Self {
        depth_in_record: None,
        ancestors: false,
        ancestors_attributes: false,
        spread: Spread::CurrentBatch,
        foreign: false,
    };
    pub const FOREIGN: Self = Self { foreign: true, ..Self::NONE };
    pub const RECORD: Self = Self { depth_in_record: Some(0), ..Self::NONE };
    pub const ANCESTOR: Self = Self { ancestors: true, ..Self::NONE };

    pub fn is_streamed(self) -> bool {
        self.depth_in_record.is_some() || self.is_copied()
    }

    pub fn is_copied(self) -> bool {
        self.ancestors || self.ancestors_attributes
    }

    /// A value that is one or the other.
    pub fn or(self, other: Self) -> Self {
        Self {
            depth_in_record: self.depth_in_record.into_iter().chain(other.depth_in_record).min(),
            ancestors: self.ancestors || other.ancestors,
            ancestors_attributes: self.ancestors_attributes || other.ancestors_attributes,
            spread: self.spread.max(other.spread),
            foreign: self.foreign || other.foreign,
        }
    }

    /// A value that holds both. `widest` is as far as any two nodes of the loop can be spread.
    pub fn and(self, other: Self, widest: Spread) -> Self {
        let both = self.or(other);
        if self.is_streamed() && other.is_streamed() { both.gathered(widest) } else { both }
    }

    /// A value that holds the results of several evaluations.
    pub fn gathered(self, widest: Spread) -> Self {
        if self.spread == Spread::CurrentBatch { self } else { self.spread_over(widest) }
    }

    /// One item of the value.
    pub fn single(self) -> Self {
        Self { spread: self.spread.min(Spread::OneBatch), ..self }
    }

    /// The same nodes, with at least this much doubt about their trees.
    pub fn spread_over(self, spread: Spread) -> Self {
        if self.is_streamed() { Self { spread: self.spread.max(spread), ..self } } else { self }
    }

    /// Checks that the content of the nodes can be used.
    pub fn read(self, span: Span) -> Checked<Self> {
        if self.ancestors { refuse(span, "it needs the content of an element around the records") } else { Ok(self) }
    }

    /// Checks that the nodes can be atomised or copied, which leaves none of them in the result.
    pub fn consumed(self, span: Span) -> Checked<Self> {
        self.read(span).and(Ok(Self::NONE))
    }

    /// Checks that the nodes can be told apart and put in document order.
    pub fn compared(self, span: Span) -> Checked<Self> {
        if self.is_streamed() && self.foreign {
            refuse(span, "it compares records with nodes that may come from the same document")
        } else if self.is_streamed() && self.spread == Spread::SeveralRuns {
            refuse(span, "it compares records from several runs of the loop")
        } else if self.is_copied() && self.spread == Spread::OneRun {
            refuse(span, "it gathers the ancestors of many records")
        } else {
            Ok(self)
        }
    }

    /// Checks that the nodes can go where they are not followed. Any nodes that were not streamed may come back.
    pub fn lost(self, span: Span) -> Checked<Self> {
        if self.is_streamed() { refuse(span, "it hands records to a function item") } else { Ok(Self::FOREIGN) }
    }

    /// The roots of the nodes, if each record is a part of its file.
    pub fn roots(self) -> Self {
        Self { depth_in_record: None, ancestors: self.is_streamed(), ancestors_attributes: false, ..self }
    }

    /// The nodes on an axis from these, if each record is a part of its file. Nothing if a batch may lack some.
    pub fn along(self, axis: Axis) -> Option<Self> {
        let mut to = Self { spread: self.spread, foreign: self.foreign, ..Self::NONE };
        if let Some(depth) = self.depth_in_record {
            to.depth_in_record = Some(match axis {
                Axis::Itself | Axis::DescendantOrSelf => depth,
                Axis::FollowingSibling | Axis::PrecedingSibling if depth > 0 => depth,
                Axis::Child | Axis::Descendant | Axis::Attribute => DEEPEST_KNOWN.min(depth + 1),
                Axis::Parent if depth > 0 => depth - 1,
                // A record may lie within another, so the way up may still end in a record.
                Axis::Parent | Axis::Ancestor | Axis::AncestorOrSelf => {
                    to.ancestors = true;
                    0
                }
                _ => return None,
            });
        }
        if self.is_copied() {
            match axis {
                Axis::Attribute => to.ancestors_attributes = true,
                Axis::Itself | Axis::Parent | Axis::Ancestor | Axis::AncestorOrSelf => {
                    to.ancestors = true;
                    to.ancestors_attributes = self.ancestors_attributes;
                }
                _ => return None,
            }
        }
        Some(to)
    }
}
