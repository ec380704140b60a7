//! Chooses the sheet of a workbook, and makes a map of each of its rows.

use std::cmp::Reverse;
use std::sync::Arc;

use itertools::Itertools;

use super::grid::{Grid, Row};
use super::workbook::Workbook;
use super::{SheetChoice, SheetOptions};
use crate::error::{Code, Result, error};
use crate::model::item::quoted;
use crate::model::{Map, RowSource, Sequence};
use crate::run::Warnings;
use crate::sources::resolver::{Location, Resolver};
use crate::sources::table::{self, Header, HeaderOptions};

/// A map for each row that is not blank, without the empty cells.
pub fn rows(resolver: &Resolver, location: &Location, options: &SheetOptions) -> Result<Sequence> {
    let (mut workbook, warnings) = (Workbook::open(resolver, location)?, &resolver.run.warnings);
    let sheet = match &options.sheet {
        Some(choice) => chosen_sheet(&workbook, choice, location)?,
        None => likeliest_sheet(&mut workbook, &options.header, location, warnings)?,
    };
    let name = format!("{location}[{sheet}]");
    resolver.run.ledger.record(format!("the sheet {name}"));
    let mut grid = workbook.read(&sheet, None)?;
    grid.skip_rows(options.header.skip.unwrap_or(0));
    let sample = grid.sample(options.header.sample_size());
    let header = Header::find(&sample, &options.header);
    warnings.extend(header.doubt(&sample, &name, 1));
    let (keys, last_line_above) = match sample.get(header.index) {
        Some(row) if options.header.is_present => (table::keys_of(row), row.line),
        _ => (Vec::new(), 0),
    };
    table::warn_of_header(header.table(&sample), &options.header, &name, warnings);
    grid.skip_rows(last_line_above);
    warnings.extend(grid.unreadable_cells(&name));
    Ok(to_maps(grid, &Arc::new(RowSource::new(name.into(), keys)), warnings))
}

fn to_maps(grid: Grid, source: &Arc<RowSource>, warnings: &Warnings) -> Sequence {
    let to_map = |row: Row| {
        let mut values = vec![Sequence::EMPTY; row.cells.last().map_or(0, |(column, _)| column + 1)];
        row.cells.into_iter().for_each(|(column, value)| values[column] = value.into());
        Map::of_values(source, row.number, values.into())
    };
    let maps: Vec<_> = grid.into_rows().map(to_map).collect();
    let rows = maps.into_iter().collect();
    table::warn_of_last_rows(&rows, warnings);
    rows
}

fn chosen_sheet(workbook: &Workbook, choice: &SheetChoice, location: &Location) -> Result<String> {
    let names = workbook.sheet_names();
    let (found, written) = match choice {
        // Spreadsheets do not tell the names of sheets apart by their letter case.
        SheetChoice::Name(name) => {
            let resembling = || names.iter().find(|known| known.to_lowercase() == name.as_str().to_lowercase());
            (names.iter().find(|known| *known == name.as_str()).or_else(resembling), quoted(name))
        }
        SheetChoice::Position(position) => {
            let index = usize::try_from(*position).ok().and_then(|position| position.checked_sub(1));
            (index.and_then(|index| names.get(index)), position.to_string())
        }
    };
    found.cloned().ok_or_else(|| {
        let all = names.iter().map(|name| quoted(name)).join(", ");
        error!(Code::FODC0002, "{location} has no sheet {written}").with_help(format!("its sheets are {all}"))
    })
}

/// The first visible sheet that has most of the requested columns. Those that have over half as many are reported.
fn likeliest_sheet(
    workbook: &mut Workbook,
    options: &HeaderOptions,
    location: &Location,
    warnings: &Warnings,
) -> Result<String> {
    let names = workbook.visible_sheet_names();
    let (skip, mut candidates) = (options.skip.unwrap_or(0), Vec::new());
    if names.len() > 1 {
        for name in &names {
            let mut grid = workbook.read(name, Some(skip.saturating_add(options.sample_size())))?;
            grid.skip_rows(skip);
            let sample = grid.sample(options.sample_size());
            if !sample.is_empty() {
                candidates.push((name, Header::find(&sample, options).matches));
            }
        }
    }
    candidates.sort_by_key(|(_, matches)| Reverse(*matches));
    let most = candidates.first().map_or(0, |(_, matches)| *matches);
    let best = candidates.into_iter().filter(|(_, matches)| 2 * matches > most || *matches == most).collect_vec();
    if let [(first, _), others @ ..] = &best[..]
        && !others.is_empty()
    {
        let (first, others) = (quoted(first), others.iter().map(|(name, _)| quoted(name)).join(", "));
        warnings.add(format!("{location}: the sheet {first} is read, and not {others}; the option `sheet` says which"));
    }
    let name = best.first().map(|(name, _)| *name).or(names.first());
    name.cloned().ok_or_else(|| error!(Code::FODC0002, "{location} has no visible sheet with cells"))
}
