//! A mapping, in the terms of the R2RML recommendation.

use std::fmt;
use std::sync::Arc;

use oxrdf::{NamedNode, Term};

use crate::error::{Code, Result, bail};
use crate::model::Text;
use crate::plan::sql::Select;
use crate::sources::database::Expected;

pub const RR: &str = "http://www.w3.org/ns/r2rml#";

#[derive(Debug, Default)]
pub struct Mapping {
    pub maps: Vec<TriplesMap>,
    /// What is put before a generated IRI that is not absolute.
    pub base: Option<String>,
    pub prefixes: Vec<(String, String)>,
}

#[derive(Debug)]
pub struct TriplesMap {
    /// The name by which messages refer to the map.
    pub name: String,
    pub table: LogicalTable,
    pub subject: TermMap,
    pub classes: Vec<NamedNode>,
    pub graphs: Vec<TermMap>,
    pub statements: Vec<PredicateObjectMap>,
}

#[derive(Debug)]
pub enum LogicalTable {
    Table {
        schema: Option<Identifier>,
        name: Identifier,
    },
    /// An `rr:sqlQuery`, as the user wrote it.
    Query(String),
    /// A query that the Direct Mapping built.
    Select(Arc<Select>),
}

impl LogicalTable {
    pub fn reads(&self) -> Vec<Expected> {
        match self {
            Self::Table { schema, name } => {
                vec![Expected::Table {
                    schema: schema.as_ref().map(|schema| schema.name.clone()),
                    name: name.name.clone(),
                }]
            }
            Self::Query(sql) => vec![Expected::Query { sql: sql.as_str().into(), has_parameters: false }],
            Self::Select(select) => select.reads(),
        }
    }
}

#[derive(Debug)]
pub struct PredicateObjectMap {
    pub predicates: Vec<TermMap>,
    pub objects: Vec<ObjectMap>,
    pub graphs: Vec<TermMap>,
}

#[derive(Debug)]
pub enum ObjectMap {
    Term(TermMap),
    /// The subjects of another triples map, from the rows where each child column equals its parent column.
    Reference {
        parent: usize,
        joins: Vec<JoinCondition>,
    },
}

#[derive(Debug, PartialEq)]
pub struct JoinCondition {
    pub child: Identifier,
    pub parent: Identifier,
}

#[derive(Debug)]
pub enum TermMap {
    Constant(Term),
    Column(Identifier, TermType),
    Template(Vec<TemplatePart>, TermType),
}

#[derive(Debug, PartialEq)]
pub enum TemplatePart {
    Text(String),
    Column(Identifier),
}

#[derive(Clone, Debug, PartialEq)]
pub enum TermType {
    Iri,
    BlankNode,
    Literal,
    Tagged(Text),
    Typed(NamedNode),
}

#[derive(Clone, Debug, PartialEq)]
pub struct Identifier {
    pub name: Text,
    pub delimited: bool,
}

impl Identifier {
    pub fn exact(name: &str) -> Self {
        Self { name: name.into(), delimited: true }
    }

    /// Besides SQL's double quotes, MySQL's backquotes delimit a name.
    pub fn parse(text: &str) -> Self {
        let inside =
            |quote: &str| Some(text.strip_prefix(quote)?.strip_suffix(quote)?.replace(&quote.repeat(2), quote));
        match inside("\"").or_else(|| inside("`")) {
            Some(name) => Self::exact(&name),
            None => Self { name: text.into(), delimited: false },
        }
    }

    /// Parses `table`, `schema.table` or `catalogue.schema.table`.
    pub fn parse_qualified(text: &str) -> (Option<Self>, Self) {
        let mut open_quote = None;
        let parts = text.trim().split(|character| {
            match (open_quote, character) {
                (None, '"' | '`') => open_quote = Some(character),
                (Some(quote), _) if quote == character => open_quote = None,
                _ => {}
            }
            open_quote.is_none() && character == '.'
        });
        let mut parts: Vec<_> = parts.map(Self::parse).collect();
        let mut name = parts.pop().unwrap_or_else(|| Self::parse(text));
        // A table's name in quotes makes the names of its columns strict. MySQL's never are.
        name.delimited &= !text.trim_end().ends_with('`');
        (parts.pop(), name)
    }
}

impl fmt::Display for Identifier {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.delimited { write!(f, "\"{}\"", self.name.replace("\"", "\"\"")) } else { f.write_str(&self.name) }
    }
}

impl TermMap {
    pub fn columns(&self) -> Vec<&Identifier> {
        match self {
            Self::Constant(_) => Vec::new(),
            Self::Column(column, _) => vec![column],
            Self::Template(parts, _) => parts
                .iter()
                .filter_map(|part| if let TemplatePart::Column(name) = part { Some(name) } else { None })
                .collect(),
        }
    }
}

/// Parses a string template, in which a backslash escapes a brace or a backslash.
pub fn parse_template(template: &str) -> Result<Vec<TemplatePart>> {
    let mut parts = Vec::new();
    let mut text = String::new();
    let mut in_braces = false;
    let mut characters = template.chars().peekable();
    while let Some(character) = characters.next() {
        match (character, in_braces) {
            ('\\', _) => text.push(characters.next_if(|next| matches!(next, '{' | '}' | '\\')).unwrap_or('\\')),
            ('{', false) => {
                if !text.is_empty() {
                    parts.push(TemplatePart::Text(std::mem::take(&mut text)));
                }
                in_braces = true;
            }
            ('}', true) if !text.is_empty() => {
                parts.push(TemplatePart::Column(Identifier::parse(&std::mem::take(&mut text))));
                in_braces = false;
            }
            ('{' | '}', _) => {
                bail!(Code::Mapping, "this `{character}` encloses no column; as text it is `\\\\{character}`")
            }
            _ => text.push(character),
        }
    }
    if in_braces {
        bail!(Code::Mapping, "a `{{` is never closed");
    }
    if !text.is_empty() {
        parts.push(TemplatePart::Text(text));
    }
    Ok(parts)
}

/// The inverse of [`parse_template`].
pub fn template_text(parts: &[TemplatePart]) -> String {
    let escaped = |text: &str| text.replace('\\', "\\\\").replace('{', "\\{").replace('}', "\\}");
    let written = parts.iter().map(|part| match part {
        TemplatePart::Text(text) => escaped(text),
        TemplatePart::Column(column) => format!("{{{}}}", escaped(&column.to_string())),
    });
    written.collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn templates_keep_their_escapes() {
        let template = r#"\{ {"a ""b"" \}"}\\{c}"#;
        let parts = parse_template(template).unwrap();
        assert_eq!(parts[..2], [TemplatePart::Text("{ ".into()), TemplatePart::Column(Identifier::exact("a \"b\" }"))]);
        assert_eq!(template_text(&parts), template);
        for broken in ["{a", "a}", "{}", "{{a}}"] {
            assert!(parse_template(broken).is_err(), "{broken}");
        }
    }

    #[test]
    fn dots_in_quotes_do_not_qualify() {
        let (schema, name) = Identifier::parse_qualified(r#"db.sales."a.""b""#);
        assert_eq!((schema, name), (Some(Identifier::parse("sales")), Identifier::exact("a.\"b")));
    }
}
