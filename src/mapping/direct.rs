//! The Direct Mapping, as the R2RML mapping that gives the same triples.

use std::sync::Arc;

use itertools::Itertools;
use oxrdf::NamedNode;

use super::model::{
    Identifier, JoinCondition, LogicalTable, Mapping, ObjectMap, PredicateObjectMap, TemplatePart, TermMap, TermType,
    TriplesMap,
};
use crate::error::{Code, Error, Result, error};
use crate::model::{Text, namespace, uri};
use crate::plan::sql::{Predicate, Scalar, Select, Slice, TableExpression};
use crate::sources::database::{Database, Dialect, Failure, ForeignKey, Table, TableFilter, TableName};

pub fn direct_mapping(database: &Database, base: &str, filter: &TableFilter) -> Result<Mapping> {
    let stem = uri::resolve(".", base).filter(|stem| NamedNode::new(stem).is_ok());
    let stem = stem.ok_or_else(|| error!(Code::Mapping, "the base `{base}` is not an absolute IRI"))?;

    let mut tables = published_tables(database, filter)?;
    let foreign_keys: Vec<_> = tables.iter().map(|table| database.foreign_keys(table)).collect::<Result<_>>()?;
    // A table in another schema is not published, but its rows have names that others refer to.
    for key in foreign_keys.iter().flatten() {
        if !key.target.name.published {
            let partition = &key.target.name.name;
            database
                .warn(format!("a foreign key refers to `{partition}`, whose rows are not published under that name"));
        }
        if !tables.iter().any(|table| table.name == key.target.name) {
            tables.push(Arc::clone(&key.target));
        }
    }

    let schema = Schema { database, stem, tables, foreign_keys };
    let maps = schema.tables.iter().enumerate().map(|(index, table)| schema.triples_map(index, table));
    let prefixes = vec![("xsd".to_owned(), namespace::XSD.to_owned())];
    Ok(Mapping { maps: maps.collect::<Result<_>>()?, base: None, prefixes })
}

fn published_tables(database: &Database, filter: &TableFilter) -> Result<Vec<Arc<Table>>> {
    let names = database.table_names()?;
    for pattern in filter.unmatched(names) {
        database.warn(format!("the pattern `{pattern}` matches no table"));
    }
    let mut tables = Vec::new();
    for name in names.iter().filter(|name| filter.publishes(name)) {
        let table = database.table(Some(&name.schema), &name.name).map_err(|cause| unreadable(name, cause))?;
        table.warning_of_denied_columns().into_iter().for_each(|warning| database.warn(warning));
        for (partition, key) in database.foreign_keys_of_partitions(name)? {
            let table = &name.name;
            database.warn(format!(
                "the foreign key `{key}` is left out: it is on the partition `{partition}`, and not on `{table}`"
            ));
        }
        tables.push(table);
    }
    if tables.is_empty() {
        let hint = names.iter().find(|name| name.published && !name.visible && database.dialect() == Dialect::Postgres);
        let hint = hint.map(|TableName { schema, .. }| format!("; --include '{schema}.*' publishes that schema"));
        database.warn(format!("there is no table to publish{}", hint.unwrap_or_default()));
    }
    Ok(tables)
}

fn unreadable(TableName { name, .. }: &TableName, cause: Error) -> Error {
    if Failure::of(&cause) == Some(Failure::Lost) {
        return cause;
    }
    let error = cause.within(format_args!("cannot read `{name}`"));
    error.with_help(format!("--exclude '{name}' leaves it out"))
}

struct Schema<'a> {
    database: &'a Database,
    stem: String,
    tables: Vec<Arc<Table>>,
    /// The foreign keys of each published table. The published tables come first in `tables`.
    foreign_keys: Vec<Vec<ForeignKey>>,
}

fn encoded(name: &str) -> String {
    let mut encoded = String::new();
    uri::push_iri_safe(&mut encoded, name);
    encoded
}

impl Schema<'_> {
    fn triples_map(&self, index: usize, table: &Arc<Table>) -> Result<TriplesMap> {
        let schema = (!table.name.visible).then_some(&table.name.schema);
        let name = schema.into_iter().chain([&table.name.name]).map(|part| encoded(part)).join(".");
        let class = format!("{}{name}", self.stem);

        let (logical_table, subject) = if self.has_key(table)? {
            let parts = table.primary_key.iter().enumerate().flat_map(|(place, column)| {
                let before = if place == 0 { format!("{class}/") } else { ";".to_owned() };
                [
                    TemplatePart::Text(format!("{before}{}=", encoded(column))),
                    TemplatePart::Column(Identifier::exact(column)),
                ]
            });
            let (schema, name) = (schema.map(|name| Identifier::exact(name)), Identifier::exact(&table.name.name));
            (LogicalTable::Table { schema, name }, TermMap::Template(parts.collect(), TermType::Iri))
        } else {
            let (query, number) = self.numbered(index, table);
            let label = vec![TemplatePart::Text(format!("{name}/")), TemplatePart::Column(Identifier::exact(&number))];
            (LogicalTable::Select(Arc::new(query)), TermMap::Template(label, TermType::BlankNode))
        };

        let (mut classes, mut statements) = (Vec::new(), Vec::new());
        if let Some(foreign_keys) = self.foreign_keys.get(index) {
            let mut state = |property: String, object| {
                let predicate = TermMap::Constant(NamedNode::new_unchecked(format!("{class}#{property}")).into());
                statements.push(PredicateObjectMap {
                    predicates: vec![predicate],
                    objects: vec![object],
                    graphs: vec![],
                });
            };
            for column in table.columns.iter().filter(|column| !column.is_invisible) {
                let value = TermMap::Column(Identifier::exact(&column.name), TermType::Literal);
                state(encoded(&column.name), ObjectMap::Term(value));
            }
            for key in foreign_keys {
                let parent = self.tables.iter().position(|table| table.name == key.target.name).unwrap_or(index);
                let pairs = key.columns.iter().zip(&key.target_columns);
                let join = |(child, parent): (&Text, &Text)| JoinCondition {
                    child: Identifier::exact(child),
                    parent: Identifier::exact(parent),
                };
                let joins = pairs.map(join).collect();
                let property = format!("ref-{}", key.columns.iter().map(|column| encoded(column)).join(";"));
                state(property, ObjectMap::Reference { parent, joins });
            }
            classes.push(NamedNode::new_unchecked(class));
        }
        let name = format!("<#{name}>");
        Ok(TriplesMap { name, table: logical_table, subject, classes, graphs: Vec::new(), statements })
    }

    /// SQLite lets a primary key be NULL, and such a key cannot name every row.
    fn has_key(&self, table: &Arc<Table>) -> Result<bool> {
        let dialect = self.database.dialect();
        if table.primary_key.is_empty() || dialect != Dialect::Sqlite {
            return Ok(!table.primary_key.is_empty());
        }
        let missing = table.primary_key.iter().map(|column| Predicate::IsNull(Scalar::column(0, column)));
        let query = Select {
            conditions: vec![Predicate::Or(missing.collect())],
            slice: Some(Slice { offset: 0, limit: 1 }),
            ..Select::from_table(TableExpression::Table(Arc::clone(table)))
        };
        Ok(self.database.fetch(&query.print(dialect).sql, &[])?.next().is_none())
    }

    /// A query that numbers the rows, so that each has a blank node of its own, and the name of the number's column.
    ///
    /// Each join runs the query again. The rows are ordered by the columns that joins use, so two rows can swap their
    /// numbers only where no join can tell them apart.
    fn numbered(&self, index: usize, table: &Arc<Table>) -> (Select, Text) {
        let own = self.foreign_keys.get(index).into_iter().flatten().flat_map(|key| &key.columns);
        let incoming = self.foreign_keys.iter().flatten().filter(|key| key.target.name == table.name);
        let joined = own.chain(incoming.flat_map(|key| &key.target_columns)).unique();
        let row_number = Scalar::RowNumber(joined.map(|column| Scalar::column(0, column)).collect());
        let mut number = Text::from("row");
        while table.columns.iter().any(|column| column.name.eq_ignore_ascii_case(&number)) {
            number.push('_');
        }
        let mut columns = if table.has_denied_columns || table.columns.iter().any(|column| column.is_invisible) {
            table.columns.iter().map(|column| Scalar::column(0, &column.name)).collect()
        } else {
            vec![Scalar::AllColumns { table: 0 }]
        };
        columns.push(Scalar::Named(Box::new(row_number), number.clone()));
        (Select { columns, ..Select::from_table(TableExpression::Table(Arc::clone(table))) }, number)
    }
}
