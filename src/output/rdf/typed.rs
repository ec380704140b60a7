//! Hands a set of quads to a function as values. They are the quads that would be written, in the same order.

use std::sync::Arc;

use oxrdf::{Quad, QuadRef};

use super::distinct::{Distinct, damaged_record};
use super::{RdfSettings, record};
use crate::error::Result;
use crate::eval::Sink;
use crate::model::Item;
use crate::output::result::mixture;
use crate::output::{Format, Totals};
use crate::serialize::hash_of_quad;

pub struct TypedQuads<'t> {
    take: &'t mut dyn FnMut(Quad) -> Result<()>,
    distinct: Option<Distinct>,
    /// A buffer for the record of the quad at hand.
    record: Vec<u8>,
    received: u64,
}

impl<'t> TypedQuads<'t> {
    /// A result that is not quads fails as it does when it is written in this format.
    pub const FORMAT: Format = Format::NQuads;

    pub fn new(take: &'t mut dyn FnMut(Quad) -> Result<()>, settings: &RdfSettings) -> Self {
        Self { take, distinct: settings.distinct(), record: Vec::new(), received: 0 }
    }

    pub fn push(&mut self, quad: Quad) -> Result<()> {
        self.received += 1;
        if let Some(distinct) = &mut self.distinct {
            record::encode(quad.as_ref(), &mut self.record);
            if !distinct.admit(hash_of_quad(&self.record), &self.record)? {
                return Ok(());
            }
        }
        (self.take)(quad)
    }

    pub fn finish(self) -> Result<Totals> {
        let mut take_record = |bytes: &[u8]| (self.take)(record::decode(bytes).ok_or_else(damaged_record)?);
        let duplicates = self.distinct.map_or(Ok(0), |distinct| distinct.finish(&mut take_record))?;
        Ok(Totals { items: 0, triples: self.received - duplicates, duplicates })
    }
}

impl Sink for TypedQuads<'_> {
    fn item(&mut self, item: Item) -> Result<()> {
        if let Item::Quad(quad) = item {
            return self.push(Arc::unwrap_or_clone(quad));
        }
        if item.is_empty_string() {
            return Ok(());
        }
        Err(if self.received == 0 { Self::FORMAT.unsuited_to_items() } else { mixture(&item.describe()) })
    }

    fn quad(&mut self, quad: QuadRef<'_>) -> Result<()> {
        self.push(quad.into_owned())
    }
}
