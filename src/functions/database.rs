//! The database's catalogue as XML, its rows' columns, and its triples under a mapping.

use super::{Args, Builtin, Context, Effects, declared, pure};
use crate::error::Result;
use crate::model::{AtomicType, NodeKind, QName, Role, Sequence, TreeBuilder, term};
use crate::sources::database::{element_name, matching};

pub const FUNCTIONS: &[Builtin] = &[
    declared(
        "xsparql:getRDBTables([xs:string]) as document-node()",
        Effects::CREATES_NODES.union(Effects::READS_RESOURCES),
        tables,
    ),
    declared(
        "xsparql:getRDBTableAttributes(xs:string) as document-node()",
        Effects::CREATES_NODES.union(Effects::READS_RESOURCES),
        table_attributes,
    ),
    declared("xsparql:r2rml(item()* [, xs:string?]) as item()*", RUNS_A_MAPPING, |context, args| {
        context.host.r2rml(&args[0], args.optional_string(1), context.statics.base_uri.as_deref())
    }),
    pure("xsparql:value(node()?, xs:string) as item()*", value),
];

const RUNS_A_MAPPING: Effects = Effects::READS_CONTENT
    .union(Effects::READS_RESOURCES)
    .union(Effects::READS_SERVERS)
    .union(Effects::CREATES_TRIPLES);

fn open(tree: &mut TreeBuilder, element: &str, attributes: &[(&str, &str)]) {
    let name = tree.intern(&QName::unqualified(element));
    tree.open(NodeKind::Element, name);
    for (attribute, value) in attributes {
        let name = tree.intern(&QName::unqualified(*attribute));
        tree.leaf(NodeKind::Attribute, name, value);
    }
}

fn tables(context: &mut Context<'_>, args: Args<'_>) -> Result<Sequence> {
    let mut tree = TreeBuilder::document(context.host.new_origin());
    open(&mut tree, "relations", &[]);
    for table in context.host.sources().database(args.optional_string(0))?.published_tables()? {
        open(&mut tree, "relation", &[]);
        tree.add_text(&table.name);
        tree.close();
    }
    Ok(tree.finish()?.into())
}

fn table_attributes(context: &mut Context<'_>, args: Args<'_>) -> Result<Sequence> {
    let mut tree = TreeBuilder::document(context.host.new_origin());
    let sources = context.host.sources();
    let (database, name) = sources.databases.split_database(args.string(0));
    let database = sources.database(database)?;
    let table = database.table_named(name)?;
    open(&mut tree, "metadata", &[]);

    open(&mut tree, "columns", &[]);
    for column in table.columns.iter().filter(|column| !column.is_invisible || table.primary_key.contains(&column.name))
    {
        let mut attributes = vec![("name", column.name.as_str()), ("type", column.declared.as_str())];
        attributes.extend(table.primary_key.contains(&column.name).then_some(("primaryKey", "true")));
        open(&mut tree, "column", &attributes);
        tree.close();
    }
    tree.close();

    open(&mut tree, "foreignKeys", &[]);
    for key in database.foreign_keys(&table)? {
        let target = match key.target.name.visible {
            true => key.target.name.name.to_string(),
            false => format!("{}.{}", key.target.name.schema, key.target.name.name),
        };
        open(&mut tree, "foreignKey", &[]);
        for (own, referenced) in key.columns.iter().zip(&key.target_columns) {
            let attributes =
                [("name", own.as_str()), ("foreignKeyTable", &target), ("foreignKeyAttribute", referenced)];
            open(&mut tree, "foreignKeyElem", &attributes);
            tree.close();
        }
        tree.close();
    }
    Ok(tree.finish()?.into())
}

/// The natural literal of a column of a `result` element. A name may be in SQL's double quotes.
fn value(_: &mut Context<'_>, args: Args<'_>) -> Result<Sequence> {
    let Some(row) = args.node(0) else { return Ok(Sequence::EMPTY) };
    let columns: Vec<_> = row.children().filter(|child| child.kind() == NodeKind::Element).collect();
    let named =
        |name: &str| matching(&element_name(name), columns.iter(), |c| c.name().map_or("", |name| name.local()));
    let written = args.string(1);
    let mut found = named(written);
    if let (true, Some(bare)) = (found.is_empty(), written.strip_prefix('"').and_then(|rest| rest.strip_suffix('"'))) {
        found = named(&bare.replace("\"\"", "\""));
    }
    let literals = found.into_iter().map(|column| match column.role() {
        Role::Column(datatype) => term::natural_literal(column.string_value(), datatype),
        _ => term::natural_literal(column.string_value(), AtomicType::String),
    });
    Ok(literals.collect())
}
