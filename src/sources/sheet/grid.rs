//! The cells of a sheet that are not empty. One cell far from the others costs no more than any other.

use std::borrow::Cow;
use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

use super::values::Cell;
use crate::model::{Atomic, AtomicType};
use crate::sources::table::SampleRow;

pub struct Row {
    /// From 1, as a spreadsheet shows it.
    pub number: usize,
    /// With their columns from 0, in order.
    pub cells: Vec<(usize, Atomic)>,
}

#[derive(Default)]
pub struct Grid {
    rows: BTreeMap<usize, Vec<(usize, Atomic)>>,
    /// Why each cell that has no value has none, by its row from 1 and its column.
    unreadable: BTreeMap<(usize, usize), String>,
}

impl Grid {
    /// The position is a row and a column from 0. Cells may come in any order.
    pub fn put(&mut self, (row, column): (u32, u32), cell: Cell) {
        let (number, column) = (row as usize + 1, column as usize);
        match cell {
            Cell::Empty => {}
            Cell::Unreadable(cause) => {
                self.rows.entry(number).and_modify(|cells| cells.retain(|(other, _)| *other != column));
                self.unreadable.insert((number, column), cause);
            }
            Cell::Value(value) => {
                let cells = self.rows.entry(number).or_default();
                match cells.binary_search_by_key(&column, |(column, _)| *column) {
                    Ok(index) => cells[index].1 = value,
                    Err(index) => cells.insert(index, (column, value)),
                }
            }
        }
    }

    pub fn row_count(&self) -> usize {
        self.rows.len()
    }

    /// Drops the rows up to this number.
    pub fn skip_rows(&mut self, last: usize) {
        let first = last.saturating_add(1);
        self.rows = self.rows.split_off(&first);
        self.unreadable = self.unreadable.split_off(&(first, 0));
    }

    /// The first rows as text, all equally wide, as a spreadsheet would save them in CSV.
    pub fn sample(&self, size: usize) -> Vec<SampleRow<'static>> {
        let rows = || self.rows.iter().filter(|(_, cells)| !is_blank(cells)).take(size);
        let width = rows().filter_map(|(_, cells)| cells.last()).map(|(column, _)| column + 1).max().unwrap_or(0);
        let mut previous = 0;
        let to_sample = |(&line, values): (&usize, &Vec<(usize, Atomic)>)| {
            let mut cells = vec![Cow::Borrowed(""); width];
            for (column, value) in values {
                cells[*column] = Cow::Owned(value.to_string());
            }
            SampleRow { cells, line, follows_blank_row: line > std::mem::replace(&mut previous, line) + 1 }
        };
        rows().map(to_sample).collect()
    }

    /// For formats that do not tell a date from its midnight: where most of a column has a time of day, all of it has.
    pub fn settle_midnights(&mut self) {
        let mut surplus_of_times = FxHashMap::<usize, isize>::default();
        for (column, value) in self.rows.values().flatten() {
            match value.type_of() {
                AtomicType::DateTime => *surplus_of_times.entry(*column).or_default() += 1,
                AtomicType::Date => *surplus_of_times.entry(*column).or_default() -= 1,
                _ => {}
            }
        }
        for (column, value) in self.rows.values_mut().flatten() {
            if let Atomic::DateTime(_, kind @ AtomicType::Date) = value
                && surplus_of_times[column] >= 0
            {
                *kind = AtomicType::DateTime;
            }
        }
    }

    /// A warning for each cause that leaves cells without a value.
    pub fn unreadable_cells(&self, sheet: &str) -> Vec<String> {
        let mut by_cause = BTreeMap::new();
        for (place, cause) in &self.unreadable {
            by_cause.entry(cause).or_insert((place, 0)).1 += 1;
        }
        let warning = |(cause, (&(row, column), count)): (&String, (&(usize, usize), usize))| {
            let more = if count > 1 { format!("; the same goes for {} more", count - 1) } else { String::new() };
            format!("{sheet}:{row}: the cell {}{row} holds {cause}, and is read as empty{more}", column_letters(column))
        };
        by_cause.into_iter().map(warning).collect()
    }

    /// Those that are not blank.
    pub fn into_rows(self) -> impl Iterator<Item = Row> {
        self.rows.into_iter().filter(|(_, cells)| !is_blank(cells)).map(|(number, cells)| Row { number, cells })
    }
}

fn is_blank(cells: &[(usize, Atomic)]) -> bool {
    cells.iter().all(|(_, value)| value.as_str().is_some_and(|text| text.trim_start().is_empty()))
}

/// `A` for the column 0, and `AA` for the column 26.
fn column_letters(column: usize) -> String {
    let last = char::from(b'A' + (column % 26) as u8);
    (column / 26).checked_sub(1).map(column_letters).unwrap_or_default() + last.encode_utf8(&mut [0; 4])
}
