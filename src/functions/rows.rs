//! Functions that give an item for each row of a file. A loop over one takes its rows a batch at a time.

use super::options::Options;
use super::{Args, Builtin, Context, Effects, declared, json};
use crate::error::{Code, Result, bail};
use crate::model::types::ItemType;
use crate::model::{AtomicType, Item, QName, Sequence, SequenceBuilder, namespace};
use crate::run::RunState;
use crate::sources::Sources;
use crate::sources::csv::CsvOptions;
use crate::sources::resolver::Reading;
use crate::sources::rows::{RowBatch, RowFile};

pub const FUNCTIONS: &[Builtin] = &[
    declared(
        "xsparql:csv-doc(xs:string? [, map(*)]) as map(*)*",
        Effects::READS_ROWS.union(Effects::READS_CONTENT),
        |context, args| read(RowFormat::Csv, context, args),
    ),
    declared(
        "xsparql:json-lines(xs:string? [, map(*)]) as item()*",
        Effects::READS_ROWS.union(Effects::READS_CONTENT),
        |context, args| read(RowFormat::JsonLines, context, args),
    ),
];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RowFormat {
    Csv,
    JsonLines,
}

impl RowFormat {
    pub fn read_by(function: &QName) -> Option<Self> {
        let formats = [("csv-doc", Self::Csv), ("json-lines", Self::JsonLines)];
        formats.into_iter().find(|(local, _)| function.is(namespace::XSPARQL, local)).map(|(_, format)| format)
    }

    /// The file that the arguments of its function describe.
    pub fn file(self, context: &mut Context<'_>, args: Args<'_>) -> Result<Option<RowFile>> {
        let Some(reference) = args.optional_string(0) else { return Ok(None) };
        let (options, is_csv) = (Options::of(args, 1), self == Self::Csv);
        options.allow_only(if is_csv {
            &["separator", "quote", "header", "skip", "encoding"]
        } else {
            &["encoding"]
        })?;
        Ok(Some(RowFile {
            location: context.host.sources().resolver.locate(reference, context.base_uri())?,
            encoding: options.string(context, "encoding")?,
            csv: is_csv.then(|| csv_options(context, options)).transpose()?,
        }))
    }
}

fn csv_options(context: &mut Context<'_>, options: Options<'_>) -> Result<CsvOptions> {
    let character = |name: &str, text: &str| match text.as_bytes() {
        br"\t" => Ok(b'\t'),
        &[byte] if !matches!(byte, b'\n' | b'\r') => Ok(byte),
        _ => bail!(Code::FOJS0005, "the option `{name}` must be one ASCII character"),
    };
    let separator = options.string(context, "separator")?.map(|text| character("separator", &text)).transpose()?;
    let quote = options.string(context, "quote")?.unwrap_or_else(|| "\"".into());
    let quote = (!quote.is_empty()).then(|| character("quote", &quote)).transpose()?;
    let skip = options.item(context, "skip", ItemType::Atomic(AtomicType::Integer))?;
    let skip = match skip.map(|lines| usize::try_from(lines.as_atomic()?.to_i64()?).ok()) {
        Some(None) => bail!(Code::FOJS0005, "the option `skip` must be a number of lines"),
        lines => lines.flatten(),
    };
    Ok(CsvOptions { separator, quote, skip, has_header: options.boolean(context, "header")?.unwrap_or(true) })
}

fn read(format: RowFormat, context: &mut Context<'_>, args: Args<'_>) -> Result<Sequence> {
    format.file(context, args)?.map_or(Ok(Sequence::EMPTY), |file| all_rows(&file, context.host.sources()))
}

pub fn all_rows(file: &RowFile, sources: &Sources) -> Result<Sequence> {
    sources.tables.get(file, || {
        sources.run.ledger.record(format!("the rows of {}", file.location));
        let mut rows = SequenceBuilder::default();
        // The same pipe may yet be read with other options.
        for batch in file.open(&sources.resolver, Reading::Repeatable)? {
            rows.append(rows_in(&batch?, sources)?);
        }
        Ok(rows.finish())
    })
}

pub fn rows_in(batch: &RowBatch, sources: &Sources) -> Result<Sequence> {
    let RunState { progress, warnings, .. } = &*sources.run;
    let rows = match &batch.layout {
        Some(layout) => layout.rows(&batch.text, batch.first_line, warnings)?,
        None => json::parse_lines(batch)?,
    };
    progress.add_rows(rows.len());
    if let Some(layout) = batch.layout.as_ref().filter(|_| batch.is_last)
        && let Some(Item::Map(last)) = rows.get(rows.len().saturating_sub(1))
    {
        layout.warn_of_totals(&last, warnings);
    }
    Ok(rows)
}
