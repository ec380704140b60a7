//! Rows as XQuery values.

use std::ops::Range;
use std::sync::Arc;

use crate::error::{Code, Error, Result, Span, error};
use crate::model::item::quoted;
use crate::model::{AtomicType, NodeKind, Origin, QName, Role, Sequence, Text, TreeBuilder, term};
use crate::sources::database::{Batch, Datatype, Row, Value, element_name};

/// Where a clause's variables are in the rows of its query.
pub struct Layout {
    pub span: Span,
    /// See [`SqlPlan::origin`](crate::plan::sql::SqlPlan::origin).
    pub origin: Option<Text>,
    pub variables: Vec<Binding>,
    /// The names of the query's columns.
    pub columns: Vec<Text>,
    /// Whether the rows are a mapping's, whose terms read a [`MappedRow`] instead of variables.
    pub is_mapped: bool,
}

impl Layout {
    /// Says whose query it is that has failed.
    pub fn place(&self, error: Error) -> Error {
        self.origin.iter().fold(error.at(self.span), Error::within)
    }
}

pub enum Binding {
    Column(usize),
    /// A `result` element, and the names of its children.
    Row(QName, Vec<QName>),
}

impl Binding {
    pub fn row<'a>(columns: impl Iterator<Item = &'a Text>) -> Self {
        let children = columns.map(|column| QName::unqualified(element_name(column)));
        Self::Row(QName::unqualified("result"), children.collect())
    }
}

#[derive(Clone, Copy)]
pub struct SqlRow<'a> {
    values: Row<'a>,
    layout: &'a Layout,
}

impl<'a> SqlRow<'a> {
    pub(super) fn new(values: Row<'a>, layout: &'a Layout) -> Self {
        Self { values, layout }
    }

    /// The value of a variable, by its place in [`SqlPlan::bound`](crate::plan::sql::SqlPlan::bound).
    #[inline]
    pub fn value(&self, variable: usize, new_origin: &mut dyn FnMut() -> Origin) -> Result<Sequence> {
        match self.layout.variables.get(variable) {
            Some(&Binding::Column(column)) => match self.values.get(column) {
                Some(value) => Ok(term::natural_literal(value.text, self.xsd_type(column, value)?).into()),
                None => Ok(Sequence::EMPTY),
            },
            Some(Binding::Row(result, children)) => self.element(result, children, new_origin()),
            None => Ok(Sequence::EMPTY),
        }
    }

    /// Makes this the row that the terms of a mapping read, if the clause is a mapping's.
    #[inline]
    pub fn offer_to(&self, mapped: &mut MappedRow) {
        if self.layout.is_mapped {
            mapped.replace(self.values, self.layout.columns.len());
        }
    }

    fn element(&self, result: &QName, children: &[QName], origin: Origin) -> Result<Sequence> {
        let mut tree = TreeBuilder::new(origin);
        let name = tree.intern(result);
        tree.open(NodeKind::Element, name);
        for (column, child) in children.iter().enumerate() {
            let Some(value) = self.values.get(column) else { continue };
            let name = tree.intern(child);
            tree.open(NodeKind::Element, name);
            tree.set_role(Role::Column(self.xsd_type(column, value)?));
            tree.add_text(value.text);
            tree.close();
        }
        Ok(tree.finish()?.into())
    }

    #[inline]
    fn xsd_type(&self, column: usize, value: Value<'_>) -> Result<AtomicType> {
        value.datatype.xsd().map_err(|reason| self.data_error(column, value, reason))
    }

    #[cold]
    fn data_error(&self, column: usize, value: Value<'_>, reason: &str) -> Error {
        let name = self.layout.columns.get(column).map_or("", Text::as_str);
        error!(Code::Data, "the value {} in column `{name}` {reason}", quoted(value.text))
            .with_help("leave such rows out with `where`, or read the column through sqlQuery and a cast")
            .at(self.layout.span)
    }
}

/// The current row of a mapping's loop: the text and type of each column, of which no item has been made.
///
/// A mapping's loops do not nest, so an evaluator needs only one. Its buffers serve every row.
#[derive(Default)]
pub struct MappedRow {
    text: String,
    /// Where the text of each column is, unless the column is NULL.
    columns: Vec<Option<(Range<usize>, Datatype)>>,
}

impl MappedRow {
    fn replace(&mut self, row: Row<'_>, width: usize) {
        self.text.clear();
        self.columns.clear();
        self.columns.extend((0..width).map(|column| {
            let value = row.get(column)?;
            let start = self.text.len();
            self.text.push_str(value.text);
            Some((start..self.text.len(), value.datatype))
        }));
    }

    /// Gives nothing for NULL.
    #[inline]
    pub fn get(&self, column: usize) -> Option<Value<'_>> {
        let (range, datatype) = self.columns.get(column)?.clone()?;
        Some(Value { text: self.text.get(range)?, datatype })
    }
}

/// Rows of a scan, which one thread works on.
pub struct SqlBatch {
    batch: Batch,
    layout: Arc<Layout>,
}

impl SqlBatch {
    pub(super) fn new(batch: Batch, layout: Arc<Layout>) -> Self {
        Self { batch, layout }
    }

    pub fn rows(&self) -> impl ExactSizeIterator<Item = SqlRow<'_>> + Clone {
        self.batch.rows().map(|values| SqlRow::new(values, &self.layout))
    }
}
