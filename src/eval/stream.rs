//! A `for` over the records of documents, or the rows of files, that are read a batch at a time.

use std::sync::Arc;

use itertools::Itertools;
use rustc_hash::FxHashSet;

use super::builtins::builtin_argument;
use super::conversion::convert;
use super::flwor::{Then, Yield};
use super::prefetch::postponed;
use super::shard::{Partitioner, own_slice};
use super::{Evaluator, Input};
use crate::error::{At, Error, Result};
use crate::functions::{Args, Context, RowFormat, all_rows, rows_in};
use crate::model::types::{ItemType, Occurrence, SequenceType};
use crate::model::{AtomicType, Item, Origin, Sequence, StaticContext, Text};
use crate::plan::{BuiltinFunction, Clause, Documents, Expr, For, Header, Repetition, RowCall, Shard, Stream};
use crate::run::BadRecord;
use crate::sources::resolver::{Location, Reading};
use crate::sources::rows::{RowBatch, RowFile};
use crate::sources::xml::{Batch, to_tree};
use crate::sources::{Collection, Sources};
use crate::threads::Give;

/// The files that a clause has read so far.
#[derive(Default)]
struct Streamed(FxHashSet<Location>);

/// The share of a stream that one job works on.
enum Part {
    /// Documents or rows that are not streamed after all.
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
        then: &mut Then<'_>,
    ) -> Result<()> {
        if self.is_prefetching() {
            return Err(postponed());
        }
        let unreadable = |error: Error| match stream.documents {
            // The input is loaded as a global variable is, and no `try` catches the errors of that.
            Documents::Input(_) => error.uncatchable().at(stream.span),
            _ => error.at(stream.span),
        };
        let mut partitioner = Partitioner { shard, counts_all: binding.position.is_some() };
        let parts = self.parts(stream, binding.header, &mut partitioner).at(stream.span)?;
        let source = |give: Give<'_, (usize, Part)>| {
            let mut own = parts.enumerate().filter(|(number, part)| part.is_err() || partitioner.reads(*number));
            own.try_for_each(|(number, part)| give((number, part.map_err(unreadable)?)))
        };
        self.in_batches(shard, source, then, |this, (number, part), ticket, then| {
            let roots = match part {
                Part::Loaded(items) => items,
                Part::Unparsed(batches, origin) => {
                    let file = origin.file.clone().unwrap_or_default();
                    let tree =
                        to_tree(batches, origin).map_err(|error| this.run.sources.resolver.pages.explain(&file, error));
                    if let (Ok(root), Yield::Tuple(_)) = (&tree, then.each) {
                        root.mark_records(|depth, local_name| stream.records.include(|| local_name, depth));
                    }
                    or_skipped(tree.map(Sequence::from), &file, stream, this.run.sources).map_err(unreadable)?
                }
                Part::Rows(batch) => rows_in(batch, this.run.sources).map_err(unreadable)?,
            };
            let records = match &stream.documents {
                Documents::Rows(call) => call.conditions.iter().try_fold(roots, |rows, each| this.filter(rows, each)),
                _ => this.steps(roots, &stream.steps),
            };
            let records = records.at(stream.span)?;
            let offset = if binding.position.is_some() { ticket.offset(records.len()) } else { 0 };
            let (records, before) = own_slice(records, partitioner.slice_of(number));
            this.for_items(binding, records, offset + before, rest, then).at(stream.span)
        })
    }

    fn parts<'s>(
        &mut self,
        stream: &'s Stream,
        header: Option<Header>,
        partitioner: &mut Partitioner,
    ) -> Result<Parts<'s>>
    where
        'a: 's,
    {
        let (sources, inputs) = (self.run.sources, self.run.inputs);
        // A file that is loaded already is not read again. But that may differ between shards, which must cut it alike.
        let uses_loaded = partitioner.shard.is_none();
        let documents = match &stream.documents {
            Documents::Rows(call) => return self.rows(call, stream, partitioner, uses_loaded),
            Documents::Input(whole) => match &inputs.context {
                Some(Input::Document(location)) => Collection::Files(vec![location.clone()]),
                _ => return Ok(only(Ok(self.start_of_path(whole, &stream.steps)?))),
            },
            Documents::Named(references, statics) => {
                let mut files = Vec::new();
                for reference in references {
                    let locate = |name: Text| sources.resolver.locate(&name, statics.base_uri.as_deref());
                    files.extend(self.reference(reference)?.map(locate).transpose()?);
                }
                Collection::Files(files.into_iter().unique().collect())
            }
            Documents::Collection(reference, statics) => {
                sources.collection(self.reference(reference)?.as_deref(), statics.base_uri.as_deref())?
            }
        };
        let mut files = match documents {
            Collection::Supplied(items) => return Ok(only(Ok(items))),
            Collection::Files(files) => files,
        };
        // Steps give nodes in document order, in which documents go by their URIs.
        if !stream.steps.is_empty() {
            files.sort_by(|a, b| a.uri().cmp(b.uri()));
        }
        let files = partitioner.own_files(files);
        let streams_these = self.streams(&files, stream);
        // It is settled now, since the loop may load a file itself, at a moment that depends on the threads.
        let is_streamed = |file: &Location| {
            let is_read_twice =
                sources.run.bad_input.is_skipped() && matches!(stream.documents, Documents::Collection(..));
            let can_stream = if is_read_twice { file.can_be_read_again() } else { may_stream(file, stream) };
            streams_these && can_stream && !(uses_loaded && sources.documents.is_loaded(file))
        };
        let are_streamed: Vec<_> = files.iter().map(is_streamed).collect();
        Ok(Box::new(files.into_iter().zip(are_streamed).flat_map(move |(file, is_streamed)| {
            if is_streamed {
                needed_for(header, batches_of(sources, &file, stream))
            } else {
                let document = sources.documents.get(&sources.resolver, &file).map(Sequence::from);
                only(or_skipped(document, &file.to_string(), stream, sources))
            }
        })))
    }

    fn rows<'s>(
        &mut self,
        call: &RowCall,
        stream: &Stream,
        partitioner: &mut Partitioner,
        uses_loaded: bool,
    ) -> Result<Parts<'s>>
    where
        'a: 's,
    {
        let mut files = self.row_files(call.format, &call.function, &call.statics, &call.arguments)?;
        files.iter_mut().for_each(|file| file.descend_to(&call.keys));
        let (sources, files, reading) = (self.run.sources, partitioner.own_files(files), reading(stream));
        let streams_these = self.streams(&files.iter().map(|file| file.location.clone()).collect_vec(), stream);
        let is_streamed = |file: &RowFile| {
            streams_these && may_stream(&file.location, stream) && !(uses_loaded && sources.tables.is_loaded(file))
        };
        let are_streamed = files.iter().map(is_streamed).collect_vec();
        Ok(Box::new(files.into_iter().zip(are_streamed).flat_map(move |(file, is_streamed)| -> Parts<'s> {
            if !is_streamed {
                return only(all_rows(&file, sources));
            }
            match file.open(&sources.resolver, reading, sources.tables.batch_size) {
                Ok(batches) => Box::new(batches.map(|batch| batch.map(Part::Rows))),
                Err(error) => only(Err(error)),
            }
        })))
    }

    /// The files that a call of a function for rows names.
    pub(super) fn row_files(
        &mut self,
        format: RowFormat,
        function: &BuiltinFunction,
        statics: &Arc<StaticContext>,
        operands: &[Expr],
    ) -> Result<Vec<RowFile>> {
        let argument = |(index, operand): (usize, &Expr)| {
            builtin_argument(function, index, self.evaluate(operand)?).at(operand.span)
        };
        let arguments = operands.iter().enumerate().map(argument).collect::<Result<Vec<_>>>()?;
        format.files(&mut Context { host: self, statics }, Args(&arguments))
    }

    /// Whether a clause streams these files, given the files that it has read before.
    fn streams(&mut self, files: &[Location], stream: &Stream) -> bool {
        stream.repetition != Repetition::Loads
            || self
                .with_state(stream.state, |_, seen: &mut Streamed| files.iter().all(|file| seen.0.insert(file.clone())))
    }

    fn reference(&mut self, operand: &Expr) -> Result<Option<Text>> {
        let wanted = SequenceType { item: ItemType::Atomic(AtomicType::String), occurrence: Occurrence::Optional };
        let value =
            convert(self.evaluate(operand)?, &wanted, &|| "the name of a document".to_owned()).at(operand.span)?;
        value.as_single().map(Item::to_text).transpose()
    }
}

fn batches_of<'s>(sources: &'s Sources, file: &Location, stream: &'s Stream) -> Parts<'s> {
    let open = || -> Parts<'static> {
        match sources.documents.open(&sources.resolver, file, stream.records.clone(), reading(stream)) {
            Ok((splitter, origin)) => {
                Box::new(splitter.between_records().map(move |batches| Ok(Part::Unparsed(batches?, origin.clone()))))
            }
            Err(error) => only(Err(error)),
        }
    };
    let is_skippable = matches!(stream.documents, Documents::Collection(..)) && sources.run.bad_input.is_skipped();
    let parts = if is_skippable { whole_or_not_at_all(open) } else { open() };
    let name = file.to_string();
    Box::new(parts.map(move |part| {
        part.or_else(|error| {
            or_skipped(Err(sources.resolver.pages.explain(&name, error)), &name, stream, sources).map(Part::Loaded)
        })
    }))
}

/// The first part is always needed: it has the root, and tells of a wrong namespace there.
fn needed_for(header: Option<Header>, mut parts: Parts<'_>) -> Parts<'_> {
    let is_needed = |part: &Result<Part>| match part {
        Ok(Part::Unparsed(batches, _)) => batches.iter().any(|batch| batch.may_hold_record),
        _ => true,
    };
    match header {
        None => parts,
        Some(Header::AttributeOfRoot) => Box::new(parts.take(1)),
        Some(Header::Elements) => Box::new(parts.next().into_iter().chain(parts.filter(is_needed))),
    }
}

/// A broken file is left out whole, so a file of several parts is parsed once before its first part is handed on.
fn whole_or_not_at_all(open: impl Fn() -> Parts<'static>) -> Parts<'static> {
    let mut parts = open().peekable();
    let first = parts.next();
    if parts.peek().is_none() {
        return Box::new(first.into_iter());
    }
    let check =
        |part| if let Part::Unparsed(batches, origin) = part? { to_tree(batches, origin).map(drop) } else { Ok(()) };
    match first.into_iter().chain(parts).try_for_each(check) {
        Ok(()) => open(),
        Err(error) => only(Err(error)),
    }
}

/// Leaves out a file that cannot be read, if it is one of a collection and the run skips bad input.
fn or_skipped(document: Result<Sequence>, file: &str, stream: &Stream, sources: &Sources) -> Result<Sequence> {
    match (document, &stream.documents) {
        (Err(error), Documents::Collection(..)) => {
            sources.run.bad_input.skip(BadRecord::whole_file(file), error).map(|()| Sequence::EMPTY)
        }
        (document, _) => document,
    }
}

fn may_stream(file: &Location, stream: &Stream) -> bool {
    stream.is_only_reader || file.can_be_read_again()
}

fn reading(stream: &Stream) -> Reading {
    if stream.repetition == Repetition::Never { Reading::Last } else { Reading::Repeatable }
}

fn only(items: Result<Sequence>) -> Parts<'static> {
    Box::new(std::iter::once(items.map(Part::Loaded)))
}
