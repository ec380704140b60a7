//! JSON Lines: a value on each line.

use std::sync::Arc;

use super::parser::Parser;
use super::strings::Decoder;
use super::{Duplicates, to_items};
use crate::error::{Error, Result};
use crate::model::{Atomic, AtomicType, Item, RowSource, Sequence, SequenceBuilder};
use crate::run::{BadInput, BadRecord, RecordKind};
use crate::sources::lines::Lines;

/// Unlike `fn:parse-json`, it loses no digit, character or entry.
pub fn parse_lines(batch: &Lines, bad_input: &BadInput) -> Result<Sequence> {
    let source = Arc::new(RowSource::new(batch.file.clone(), Vec::new()));
    let lines = batch.text.lines().flat_map(|line| line.split('\r'));
    let mut values = SequenceBuilder::default();
    for (number, line) in (batch.first_line..).zip(lines).filter(|(_, line)| !line.trim_ascii().is_empty()) {
        match parse_line(batch, number, line).map(Sequence::into_single) {
            Ok(Ok(Item::Map(object))) => values.push(object.read_from(&source, number).into()),
            Ok(Ok(other)) => values.push(other),
            Ok(Err(_null)) => {}
            Err(error) => {
                let record =
                    BadRecord { kind: RecordKind::Line, file: &batch.file, line: number as u64, column: 0, text: line };
                bad_input.skip(record, error)?;
            }
        }
    }
    Ok(values.finish())
}

fn parse_line(batch: &Lines, number: usize, line: &str) -> Result<Sequence> {
    if let Some(error) = batch.misencoded(number..number + 1) {
        return Err(error);
    }
    let value =
        to_items::parse(Parser::new(line).starting_at(number), Duplicates::Reject, &mut Decoder::Keeping, exact_number);
    value.map_err(|error| explain(error, line).within(format_args!("{}:{number}", batch.file)))
}

fn explain(error: Error, line: &str) -> Error {
    match line.trim_ascii() {
        "[" | "{" => error.with_help("in JSON Lines each value is on one line; `json-doc` reads other JSON"),
        _ => error,
    }
}

/// The type is the one that the same spelling has in a script.
pub fn exact_number(spelling: &str) -> Result<Atomic> {
    let kind = match (spelling.contains(['e', 'E']), spelling.contains('.')) {
        (true, _) => AtomicType::Double,
        (false, true) => AtomicType::Decimal,
        (false, false) => AtomicType::Integer,
    };
    Atomic::parse(spelling, kind)
}
