//! Writes the results of SELECT and ASK.

use std::io::{self, Write};

use oxrdf::{Literal, Term, Variable};
use sparesults::{QueryResultsFormat, QueryResultsSerializer, WriterSolutionsSerializer};
use unicode_width::UnicodeWidthStr;

use super::foreign_xml::{KeepingReturns, character_beyond_xml};
use super::unwritable;
use crate::error::{Code, Result, error};
use crate::model::{Text, term};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SolutionFormat {
    Csv,
    ExcelCsv,
    Tsv,
    Json,
    Xml,
    /// Aligned columns, for people.
    Table,
}

impl SolutionFormat {
    fn standard(self) -> Option<QueryResultsSerializer> {
        Some(QueryResultsSerializer::from_format(match self {
            Self::Csv | Self::ExcelCsv => QueryResultsFormat::Csv,
            Self::Tsv => QueryResultsFormat::Tsv,
            Self::Json => QueryResultsFormat::Json,
            Self::Xml => QueryResultsFormat::Xml,
            Self::Table => return None,
        }))
    }

    fn opening(self) -> &'static [u8] {
        if self == Self::ExcelCsv { "\u{FEFF}".as_bytes() } else { b"" }
    }

    /// What the output still needs to end in a line break.
    fn ending(self) -> &'static [u8] {
        if matches!(self, Self::Json | Self::Xml) { b"\n" } else { b"" }
    }
}

pub fn write_boolean(format: SolutionFormat, mut writer: impl Write, answer: bool) -> Result<()> {
    writer.write_all(format.opening()).map_err(unwritable)?;
    match format.standard() {
        Some(serializer) => serializer.serialize_boolean_to_writer(&mut writer, answer).map(drop),
        None => write!(writer, "{answer}"),
    }
    .and_then(|()| writeln!(writer))
    .map_err(unwritable)
}

pub struct SolutionWriter<W: Write> {
    format: SolutionFormat,
    variables: Vec<Variable>,
    destination: Destination<W>,
}

enum Destination<W: Write> {
    Stream(WriterSolutionsSerializer<KeepingReturns<W>>),
    /// The widths of the columns are known only at the end. The first row is the header.
    Table(W, Vec<Vec<String>>),
}

impl<W: Write> SolutionWriter<W> {
    pub fn new(format: SolutionFormat, mut writer: W, variables: &[Text]) -> Result<Self> {
        writer.write_all(format.opening()).map_err(unwritable)?;
        let variables: Vec<_> = variables.iter().map(Variable::new_unchecked).collect();
        let destination = match format.standard() {
            Some(serializer) => Destination::Stream(
                serializer
                    .serialize_solutions_to_writer(
                        KeepingReturns { writer, is_xml: format == SolutionFormat::Xml },
                        variables.clone(),
                    )
                    .map_err(unwritable)?,
            ),
            None => {
                Destination::Table(writer, vec![variables.iter().map(|variable| variable.as_str().into()).collect()])
            }
        };
        Ok(Self { format, variables, destination })
    }

    pub fn write(&mut self, solution: &[Option<Term>]) -> Result<()> {
        if self.format == SolutionFormat::Xml
            && let Some(fault) = solution.iter().flatten().find_map(character_beyond_xml)
        {
            return Err(error!(Code::WrongResult, "XML cannot hold {fault}").with_help("JSON, CSV and TSV can"));
        }
        let guarded = (self.format == SolutionFormat::ExcelCsv).then(|| without_formulas(solution));
        let solution = guarded.as_deref().unwrap_or(solution);
        match &mut self.destination {
            Destination::Stream(serializer) => {
                let bound =
                    self.variables.iter().zip(solution).filter_map(|(variable, term)| Some((variable, term.as_ref()?)));
                serializer.serialize(bound).map_err(unwritable)?;
            }
            Destination::Table(_, rows) => {
                rows.push(solution.iter().map(|term| term.as_ref().map(cell).unwrap_or_default()).collect())
            }
        }
        Ok(())
    }

    pub fn finish(self) -> Result<W> {
        let mut writer = match self.destination {
            Destination::Stream(serializer) => serializer.finish().map(|wrapped| wrapped.writer),
            Destination::Table(mut writer, rows) => write_table(&mut writer, &rows).map(|()| writer),
        }
        .map_err(unwritable)?;
        writer.write_all(self.format.ending()).map_err(unwritable)?;
        Ok(writer)
    }
}

/// A spreadsheet takes a cell that starts with an apostrophe for text. A number's own sign is harmless, and stays.
fn without_formulas(solution: &[Option<Term>]) -> Vec<Option<Term>> {
    let guarded = |value: &Term| {
        let text = term::string_value(value);
        let is_formula = text.trim_start().starts_with(['=', '+', '-', '@']) || text.starts_with(['\t', '\r']);
        let is_number = || term::typed_value(value).to_f64().is_some_and(f64::is_finite);
        if is_formula && !is_number() { Literal::from(format!("'{text}")).into() } else { value.clone() }
    };
    solution.iter().map(|value| value.as_ref().map(guarded)).collect()
}

/// Datatypes are left out, and so is anything that could move a terminal's cursor.
fn cell(term: &Term) -> String {
    let Term::Literal(literal) = term else { return term.to_string() };
    let mut text = String::new();
    for character in literal.value().chars() {
        if character.is_control() { text.extend(character.escape_default()) } else { text.push(character) }
    }
    text.extend(literal.language().into_iter().flat_map(|tag| ["@", tag]));
    text
}

fn write_table(writer: &mut impl Write, rows: &[Vec<String>]) -> io::Result<()> {
    let Some((header, body)) = rows.split_first() else { return Ok(()) };
    let widest = |column| rows.iter().filter_map(|row| row.get(column)).map(|cell: &String| cell.width()).max();
    let widths: Vec<usize> = (0..header.len()).filter_map(widest).collect();
    let rule = widths.iter().map(|width| "-".repeat(*width)).collect();
    for row in [header, &rule].into_iter().chain(body) {
        let cells = row.iter().zip(&widths).map(|(cell, width)| cell.clone() + &" ".repeat(width - cell.width() + 2));
        writeln!(writer, "{}", cells.collect::<String>().trim_end())?;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use oxrdf::NamedNode;

    use super::*;

    fn written(format: SolutionFormat) -> String {
        let mut writer = SolutionWriter::new(format, Vec::new(), &["name".into(), "n".into()]).unwrap();
        writer.write(&[Some(Literal::from("東京都\n").into()), Some(Literal::from(7).into())]).unwrap();
        writer.write(&[None, Some(NamedNode::new_unchecked("urn:a").into())]).unwrap();
        String::from_utf8(writer.finish().unwrap()).unwrap()
    }

    #[test]
    fn a_table_is_aligned_by_display_width() {
        assert_eq!(written(SolutionFormat::Table), "name      n\n--------  -------\n東京都\\n  7\n          <urn:a>\n");
    }

    #[test]
    fn every_format_ends_its_last_line() {
        use SolutionFormat::*;
        for format in [Csv, Tsv, Json, Xml, Table] {
            let mut answer = Vec::new();
            write_boolean(format, &mut answer, true).unwrap();
            for text in [written(format), String::from_utf8(answer).unwrap()] {
                assert!(text.ends_with('\n') && !text.ends_with("\n\n"), "{text:?}");
            }
        }
    }
}
