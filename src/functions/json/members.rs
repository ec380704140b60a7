//! The values that a loop takes from one piece of a JSON document.

use std::sync::Arc;

use super::lines::exact_number;
use super::parser::Parser;
use super::path::JsonPath;
use super::strings::Decoder;
use super::{Duplicates, standard_number, to_items};
use crate::error::{Code, Result, bail};
use crate::model::{Item, Map, RowSource, Sequence, SequenceBuilder, Text};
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
        JsonSelection::Path { path, .. } => {
            let path = JsonPath::parse(path)?;
            Ok(concatenated(if is_whole { path.select(&value) } else { path.select_among_members(&value) }))
        }
    }
}

fn concatenated(values: impl IntoIterator<Item = Sequence>) -> Sequence {
    let mut all = SequenceBuilder::default();
    values.into_iter().for_each(|value| all.append(value));
    all.finish()
}

/// What `?a?b?*` gives.
fn members_under(value: Sequence, keys: &[Text]) -> Result<Sequence> {
    match (value.as_single(), keys) {
        (None, _) => Ok(value),
        (Some(Item::Map(object)), [key, rest @ ..]) => members_under(object.option(key).unwrap_or_default(), rest),
        (Some(Item::Map(object)), []) => Ok(concatenated(object.iter().map(|(_, value)| value.into_owned()))),
        (Some(Item::Array(array)), []) => Ok(concatenated(array.members().iter().cloned())),
        (Some(Item::Array(_)), [key, ..]) => {
            bail!(
                Code::XPTY0004,
                "a position in an array is an integer, not {}",
                Sequence::from(key.as_str()).describe()
            )
        }
        (Some(other), _) => bail!(Code::XPTY0004, "`?` needs a map or an array, but found {}", other.describe()),
    }
}
