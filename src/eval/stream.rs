//! A `for` over the records of documents, or the rows of files, that are read a batch at a time.

use rustc_hash::FxHashSet;

use super::calls::builtin_argument;
use super::conversion::convert;
use super::flwor::Then;
use super::lookahead::postponed;
use super::shard::{Dealer, stretch};
use super::{Evaluator, Input};
use crate::error::{At, Result};
use crate::functions::{Args, Context, all_rows, rows_in};
use crate::model::types::{ItemType, Occurrence, SequenceType};
use crate::model::{AtomicType, Item, Origin, Sequence, Text};
use crate::plan::{Clause, Documents, Expr, For, RowCall, Shard, Stream};
use crate::sources::resolver::Location;
use crate::sources::rows::RowBatch;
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
    Rows(RowBatch),
}

type Parts<'p> = Box<dyn Iterator<Item = Result<Part>> + 'p>;

impl<'a> Evaluator<'a> {
    pub(super) fn stream(
        &mut self,
        binding: &For,
        stream: &Stream,
        shard: Option<Shard>,
        rest: &[Clause],
        then: &mut Then<'_, 'a>,
    ) -> Result<()> {
        if self.is_rehearsing {
            return Err(postponed());
        }
        let mut dealer = Dealer { shard, counts_all: binding.position.is_some() };
        let parts = self.parts(stream, &mut dealer).at(stream.span)?;
        let source = |give: Give<'_, (usize, Part)>| {
            let mut own = parts.enumerate().filter(|(number, part)| part.is_err() || dealer.reads(*number));
            own.try_for_each(|(number, part)| give((number, part.at(stream.span)?)))
        };
        self.in_batches(shard, source, then, |this, (number, part), ticket, then| {
            let roots = match part {
                Part::Loaded(items) => items,
                Part::Unparsed(batches, origin) => to_tree(batches, origin).at(stream.span)?.into(),
                Part::Rows(batch) => rows_in(&batch, this.run.sources).at(stream.span)?,
            };
            let records = match &stream.documents {
                Documents::Rows(call) => call.conditions.iter().try_fold(roots, |rows, each| this.filter(rows, each)),
                _ => this.steps(roots, &stream.steps),
            };
            let records = records.at(stream.span)?;
            let offset = if binding.position.is_some() { ticket.offset(records.len()) } else { 0 };
            let (records, before) = stretch(records, dealer.sharing(number));
            this.for_items(binding, records, offset + before, rest, then).at(stream.span)
        })
    }

    fn parts<'s>(&mut self, stream: &'s Stream, dealer: &mut Dealer) -> Result<Parts<'s>>
    where
        'a: 's,
    {
        let (sources, inputs) = (self.run.sources, self.run.inputs);
        // What else has loaded a file may differ between shards, and they must all cut it alike.
        let is_sharded = dealer.shard.is_some();
        let documents = match &stream.documents {
            Documents::Rows(call) => return self.rows(call, stream, is_sharded),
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
        };
        Ok(match documents {
            Collection::Supplied(items) => only(Ok(items)),
            Collection::Files(files) => {
                let files = dealer.own_files(files);
                let are_new = self.are_new(&files, stream);
                Box::new(files.into_iter().flat_map(move |file| {
                    let is_new = are_new && (is_sharded || !sources.documents.is_loaded(&file));
                    parts_of(sources, &file, stream, is_new)
                }))
            }
        })
    }

    fn rows(&mut self, call: &RowCall, stream: &Stream, is_sharded: bool) -> Result<Parts<'static>> {
        let argument = |(index, operand): (usize, &Expr)| {
            builtin_argument(&call.function, index, self.evaluate(operand)?).at(operand.span)
        };
        let arguments = call.arguments.iter().enumerate().map(argument).collect::<Result<Vec<_>>>()?;
        let file = call.format.file(&mut Context { host: self, statics: &call.statics }, Args(&arguments))?;
        let (sources, Some(file)) = (self.run.sources, file) else { return Ok(only(Ok(Sequence::EMPTY))) };
        let is_new = self.are_new(std::slice::from_ref(&file.location), stream);
        if !is_new || !may_stream(&file.location, stream) || (!is_sharded && sources.tables.is_loaded(&file)) {
            return Ok(only(all_rows(&file, sources)));
        }
        Ok(Box::new(file.open(&sources.resolver)?.map(|batch| batch.map(Part::Rows))))
    }

    /// A file that the same clause asks for again is probably a look-up table, and is kept.
    fn are_new(&mut self, files: &[Location], stream: &Stream) -> bool {
        self.with_state(stream.state, |_, seen: &mut Streamed| files.iter().all(|file| seen.0.insert(file.clone())))
    }

    fn reference(&mut self, operand: &Expr) -> Result<Option<Text>> {
        let wanted = SequenceType { item: ItemType::Atomic(AtomicType::String), occurrence: Occurrence::Optional };
        let value =
            convert(self.evaluate(operand)?, &wanted, &|| "the name of a document".to_owned()).at(operand.span)?;
        value.as_single().map(Item::to_text).transpose()
    }
}

fn parts_of(sources: &Sources, file: &Location, stream: &Stream, is_new: bool) -> Parts<'static> {
    if !is_new || !may_stream(file, stream) {
        return only(sources.documents.get(&sources.resolver, file).map(Sequence::from));
    }
    match sources.documents.open(&sources.resolver, file, stream.records.clone()) {
        Ok((splitter, origin)) => {
            Box::new(splitter.between_records().map(move |batches| Ok(Part::Unparsed(batches?, origin.clone()))))
        }
        Err(error) => only(Err(error)),
    }
}

fn may_stream(file: &Location, stream: &Stream) -> bool {
    stream.is_only_reader || file.can_be_read_again()
}

fn only(items: Result<Sequence>) -> Parts<'static> {
    Box::new(std::iter::once(items.map(Part::Loaded)))
}
