//! A stable sort of any number of tuples. Those that exceed its budget wait on disk in sorted runs, which are merged.

use std::ops::Range;

use super::Tuples;
use super::order::Order;
use crate::error::{Code, Result, bail};
use crate::eval::Sink;
use crate::eval::spill::{Codec, Scales, SpillFile, SpillReader};
use crate::model::atomic::Timezone;
use crate::model::{Item, Sequence};
use crate::plan::OrderKey;

/// What sorting a tuple takes, besides the tuple.
const BYTES_TO_SORT: usize = 112;
const WRITE_SIZE: usize = 256 << 10;

pub struct Sorter<'k> {
    order: Order<'k>,
    width: usize,
    budget: usize,
    threads: usize,
    count: usize,
    /// The tuples that are in memory, end to end, and what they weigh.
    values: Vec<Sequence>,
    weight: usize,
    scales: Scales,
    spilled: Option<Box<Runs>>,
}

struct Runs {
    file: SpillFile,
    codec: Codec,
    places: Vec<Range<u64>>,
}

impl<'k> Sorter<'k> {
    /// A tuple has a value for each key, and then so many more.
    pub fn new(keys: &'k [OrderKey], carried: usize, budget: usize, threads: usize, timezone: Timezone) -> Self {
        let (order, width) = (Order { keys, timezone }, keys.len() + carried);
        Self {
            order,
            width,
            budget,
            threads,
            count: 0,
            values: Vec::new(),
            weight: 0,
            scales: Scales::default(),
            spilled: None,
        }
    }

    pub fn count(&self) -> usize {
        self.count
    }

    /// Takes the values out of a tuple.
    #[inline]
    pub fn add(&mut self, tuple: &mut [Sequence]) -> Result<()> {
        self.count += 1;
        self.weight += BYTES_TO_SORT + self.scales.weigh(tuple);
        if self.values.len() + tuple.len() > self.values.capacity() {
            // Room costs nothing until it is used, and each step of growth copies all. Failing that, `extend` doubles it.
            let _ = self.values.try_reserve(7 * self.values.len());
        }
        self.values.extend(tuple.iter_mut().map(std::mem::take));
        if self.weight > self.budget { self.spill() } else { Ok(()) }
    }

    #[cold]
    fn spill(&mut self) -> Result<()> {
        let runs = match &mut self.spilled {
            Some(runs) => runs,
            none => {
                none.insert(Box::new(Runs { file: SpillFile::new()?, codec: Codec::default(), places: Vec::new() }))
            }
        };
        self.scales = Scales::default();
        let (start, mut bytes) = (runs.file.len(), Vec::new());
        for index in self.order.sort(&self.values, self.width, self.threads)? {
            let tuple = &self.values[index * self.width..][..self.width];
            SpillReader::frame(&mut bytes, |bytes| runs.codec.write_tuple(tuple, bytes));
            if bytes.len() >= WRITE_SIZE {
                runs.file.append(&bytes)?;
                bytes.clear();
            }
        }
        runs.places.push(start..runs.file.append(&bytes)?.end);
        self.values.clear();
        self.weight = 0;
        runs.codec.forget_dropped_trees();
        Ok(())
    }

    pub fn finish(mut self, give: &mut Tuples<'_>) -> Result<()> {
        if self.spilled.is_some() {
            self.spill()?;
            self.values = Vec::new();
        }
        if let Some(runs) = &self.spilled {
            return runs.merge(self.order, self.budget, give);
        }
        let order = self.order.sort(&self.values, self.width, self.threads)?;
        order.into_iter().try_for_each(|index| give(&mut self.values[index * self.width..][..self.width]))
    }
}

impl Runs {
    fn merge(&self, order: Order<'_>, budget: usize, give: &mut Tuples<'_>) -> Result<()> {
        let read_size = (budget / 4 / self.places.len()).clamp(1 << 10, WRITE_SIZE);
        let mut readers: Vec<_> = self.places.iter().map(|place| SpillReader::new(place.clone(), read_size)).collect();
        let mut heads = vec![Vec::new(); readers.len()];
        // The runs that have a tuple left, with the run of the next tuple last.
        let mut waiting = Vec::new();
        let mut advance = |run: usize, heads: &mut [Vec<Sequence>], waiting: &mut Vec<usize>| {
            heads[run].clear();
            let Some(bytes) = readers[run].next(&self.file)? else { return Ok(()) };
            self.codec.read_tuple(bytes, &mut heads[run])?;
            let mut places = 0..waiting.len();
            while !places.is_empty() {
                let middle = places.start.midpoint(places.end);
                let other = waiting[middle];
                let comes_first = order.compare(&heads[run], &heads[other])?.then(run.cmp(&other)).is_lt();
                places = if comes_first { middle + 1..places.end } else { places.start..middle };
            }
            waiting.insert(places.start, run);
            Result::<()>::Ok(())
        };
        (0..self.places.len()).try_for_each(|run| advance(run, &mut heads, &mut waiting))?;
        while let Some(run) = waiting.pop() {
            give(&mut heads[run])?;
            advance(run, &mut heads, &mut waiting)?;
        }
        Ok(())
    }
}

impl Sink for Sorter<'_> {
    fn item(&mut self, item: Item) -> Result<()> {
        bail!(Code::WrongResult, "{} is no tuple", item.describe())
    }

    fn tuples(&mut self, values: &mut [Sequence]) -> Result<()> {
        values.chunks_mut(self.width).try_for_each(|tuple| self.add(tuple))
    }
}
