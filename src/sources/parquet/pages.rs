//! The pages of a column, without those that the parquet crate mishandles. It allocates for all the values that a page
//! claims before it looks whether they are there.

use parquet::basic::Encoding;
use parquet::column::page::{Page, PageMetadata, PageReader};
use parquet::errors::{ParquetError, Result as Decoded};
use parquet::file::serialized_reader::SerializedPageReader;
use parquet::schema::types::ColumnDescPtr;

use super::file::File;

pub struct CheckedPages {
    pub pages: SerializedPageReader<File>,
    pub column: ColumnDescPtr,
}

/// Takes an unsigned number of seven bits to the byte off the front.
pub fn varint(bytes: &mut &[u8]) -> Option<u64> {
    let length = 1 + bytes.iter().take(10).position(|byte| byte & 0x80 == 0)?;
    Some(bytes.split_off(..length)?.iter().rev().fold(0, |number, byte| number << 7 | u64::from(byte & 0x7F)))
}

/// Takes a run of delta-encoded integers off the front, unless it has more than `most`.
fn skip_deltas(bytes: &mut &[u8], most: u32) -> Option<()> {
    let (block, miniblocks, count, _first) = (varint(bytes)?, varint(bytes)?, varint(bytes)?, varint(bytes)?);
    let in_miniblock = block.checked_div(miniblocks).filter(|&values| values > 0 && count <= u64::from(most))?;
    let mut left = count.saturating_sub(1);
    while left > 0 {
        let _least_delta = varint(bytes)?;
        let widths = bytes.split_off(..usize::try_from(miniblocks).ok()?)?;
        for &width in widths.iter().take(usize::try_from(left.div_ceil(in_miniblock)).ok()?) {
            let length = usize::try_from(in_miniblock.checked_mul(width.into())? / 8).ok()?;
            *bytes = bytes.get(length..).unwrap_or_default();
        }
        left = left.saturating_sub(block);
    }
    Some(())
}

impl CheckedPages {
    /// pyarrow writes data pages without values, and the crate would take one for the end of its column.
    fn skip_empty_pages(&mut self) -> Decoded<()> {
        while self.pages.peek_next_page()?.is_some_and(|page| !page.is_dict && page.num_levels == Some(0)) {
            self.pages.skip_next_page()?;
        }
        Ok(())
    }

    fn is_plausible(&self, page: &Page) -> bool {
        let runs = match (page, page.encoding()) {
            (Page::DictionaryPage { buf, num_values, .. }, _) => return *num_values as usize <= 8 * buf.len(),
            (_, Encoding::DELTA_LENGTH_BYTE_ARRAY) => 1,
            (_, Encoding::DELTA_BYTE_ARRAY) => 2,
            _ => return true,
        };
        let Some(mut values) = self.values_of(page).filter(|values| !values.is_empty()) else { return true };
        (0..runs).all(|_| skip_deltas(&mut values, page.num_values()).is_some())
    }

    /// What follows the levels of a page, if they are in the usual encoding.
    fn values_of<'p>(&self, page: &'p Page) -> Option<&'p [u8]> {
        match page {
            Page::DataPageV2 { buf, rep_levels_byte_len, def_levels_byte_len, .. } => {
                buf.get(*rep_levels_byte_len as usize + *def_levels_byte_len as usize..)
            }
            Page::DataPage { buf, rep_level_encoding, def_level_encoding, .. } => {
                let levels = [
                    (self.column.max_rep_level(), rep_level_encoding),
                    (self.column.max_def_level(), def_level_encoding),
                ];
                levels.iter().filter(|(highest, _)| *highest > 0).try_fold(&buf[..], |rest, (_, encoding)| {
                    let (length, rest) = rest.split_first_chunk().filter(|_| **encoding == Encoding::RLE)?;
                    rest.get(u32::from_le_bytes(*length) as usize..)
                })
            }
            Page::DictionaryPage { .. } => None,
        }
    }
}

impl PageReader for CheckedPages {
    fn get_next_page(&mut self) -> Decoded<Option<Page>> {
        self.skip_empty_pages()?;
        match self.pages.get_next_page()? {
            Some(page) if !self.is_plausible(&page) => {
                Err(ParquetError::General("a page is shorter than stated".into()))
            }
            page => Ok(page),
        }
    }

    fn peek_next_page(&mut self) -> Decoded<Option<PageMetadata>> {
        self.pages.peek_next_page()
    }

    fn skip_next_page(&mut self) -> Decoded<()> {
        self.pages.skip_next_page()
    }

    fn at_record_boundary(&mut self) -> Decoded<bool> {
        self.skip_empty_pages()?;
        self.pages.at_record_boundary()
    }
}

impl Iterator for CheckedPages {
    type Item = Decoded<Page>;

    fn next(&mut self) -> Option<Decoded<Page>> {
        self.get_next_page().transpose()
    }
}
