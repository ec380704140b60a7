//! Rows as XQuery values.

use std::sync::Arc;

use crate::error::{Code, Error, Result, Span, error};
use crate::model::item::quoted;
use crate::model::{Atomic, AtomicType, Item, NodeKind, Origin, QName, Role, Sequence, Text, TreeBuilder, term};
use crate::sources::database::{Batch, Row, Value, element_name};

/// Where a clause's variables are in the rows of its query.
pub struct Layout {
    pub span: Span,
    pub variables: Vec<Binding>,
    /// The names of the query's columns.
    pub columns: Vec<Text>,
}

pub enum Binding {
    Column(usize),
    Lexical(usize),
    /// A `result` element, and the names of its children.
    Row(QName, Vec<QName>),
}

impl Binding {
    pub fn row(columns: &[Text]) -> Self {
        let children = columns.iter().map(|column| QName::unqualified(element_name(column)));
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
            Some(&Binding::Lexical(column)) => Ok(self.values.get(column).map(hold).into()),
            Some(Binding::Row(result, children)) => self.element(result, children, new_origin()),
            None => Ok(Sequence::EMPTY),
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

/// A mapping's variable, which no script can see, is a string labelled with the column's type. Most need no allocation.
#[inline]
fn hold(value: Value<'_>) -> Atomic {
    Atomic::String(value.text.into(), value.datatype.xsd().unwrap_or(AtomicType::Error))
}

/// The text in a mapping's variable, and its type unless RDF has none for it. Nothing is NULL.
#[inline]
pub fn lexical_form(variable: &Sequence) -> Option<(&str, Option<AtomicType>)> {
    let Item::Atomic(Atomic::String(text, datatype)) = variable.as_single()? else { return None };
    Some((text, Some(*datatype).filter(|datatype| *datatype != AtomicType::Error)))
}

pub struct RowBatch {
    batch: Batch,
    layout: Arc<Layout>,
}

impl RowBatch {
    pub(super) fn new(batch: Batch, layout: Arc<Layout>) -> Self {
        Self { batch, layout }
    }

    pub fn rows(&self) -> impl ExactSizeIterator<Item = SqlRow<'_>> + Clone {
        self.batch.rows().map(|values| SqlRow::new(values, &self.layout))
    }
}
