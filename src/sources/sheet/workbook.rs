//! Opens a workbook with calamine, whatever its name says of its format, and reads the cells of a sheet.

use std::fmt::Display;
use std::io::{Cursor, Read};
use std::sync::Arc;

use calamine::{Data, DataRef, Ods, Range, Reader, SheetType, SheetVisible, Sheets, Xls, Xlsb, Xlsx, XlsxError};

use super::grid::Grid;
use super::values::{Cell, DateStyle};
use crate::error::Result;
use crate::model::Atomic;
use crate::sources::archive::{inspect_zip, is_zip};
use crate::sources::panics::unless_it_panics;
use crate::sources::resolver::{Location, Resolver, unreadable, unreadable_through};
use crate::sources::stored::Stored;

const UNCALCULATED: &str = "a formula that no spreadsheet has calculated";

type Content = Cursor<Arc<[u8]>>;

pub struct Workbook {
    sheets: Sheets<Content>,
    location: Location,
    /// Whether its writer has left the formulas for a spreadsheet to calculate.
    awaits_calculation: bool,
}

impl Workbook {
    pub fn open(resolver: &Resolver, location: &Location) -> Result<Self> {
        let mut bytes = Vec::new();
        let mut reader = resolver.open_binary(location)?.reader;
        reader.read_to_end(&mut bytes).map_err(|cause| unreadable_through(location, cause))?;
        if !bytes.starts_with(b"PK") && !bytes.starts_with(COMPOUND_FILE) {
            return Err(unreadable(location, "it is no workbook in the format xlsx, xlsb, xls or ods")
                .with_help(advice(&bytes)));
        }
        let bytes = Arc::<[u8]>::from(bytes);
        let stored = Stored::Memory(Arc::clone(&bytes));
        let settings =
            if is_zip(&bytes) { inspect_zip(&location.to_string(), &stored, "xl/workbook.xml")? } else { None };
        let awaits_calculation =
            memchr::memmem::find(&settings.unwrap_or_default(), br#"fullCalcOnLoad="1""#).is_some();
        let sheets = guarded(location, || recognize(bytes))?;
        Ok(Self { sheets, location: location.clone(), awaits_calculation })
    }

    pub fn sheet_names(&self) -> Vec<String> {
        self.sheets.sheet_names()
    }

    /// Those that hold cells, and not a chart or macros.
    pub fn visible_sheet_names(&self) -> Vec<String> {
        let sheets = self.sheets.sheets_metadata().iter();
        let visible =
            sheets.filter(|sheet| sheet.typ == SheetType::WorkSheet && sheet.visible == SheetVisible::Visible);
        visible.map(|sheet| sheet.name.clone()).collect()
    }

    /// With a limit, it may stop after so many rows.
    pub fn read(&mut self, sheet: &str, limit: Option<usize>) -> Result<Grid> {
        let counts_from_1904 = match &self.sheets {
            Sheets::Xlsx(workbook) => workbook.has_1904_epoch(),
            Sheets::Xlsb(workbook) => workbook.has_1904_epoch(),
            Sheets::Xls(workbook) => workbook.has_1904_epoch(),
            Sheets::Ods(_) => false,
        };
        let style = DateStyle { counts_from_1904, ..DateStyle::default() };
        guarded(format_args!("{}[{sheet}]", self.location), || match &mut self.sheets {
            Sheets::Xlsx(workbook) => {
                read_xlsx(workbook, sheet, style, limit, self.awaits_calculation).map_err(calamine::Error::from)
            }
            other => read_range(other, sheet, style),
        })
    }
}

fn guarded<T>(place: impl Display, work: impl FnOnce() -> Result<T, calamine::Error>) -> Result<T> {
    let outcome = unless_it_panics(work).ok_or_else(|| unreadable(&place, "the workbook is damaged"))?;
    outcome.map_err(|cause| unreadable(place, cause))
}

/// The start of an xls file, and of any workbook that Excel has encrypted.
const COMPOUND_FILE: &[u8] = &[0xD0, 0xCF, 0x11, 0xE0];

fn recognize(bytes: Arc<[u8]>) -> Result<Sheets<Content>, calamine::Error> {
    let has = |name: &[u8]| memchr::memmem::rfind(&bytes, name).is_some();
    let content = Cursor::new(Arc::clone(&bytes));
    Ok(if bytes.starts_with(COMPOUND_FILE) {
        match Xlsx::new(content.clone()) {
            Err(encrypted @ XlsxError::Password) => return Err(encrypted.into()),
            _ => Sheets::Xls(Xls::new(content)?),
        }
    } else if has(b"xl/workbook.bin") {
        Sheets::Xlsb(Xlsb::new(content)?)
    } else if has(b"META-INF/manifest.xml") {
        Sheets::Ods(Ods::new(content)?)
    } else {
        Sheets::Xlsx(Xlsx::new(content)?)
    })
}

/// Many a download that is called `.xls` is text.
fn advice(bytes: &[u8]) -> &'static str {
    match bytes.strip_prefix("\u{FEFF}".as_bytes()).unwrap_or(bytes).trim_ascii_start() {
        [] => "the file is empty",
        [b'<', b'?', ..] => "it looks like XML, which `doc` reads; a spreadsheet can save it as xlsx",
        [b'<', ..] => "it looks like HTML, which `xsparql:html-doc` reads",
        _ => "if it is text, `xsparql:csv-doc` reads it",
    }
}

/// Only for xlsx does calamine tell the number formats, and read cell by cell.
fn read_xlsx(
    workbook: &mut Xlsx<Content>,
    sheet: &str,
    plain: DateStyle,
    limit: Option<usize>,
    awaits_calculation: bool,
) -> Result<Grid, XlsxError> {
    let mut reader = workbook.worksheet_cells_reader(sheet)?;
    let formats =
        reader.styles().iter().map(|style| style.number_format.as_ref().map_or("", |format| &format.format_code));
    let styles: Vec<_> = formats.map(|code| plain.with_format(code)).collect();
    let (mut grid, mut has_empty_cells) = (Grid::default(), false);
    while let Some((cell, style)) = reader.next_cell_with_style_id()? {
        if limit.is_some_and(|limit| grid.row_count() > limit) {
            return Ok(grid);
        }
        has_empty_cells |= *cell.get_value() == DataRef::Empty;
        let style = styles.get(style).copied().unwrap_or(plain);
        grid.put(cell.get_position(), Cell::of(cell.get_value().clone().into(), style));
    }
    drop(reader);
    // Libraries write formulas without a result, or all with 0. Only a second reading tells which cells those are.
    if (has_empty_cells || awaits_calculation) && limit.is_none() {
        let mut reader = workbook.worksheet_cells_reader(sheet)?;
        let (mut zeros, mut are_placeholders) = (Vec::new(), awaits_calculation);
        while let Some(cell) = reader.next_cell_with_formula_metadata()? {
            match cell.value {
                _ if cell.formula.is_none() => {}
                DataRef::Empty => grid.put(cell.pos, Cell::Unreadable(UNCALCULATED.into())),
                DataRef::Float(0.0) | DataRef::Int(0) => zeros.push(cell.pos),
                _ => are_placeholders = false,
            }
        }
        for position in zeros.into_iter().filter(|_| are_placeholders) {
            grid.put(position, Cell::Unreadable(UNCALCULATED.into()));
        }
    }
    Ok(grid)
}

fn read_range(workbook: &mut Sheets<Content>, sheet: &str, style: DateStyle) -> Result<Grid, calamine::Error> {
    let range = workbook.worksheet_range(sheet)?;
    let ((top, left), mut grid) = (range.start().unwrap_or_default(), Grid::default());
    for (row, column, data) in range.used_cells() {
        grid.put((top + row as u32, left + column as u32), Cell::of(Data::clone(data), style));
    }
    match workbook {
        Sheets::Ods(workbook) => restore_booleans(&workbook.worksheet_formula(sheet)?, &mut grid),
        Sheets::Xls(workbook) => mark_uncalculated(&workbook.worksheet_formula(sheet)?, &range, &mut grid),
        _ => {}
    }
    grid.settle_midnights();
    Ok(grid)
}

/// In xls, a formula without a result looks like one that gives the empty string. The sign is that all do.
fn mark_uncalculated(formulas: &Range<String>, values: &Range<Data>, grid: &mut Grid) {
    let (top, left) = formulas.start().unwrap_or_default();
    let positions = || formulas.used_cells().map(|(row, column, _)| (top + row as u32, left + column as u32));
    if positions().all(|position| values.get_value(position).is_none_or(|value| value.to_string().is_empty())) {
        positions().for_each(|position| grid.put(position, Cell::Unreadable(UNCALCULATED.into())));
    }
}

/// LibreOffice saves a truth value that came from another format as a formula whose result is a number.
fn restore_booleans(formulas: &Range<String>, grid: &mut Grid) {
    let (top, left) = formulas.start().unwrap_or_default();
    for (row, column, formula) in formulas.used_cells() {
        if let "of:=TRUE()" | "of:=FALSE()" = formula.as_str() {
            grid.put((top + row as u32, left + column as u32), Cell::Value(Atomic::Boolean(formula.contains("TRUE"))));
        }
    }
}
