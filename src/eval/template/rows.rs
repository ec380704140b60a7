//! The terms of a mapping: from the columns of a row into the template's buffer.

use itertools::Itertools;

use super::iri;
use super::numbers::respelt_double;
use super::values::{TermValue, Terms, Violation};
use crate::error::{Code, Error, error};
use crate::eval::Evaluator;
use crate::model::atomic::is_valid_lexical;
use crate::model::item::quoted;
use crate::model::{AtomicType, Text, term, uri};
use crate::plan::{RowColumn, RowPiece, RowTerm, Shape};
use crate::sources::database::{self, Datatype};

impl Evaluator<'_> {
    #[inline]
    fn column(&self, column: &RowColumn) -> Option<database::Value<'_>> {
        self.mapped_row.get(column.position)
    }

    /// Gives nothing if a column is NULL.
    #[inline]
    pub(super) fn row_term(&self, plan: &RowTerm, terms: &mut Terms) -> Option<TermValue> {
        // The natural datatype of the last column, which matters where the term is a single column.
        let mut natural = AtomicType::String;
        for piece in &plan.pieces {
            if let RowPiece::Column(column) = piece {
                let value = self.column(column)?;
                match value.datatype.xsd() {
                    Ok(datatype) => natural = datatype,
                    Err(_) => return Some(TermValue::Invalid(terms.copy(value.text), Violation::Column)),
                }
            }
        }
        let write = |buffer: &mut String, escapes| self.write_pieces(&plan.pieces, escapes, buffer);
        let text = terms
            .write(|buffer| write(buffer, matches!(plan.shape, Shape::SafeIri | Shape::Iri { escapes: true, .. })));
        Some(match &plan.shape {
            Shape::SafeIri => TermValue::Iri(text),
            Shape::Iri { escapes, base } => {
                let whole = match base {
                    Some(base) if !uri::is_absolute(terms.text(text)) => terms.write(|buffer| {
                        buffer.push_str(base);
                        write(buffer, *escapes);
                    }),
                    _ => text,
                };
                iri::violation(terms.text(whole))
                    .map_or(TermValue::Iri(whole), |violation| TermValue::Invalid(text, violation))
            }
            Shape::BlankNode => {
                let key = Text::from(terms.text(text));
                TermValue::Blank(terms.write(|label| term::push_keyed_label(label, "", &key)))
            }
            Shape::Natural if natural == AtomicType::String => TermValue::Plain(text),
            Shape::Natural => TermValue::Xsd(text, natural),
            Shape::Tagged(tag) => TermValue::Tagged(text, terms.copy(tag)),
            Shape::Typed(_, Some(AtomicType::String)) => TermValue::Plain(text),
            Shape::Typed(datatype, checked) => {
                let is_double = natural == AtomicType::Double && plan.pieces.len() == 1;
                let digits =
                    if is_double { checked.and_then(|kind| respelt_double(terms.text(text), kind)) } else { None };
                let text = digits.map_or(text, |digits| terms.copy(&digits));
                let is_known_valid = plan.pieces.len() == 1 && *checked == Some(natural);
                let needs_check = !is_known_valid && self.checks_forms();
                match *checked {
                    Some(kind) if needs_check && !is_valid_lexical(terms.text(text), kind) => {
                        TermValue::Invalid(text, Violation::Lexical(kind))
                    }
                    Some(kind) => TermValue::Xsd(text, kind),
                    None => TermValue::Typed(text, terms.copy(datatype.as_str())),
                }
            }
        })
    }

    #[inline]
    fn write_pieces(&self, pieces: &[RowPiece], escapes: bool, buffer: &mut String) {
        for piece in pieces {
            match piece {
                RowPiece::Text(text) => buffer.push_str(text),
                RowPiece::Column(column) => {
                    let text = self.column(column).map_or("", |value| value.text);
                    if escapes { uri::push_iri_safe(buffer, text) } else { buffer.push_str(text) }
                }
            }
        }
    }

    /// The error for a value of the current row that makes no valid term.
    pub(super) fn data_error(&self, plan: &RowTerm, value: &str, violation: Violation) -> Error {
        let character = if violation == Violation::Iri { iri::first_bad_character(value) } else { None };
        let cause = character.map(|bad| format!("; it has the character {bad:?} (U+{:04X})", u32::from(bad)));
        let error = error!(
            Code::InvalidTriple,
            "{} is {violation}, for {}{}",
            quoted(value),
            plan.origin,
            cause.unwrap_or_default()
        );
        let help = match violation {
            Violation::RelativeIri => {
                "--base IRI completes relative IRIs, and --on-invalid skip leaves such triples out"
            }
            Violation::Lexical(_) => "--on-invalid skip leaves such triples out, and --on-invalid keep writes them",
            _ => "--on-invalid skip leaves such triples out",
        };
        error.within([plan.table.clone()].into_iter().chain(self.row_key(plan)).format(", ")).with_help(help)
    }

    /// Names the current row, such as `the row with id = 7`.
    pub(super) fn row_key(&self, plan: &RowTerm) -> Option<String> {
        let show = |column: &RowColumn| match self.column(column) {
            Some(value) if matches!(value.datatype, Datatype::Integer | Datatype::Decimal) => {
                format!("{} = {}", column.name, value.text)
            }
            Some(value) => format!("{} = {}", column.name, quoted(value.text)),
            None => format!("{} NULL", column.name),
        };
        (!plan.key.is_empty()).then(|| format!("the row with {}", plan.key.iter().map(show).format(", ")))
    }
}
