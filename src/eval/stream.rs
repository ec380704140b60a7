//! A `for` over the records of documents that are read a batch at a time.

use itertools::Either;
use rustc_hash::FxHashSet;

use super::conversion::convert;
use super::flwor::Then;
use super::lookahead::postponed;
use super::{Evaluator, Input};
use crate::error::{At, Result};
use crate::model::types::{ItemType, Occurrence, SequenceType};
use crate::model::{AtomicType, Item, Origin, Sequence, Text};
use crate::plan::{Clause, Documents, Expr, For, Stream};
use crate::sources::resolver::Location;
use crate::sources::xml::{Batch, to_tree};
use crate::sources::{Collection, Sources};
use crate::threads::Give;

/// The documents that a clause has read so far.
#[derive(Default)]
struct Streamed(FxHashSet<Location>);

enum Part {
    Loaded(Sequence),
    /// Batches that end between two records.
    Unparsed(Vec<Batch>, Origin),
}

impl<'a> Evaluator<'a> {
    pub(super) fn stream(
        &mut self,
        binding: &For,
        stream: &Stream,
        rest: &[Clause],
        then: &mut Then<'_, 'a>,
    ) -> Result<()> {
        if self.is_rehearsing {
            return Err(postponed());
        }
        let sources = self.run.sources;
        let parts = match self.documents(&stream.documents).at(stream.span)? {
            Collection::Supplied(items) => Either::Left(std::iter::once(Ok(Part::Loaded(items)))),
            Collection::Files(files) => {
                // A document that the same clause asks for again is probably a look-up table, and is kept.
                let is_new =
                    |_: &mut Self, streamed: &mut Streamed| files.iter().all(|file| streamed.0.insert(file.clone()));
                let is_new = self.with_state(stream.state, is_new);
                Either::Right(files.into_iter().flat_map(move |file| parts_of(sources, &file, stream, is_new)))
            }
        };
        let source = |give: Give<'_, Part>| parts.into_iter().try_for_each(|part| give(part.at(stream.span)?));
        self.in_batches(source, then, |this, part, ticket, then| {
            let roots = match part {
                Part::Loaded(items) => items,
                Part::Unparsed(batches, origin) => to_tree(batches, origin).at(stream.span)?.into(),
            };
            let records = this.steps(roots, &stream.steps).at(stream.span)?;
            let offset = if binding.position.is_some() { ticket.offset(records.len()) } else { 0 };
            this.for_items(binding, records, offset, rest, then).at(stream.span)
        })
    }

    fn documents(&mut self, documents: &Documents) -> Result<Collection> {
        let (sources, inputs) = (self.run.sources, self.run.inputs);
        Ok(match documents {
            Documents::Input(whole) => match &inputs.context {
                Some(Input::Document(location)) => Collection::Files(vec![location.clone()]),
                _ => Collection::Supplied(self.evaluate(whole)?),
            },
            Documents::Named(reference, statics) => match self.reference(reference)? {
                Some(reference) => {
                    Collection::Files(vec![sources.resolver.locate(&reference, statics.base_uri.as_deref())?])
                }
                None => Collection::Supplied(Sequence::EMPTY),
            },
            Documents::Collection(reference, statics) => {
                sources.collection(self.reference(reference)?.as_deref(), statics.base_uri.as_deref())?
            }
        })
    }

    fn reference(&mut self, operand: &Expr) -> Result<Option<Text>> {
        let wanted = SequenceType { item: ItemType::Atomic(AtomicType::String), occurrence: Occurrence::Optional };
        let value =
            convert(self.evaluate(operand)?, &wanted, &|| "the name of a document".to_owned()).at(operand.span)?;
        value.as_single().map(Item::to_text).transpose()
    }
}

fn parts_of(
    sources: &Sources,
    file: &Location,
    stream: &Stream,
    is_new: bool,
) -> impl Iterator<Item = Result<Part>> + use<> {
    let can_be_read_again = file.path().is_some_and(|path| path.is_file());
    let only = |part| Either::Left(std::iter::once(part));
    if !is_new || !(stream.is_only_reader || can_be_read_again) || sources.documents.is_loaded(file) {
        return only(sources.documents.get(&sources.resolver, file).map(|document| Part::Loaded(document.into())));
    }
    match sources.documents.open(&sources.resolver, file, stream.records.clone()) {
        Ok((splitter, origin)) => {
            Either::Right(splitter.between_records().map(move |batches| Ok(Part::Unparsed(batches?, origin.clone()))))
        }
        Err(error) => only(Err(error)),
    }
}
