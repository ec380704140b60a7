//! The shape of a row, with the definition and repetition levels by which its parts are found in the columns.

use std::ops::Range;
use std::sync::Arc;

use parquet::basic::{ConvertedType, LogicalType, Repetition};
use parquet::file::metadata::FileMetaData;
use parquet::schema::types::{Type, TypePtr};
use rustc_hash::FxHashSet;

use super::ParquetOptions;
use super::arrow_schema::arrow_meanings;
use super::values::Meaning;
use crate::error::{Code, Result, error};
use crate::model::{Atomic, RowSource, Text};
use crate::run::Warnings;

/// Rows are put together by recursion.
const DEEPEST: usize = 100;

pub struct Schema {
    pub fields: Vec<(Atomic, Field)>,
    /// The columns that are read.
    pub leaves: Vec<Leaf>,
    pub source: Arc<RowSource>,
}

pub struct Leaf {
    /// Among all the columns of the file.
    pub index: usize,
    pub name: String,
    pub meaning: Meaning,
}

pub struct Field {
    /// At a lower definition level, it is null.
    pub definition: i16,
    /// Never empty.
    pub leaves: Range<usize>,
    pub shape: Shape,
}

pub enum Shape {
    Value,
    Struct(Vec<(Atomic, Field)>),
    List(Repeated, Box<Field>),
    Map(Repeated, Box<(Field, Field)>),
}

/// The levels of a list's members. At a lower definition level the list is empty, and at a lower repetition level it ends.
#[derive(Clone, Copy, Default)]
pub struct Repeated {
    pub definition: i16,
    pub repetition: i16,
}

impl Repeated {
    fn within(self) -> Self {
        Self { definition: self.definition + 1, repetition: self.repetition + 1 }
    }
}

impl Schema {
    pub fn of(metadata: &FileMetaData, file: &Text, options: &ParquetOptions, warnings: &Warnings) -> Result<Self> {
        let all = metadata.schema().get_fields();
        if all.iter().any(|field| is_deeper(field, DEEPEST)) {
            return Err(error!(Code::Limit, "{file}: columns are nested more than {DEEPEST} deep").uncatchable());
        }
        let names = || all.iter().map(|field| field.name());
        if let Some(missing) = options.columns.iter().flatten().find(|wanted| !names().any(|name| name == *wanted)) {
            return Err(error!(Code::FODC0002, "{file} has no column `{missing}`").suggesting(missing, names()));
        }
        let from_arrow = arrow_meanings(metadata).unwrap_or_default();
        let mut builder = Builder { metadata, from_arrow, file, warnings, next_column: 0, leaves: Vec::new() };
        let is_wanted =
            |name: &str| options.columns.as_ref().is_none_or(|wanted| wanted.iter().any(|each| each == name));
        let fields = builder.fields(all, Repeated::default(), is_wanted);
        let left_out =
            names().filter(|name| !is_wanted(name) && options.requested_columns.iter().any(|asked| asked == name));
        let mut keys: Vec<_> = fields.iter().map(|(key, _)| key.clone()).collect();
        for name in left_out {
            warnings
                .add(format!("{file}: the script asks for the column `{name}`, which the option `columns` leaves out"));
            keys.push(Atomic::string(name));
        }
        Ok(Self { fields, leaves: builder.leaves, source: Arc::new(RowSource::new(file.clone(), keys)) })
    }
}

fn children(node: &Type) -> &[TypePtr] {
    if node.is_group() { node.get_fields() } else { &[] }
}

fn is_deeper(node: &Type, depth: usize) -> bool {
    depth == 0 || children(node).iter().any(|child| is_deeper(child, depth - 1))
}

fn column_count(node: &Type) -> usize {
    if node.is_primitive() { 1 } else { children(node).iter().map(|child| column_count(child)).sum() }
}

fn repetition(node: &Type) -> Repetition {
    let info = node.get_basic_info();
    if info.has_repetition() { info.repetition() } else { Repetition::REQUIRED }
}

struct Builder<'b> {
    metadata: &'b FileMetaData,
    from_arrow: Vec<Option<Meaning>>,
    file: &'b str,
    warnings: &'b Warnings,
    next_column: usize,
    leaves: Vec<Leaf>,
}

impl Builder<'_> {
    /// A field whose name is repeated is keyed by its position, as a column of a CSV file is.
    fn fields(
        &mut self,
        nodes: &[TypePtr],
        levels: Repeated,
        is_wanted: impl Fn(&str) -> bool,
    ) -> Vec<(Atomic, Field)> {
        let (mut fields, mut names) = (Vec::new(), FxHashSet::default());
        for (index, node) in nodes.iter().enumerate() {
            let key = if names.insert(node.name()) { Atomic::string(node.name()) } else { (index + 1).into() };
            match column_count(node) {
                1.. if is_wanted(node.name()) => fields.push((key, self.field(node, levels))),
                count => self.next_column += count,
            }
        }
        fields
    }

    /// `levels` are those of its parent.
    fn field(&mut self, node: &Type, levels: Repeated) -> Field {
        match repetition(node) {
            Repetition::REQUIRED => self.present(node, levels),
            Repetition::OPTIONAL => self.present(node, Repeated { definition: levels.definition + 1, ..levels }),
            Repetition::REPEATED => {
                let member = self.present(node, levels.within());
                let leaves = member.leaves.clone();
                Field { definition: levels.definition, leaves, shape: Shape::List(levels.within(), Box::new(member)) }
            }
        }
    }

    /// `levels` are the node's own.
    fn present(&mut self, node: &Type, levels: Repeated) -> Field {
        let first = self.leaves.len();
        let shape = self.shape(node, levels);
        Field { definition: levels.definition, leaves: first..self.leaves.len(), shape }
    }

    fn shape(&mut self, node: &Type, levels: Repeated) -> Shape {
        if node.is_primitive() {
            let (index, column) = (self.next_column, self.metadata.schema_descr().column(self.next_column));
            let meaning = Meaning::of(&column, self.from_arrow.get(index).copied().flatten());
            self.leaves.push(Leaf { index, name: column.path().string(), meaning });
            self.next_column += 1;
            return Shape::Value;
        }
        if matches!(node.get_basic_info().logical_type_ref(), Some(LogicalType::Variant(_))) {
            let (file, name) = (self.file, node.name());
            self.warnings
                .add(format!("{file}: `{name}` is a VARIANT, which is not decoded, and gives its stored parts"));
        }
        let inner = levels.within();
        match (node.get_basic_info().converted_type(), children(node)) {
            (ConvertedType::LIST, [repeated]) if repetition(repeated) == Repetition::REPEATED => {
                Shape::List(inner, Box::new(self.list_member(node, repeated, inner)))
            }
            (ConvertedType::MAP | ConvertedType::MAP_KEY_VALUE, [entry])
                if repetition(entry) == Repetition::REPEATED =>
            {
                self.map(entry, inner)
            }
            (_, fields) => Shape::Struct(self.fields(fields, levels, |_| true)),
        }
    }

    /// Older writers leave out the middle one of a list's three levels. These are the format's rules for telling.
    fn list_member(&mut self, list: &Type, repeated: &Type, levels: Repeated) -> Field {
        let is_named_as_member = repeated.name() == "array" || repeated.name() == format!("{}_tuple", list.name());
        match children(repeated) {
            [member] if !is_named_as_member && repetition(member) != Repetition::REPEATED => self.field(member, levels),
            _ => self.present(repeated, levels),
        }
    }

    /// Only an atomic value can be a key here. Any other map is the list of its entries.
    fn map(&mut self, entry: &Type, levels: Repeated) -> Shape {
        let is_atomic = |key: &Type| key.is_primitive() && repetition(key) != Repetition::REPEATED;
        match children(entry) {
            [key, value] if is_atomic(key) && column_count(value) > 0 => {
                Shape::Map(levels, Box::new((self.field(key, levels), self.field(value, levels))))
            }
            [key] => Shape::List(levels, Box::new(self.field(key, levels))),
            _ => Shape::List(levels, Box::new(self.present(entry, levels))),
        }
    }
}
