//! Functions that give an item for each row of a file. A loop over one takes its rows a batch at a time.

use super::options::Options;
use super::{Args, Builtin, Context, Effects, declared, json};
use crate::error::{Code, Result, bail};
use crate::model::types::ItemType;
use crate::model::{Atomic, AtomicType, QName, Sequence, SequenceBuilder, namespace};
use crate::sources::csv::{CsvOptions, Quote};
use crate::sources::parquet::ParquetOptions;
use crate::sources::resolver::Reading;
use crate::sources::rows::{FileFormat, JsonSelection, RowBatch, RowFile};
use crate::sources::sheet::{SheetChoice, SheetOptions};
use crate::sources::table::HeaderOptions;
use crate::sources::text::locate_text;
use crate::sources::{Sources, table};
use crate::threads::{Give, in_order};

const READS_ROWS: Effects = Effects::READS_ROWS.union(Effects::READS_CONTENT);

pub const FUNCTIONS: &[Builtin] = &[
    declared("xsparql:csv-doc(xs:string? [, map(*)]) as map(*)*", READS_ROWS, |context, args| {
        read(RowFormat::Csv, context, args)
    }),
    declared("xsparql:json-lines(xs:string? [, map(*)]) as item()*", READS_ROWS, |context, args| {
        read(RowFormat::JsonLines, context, args)
    }),
    declared("xsparql:json-path(xs:string?, xs:string) as item()*", READS_ROWS, |context, args| {
        read(RowFormat::JsonPath, context, args)
    }),
    declared("xsparql:parquet-doc(xs:string? [, map(*)]) as map(*)*", READS_ROWS, |context, args| {
        read(RowFormat::Parquet, context, args)
    }),
    declared("xsparql:sheet-doc(xs:string? [, map(*)]) as map(*)*", READS_ROWS, |context, args| {
        read(RowFormat::Sheet, context, args)
    }),
];

const CSV_OPTIONS: &[&str] = &["separator", "quote", "header", "skip", "encoding", "lenient"];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RowFormat {
    Csv,
    /// The members of an array in what `fn:json-doc` gives.
    JsonDoc,
    JsonLines,
    JsonPath,
    Parquet,
    Sheet,
}

impl RowFormat {
    pub fn read_by(function: &QName) -> Option<Self> {
        let formats = [
            ("csv-doc", Self::Csv),
            ("json-lines", Self::JsonLines),
            ("json-path", Self::JsonPath),
            ("parquet-doc", Self::Parquet),
            ("sheet-doc", Self::Sheet),
        ];
        formats.into_iter().find(|(local, _)| function.is(namespace::XSPARQL, local)).map(|(_, format)| format)
    }

    /// The files that the arguments of its function describe: one, or those that match a glob.
    pub fn files(self, context: &mut Context<'_>, args: Args<'_>) -> Result<Vec<RowFile>> {
        let Some(reference) = args.optional_string(0) else { return Ok(Vec::new()) };
        let format = self.file_format(context, args)?;
        let (resolver, base) = (&context.host.sources().resolver, context.base_uri());
        if self == Self::JsonDoc {
            return Ok(vec![RowFile { location: locate_text(resolver, reference, base)?, format, is_listed: false }]);
        }
        let location = resolver.locate(reference, base)?;
        let is_listed = resolver.is_glob(reference, &location);
        let locations = if is_listed { resolver.list(reference, base)? } else { vec![location] };
        Ok(locations.into_iter().map(|location| RowFile { location, format: format.clone(), is_listed }).collect())
    }

    fn file_format(self, context: &mut Context<'_>, args: Args<'_>) -> Result<FileFormat> {
        let options = Options::of(args, 1);
        Ok(match self {
            Self::JsonDoc => FileFormat::Json(JsonSelection::Members(Vec::new())),
            Self::JsonPath => {
                let path = args.optional_string(1).unwrap_or_default();
                FileFormat::Json(JsonSelection::Path {
                    keys: json::JsonPath::parse(path)?.keys_to_array(),
                    path: path.into(),
                })
            }
            Self::Csv => {
                options.allow_only(CSV_OPTIONS)?;
                FileFormat::Csv {
                    options: csv_options(context, options)?,
                    encoding: options.string(context, "encoding")?,
                }
            }
            Self::JsonLines => {
                options.allow_only(&["encoding"])?;
                FileFormat::JsonLines { encoding: options.string(context, "encoding")? }
            }
            Self::Parquet => {
                options.allow_only(&["columns"])?;
                FileFormat::Parquet(ParquetOptions {
                    columns: options.strings(context, "columns")?,
                    requested_columns: context.statics.requested_columns.clone(),
                })
            }
            // The options about text have no effect here. They are allowed so that one map serves both kinds of file.
            Self::Sheet => {
                options.allow_only(&[CSV_OPTIONS, &["sheet"]].concat())?;
                let sheet = sheet_choice(context, options)?;
                FileFormat::Sheet(SheetOptions { sheet, header: header_options(context, options)? })
            }
        })
    }
}

fn csv_options(context: &mut Context<'_>, options: Options<'_>) -> Result<CsvOptions> {
    let character = |name: &str, text: &str| match text.as_bytes() {
        br"\t" => Ok(b'\t'),
        &[byte] if !matches!(byte, b'\n' | b'\r') => Ok(byte),
        _ => bail!(Code::FOJS0005, "the option `{name}` must be one ASCII character"),
    };
    Ok(CsvOptions {
        separator: options.string(context, "separator")?.map(|text| character("separator", &text)).transpose()?,
        quote: match options.string(context, "quote")?.as_deref() {
            None => Quote::Assumed,
            Some("") => Quote::None,
            Some(quote) => Quote::Given(character("quote", quote)?),
        },
        header: header_options(context, options)?,
        is_lenient: options.boolean(context, "lenient")?.unwrap_or(false),
    })
}

fn header_options(context: &mut Context<'_>, options: Options<'_>) -> Result<HeaderOptions> {
    let skip = options.item(context, "skip", ItemType::Atomic(AtomicType::Integer))?;
    let skip = match skip.map(|lines| usize::try_from(lines.as_atomic()?.to_i64()?).ok()) {
        Some(None) => bail!(Code::FOJS0005, "the option `skip` must be a number of lines"),
        lines => lines.flatten(),
    };
    let is_present = options.boolean(context, "header")?.unwrap_or(true);
    Ok(HeaderOptions { is_present, skip, requested_columns: context.statics.requested_columns.clone() })
}

fn sheet_choice(context: &mut Context<'_>, options: Options<'_>) -> Result<Option<SheetChoice>> {
    let Some(sheet) = options.item(context, "sheet", ItemType::Atomic(AtomicType::AnyAtomic))? else { return Ok(None) };
    Ok(Some(match sheet.as_atomic().and_then(Atomic::to_i64) {
        Some(position) => SheetChoice::Position(position),
        None => SheetChoice::Name(sheet.to_text()?),
    }))
}

fn read(format: RowFormat, context: &mut Context<'_>, args: Args<'_>) -> Result<Sequence> {
    let mut rows = SequenceBuilder::default();
    match &format.files(context, args)?[..] {
        [file] => return all_rows(file, context.host.sources()),
        files => {
            files.iter().try_for_each(|file| all_rows(file, context.host.sources()).map(|more| rows.append(more)))?
        }
    }
    Ok(rows.finish())
}

pub fn all_rows(file: &RowFile, sources: &Sources) -> Result<Sequence> {
    sources.tables.get(file, || {
        sources.run.ledger.record(format!("the rows of {}", file.location));
        let mut rows = Vec::new();
        // The same pipe may yet be read with other options.
        let mut batches = file.open(&sources.resolver, Reading::Repeatable, sources.tables.batch_size)?;
        let mut append = |more: Result<Sequence>| more.map(|more| rows.extend(more.into_vec()));
        let parse = |batch, give: Give<'_, _>| drop(give(rows_in(batch, sources)));
        let only = match sources.documents.threads {
            0 | 1 => batches.try_for_each(|batch| append(rows_in(batch?, sources))).map(|()| None),
            threads => in_order(threads, |give| batches.try_for_each(|batch| give(batch?)), || parse, &mut append),
        };
        only?.into_iter().try_for_each(|batch| append(rows_in(batch, sources)))?;
        Ok(rows.into())
    })
}

pub fn rows_in(batch: RowBatch, sources: &Sources) -> Result<Sequence> {
    let run = &*sources.run;
    let rows = match batch {
        RowBatch::Csv(lines, layout) => {
            let rows = layout.rows(&lines, run)?;
            if lines.is_last {
                table::warn_of_last_rows(&rows, &run.warnings);
            }
            rows
        }
        RowBatch::Json(piece, shared) => json::parse_piece(&piece, &shared.0, &shared.1)?,
        RowBatch::JsonLines(lines) => json::parse_lines(&lines, &run.bad_input)?,
        RowBatch::Parquet(batch) => batch.rows(&run.bad_input)?,
        RowBatch::Items(rows) => rows,
    };
    run.progress.add_rows(rows.len());
    Ok(rows)
}
