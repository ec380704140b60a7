//! The values that a loop takes from one piece of a JSON document.

use std::cell::Cell;
use std::sync::Arc;

use super::lines::exact_number;
use super::parser::Parser;
use super::path::JsonPath;
use super::strings::Decoder;
use super::{Duplicates, standard_number, to_items};
use crate::error::Result;
use crate::functions::lookup::{append_members, look_up};
use crate::model::{Atomic, Item, Map, RowSource, Sequence, SequenceBuilder, Text};
use crate::sources::json_array::{Piece, PieceKind};
use crate::sources::rows::JsonSelection;

pub fn parse_piece(piece: &Piece, file: &Text, selection: &JsonSelection) -> Result<Sequence> {
    let is_whole = piece.kind == PieceKind::Surroundings;
    let first_line = if is_whole { 1 } else { piece.resumption.line };
    let parser = Parser::new(&piece.text).starting_at(first_line).resuming(piece.resumption);
    let value = match selection {
        JsonSelection::Members(_) => {
            to_items::parse(parser, Duplicates::UseFirst, &mut Decoder::Replacing, standard_number)
        }
        JsonSelection::Path { .. } => {
            let source = Arc::new(RowSource::new(file.clone(), Vec::new()));
            let mark = |object: Map, depth, line| {
                if is_whole || depth == 1 { object.read_from(&source, line) } else { object }
            };
            to_items::parse_marking(parser, Duplicates::Reject, &mut Decoder::Keeping, exact_number, mark)
        }
    };
    let value = match value.map_err(|error| error.within(file))?.into_single() {
        Ok(Item::Array(members)) if piece.kind == PieceKind::LaterMembers => members.skip(1).into(),
        other => other.map_or_else(|null| null, Sequence::from),
    };
    match selection {
        JsonSelection::Members(keys) => members_under(value, if is_whole { keys } else { &[] }),
        JsonSelection::Path { path, .. } if is_whole => select(path, |path| path.select(&value)),
        JsonSelection::Path { path, .. } => select(path, |path| path.select_among_members(&value)),
    }
}

/// What `?a?b?*` gives.
fn members_under(value: Sequence, keys: &[Text]) -> Result<Sequence> {
    let under = |value: Sequence, key: &Text| match value.as_single() {
        Some(container) => look_up(container, &Atomic::string(key.clone()).into()),
        None => Ok(value),
    };
    let mut members = SequenceBuilder::default();
    keys.iter().try_fold(value, under)?.try_each(|container| append_members(container, &mut members))?;
    Ok(members.finish())
}

/// Each thread keeps the path that it parsed last, and with it the patterns that the path's filters have compiled.
fn select(path: &Text, selection: impl FnOnce(&JsonPath) -> Vec<Sequence>) -> Result<Sequence> {
    thread_local!(static LAST: Cell<Option<(Text, JsonPath)>> = const { Cell::new(None) });
    let parsed = match LAST.take() {
        Some((known, parsed)) if known == *path => parsed,
        _ => JsonPath::parse(path)?,
    };
    let mut selected = SequenceBuilder::default();
    selection(&parsed).into_iter().for_each(|value| selected.append(value));
    LAST.set(Some((path.clone(), parsed)));
    Ok(selected.finish())
}
