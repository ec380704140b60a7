//! The order of tuples in memory.
//!
//! Where the values of a key are all of one sort, they are written as bytes that compare as the values do, and those are
//! sorted on all threads. What the bytes leave undecided is settled by comparing the values, which can fail.

use std::cmp::Ordering;

use crate::error::{At, Result};
use crate::functions::sort_by;
use crate::model::atomic::{Comparer, Timezone, ordered_bits};
use crate::model::{Atomic, AtomicType, Item, Sequence};
use crate::plan::OrderKey;
use crate::threads;

/// Fewer tuples are sorted sooner than their keys are written, and than a thread starts.
const FEW: usize = 24;
const TUPLES_PER_THREAD: usize = 8192;

#[derive(Clone, Copy)]
pub struct Order<'k> {
    pub keys: &'k [OrderKey],
    pub timezone: Timezone,
}

/// How the values of a key are written.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Spelling {
    Text,
    Integer,
    Double,
    Instant(AtomicType),
    /// Numbers as their nearest doubles, which keeps their order but may make two the same.
    Rounded,
    None,
}

impl Order<'_> {
    /// Compares two tuples.
    pub fn compare(self, a: &[Sequence], b: &[Sequence]) -> Result<Ordering> {
        for (key, (a, b)) in self.keys.iter().zip(a.iter().zip(b)) {
            let (a, b) = (atomic(a), atomic(b));
            let compared = match a.zip(b) {
                Some((a, b)) => {
                    Comparer { collation: &key.collation, timezone: self.timezone }.order(a, b).at(key.key.span)?
                }
                None => None,
            };
            let ordering = compared.unwrap_or_else(|| rank(key, a).cmp(&rank(key, b)));
            if ordering.is_ne() {
                return Ok(if key.descending { ordering.reverse() } else { ordering });
            }
        }
        Ok(Ordering::Equal)
    }

    /// The indices of the tuples in their order. Equal tuples keep theirs.
    pub fn sort(self, values: &[Sequence], width: usize, threads: usize) -> Result<Vec<usize>> {
        let (count, tuple) = (values.len() / width, |index: usize| &values[index * width..][..width]);
        let by_values = |indices: Vec<usize>| sort_by(indices, |&a, &b| self.compare(tuple(a), tuple(b)));
        if count < FEW {
            return by_values((0..count).collect());
        }
        let spellings = self.spellings(values, width);
        let threads = threads.min(count.div_ceil(TUPLES_PER_THREAD));
        let chunks = values.chunks(count.div_ceil(threads) * width);
        let spelt = threads::map(threads, chunks, |chunk| self.spell_all(chunk, width, &spellings));
        let mut entries = Vec::with_capacity(count);
        for (bytes, ends) in &spelt {
            let starts = [&0].into_iter().chain(ends);
            let first = entries.len();
            entries.extend(
                starts.zip(ends).zip(first..).map(|((&start, &end), index)| Entry::new(&bytes[start..end], index)),
            );
        }
        threads::sort(threads, &mut entries);
        let is_decided = spellings.len() == self.keys.len() && spellings.last() != Some(&Spelling::Rounded);
        let mut order = Vec::with_capacity(count);
        for ties in entries.chunk_by(|a, b| !is_decided && (a.head, a.tail) == (b.head, b.tail)) {
            match ties {
                [only] => order.push(only.index),
                _ => order.extend(by_values(ties.iter().map(|entry| entry.index).collect())?),
            }
        }
        Ok(order)
    }

    /// Those of the first keys, up to the first whose bytes do not decide.
    fn spellings(self, values: &[Sequence], width: usize) -> Vec<Spelling> {
        let mut spellings = Vec::new();
        for column in 0..self.keys.len() {
            let of_values = values[column..].iter().step_by(width).filter_map(atomic).map(Spelling::of);
            match of_values.reduce(Spelling::common).unwrap_or(Spelling::Integer) {
                Spelling::None => break,
                Spelling::Rounded => return [spellings, vec![Spelling::Rounded]].concat(),
                exact => spellings.push(exact),
            }
        }
        spellings
    }

    /// The bytes of all tuples, and where those of each end.
    fn spell_all(self, values: &[Sequence], width: usize, spellings: &[Spelling]) -> (Vec<u8>, Vec<usize>) {
        let (mut bytes, mut ends) = (Vec::new(), Vec::with_capacity(values.len() / width));
        for tuple in values.chunks(width) {
            for ((key, value), spelling) in self.keys.iter().zip(tuple).zip(spellings) {
                let start = bytes.len();
                self.spell(key, atomic(value), *spelling, &mut bytes);
                if key.descending {
                    bytes[start..].iter_mut().for_each(|byte| *byte = !*byte);
                }
            }
            ends.push(bytes.len());
        }
        (bytes, ends)
    }

    fn spell(self, key: &OrderKey, value: Option<&Atomic>, spelling: Spelling, bytes: &mut Vec<u8>) {
        bytes.push(rank(key, value));
        let Some(value) = value.filter(|value| !value.is_nan()) else { return };
        match (spelling, value, value.as_str()) {
            (_, _, Some(text)) if key.collation.is_codepoint() => push_terminated(bytes, text.as_bytes()),
            (_, _, Some(text)) => push_terminated(bytes, &key.collation.key(text)),
            (_, Atomic::DateTime(moment, _), _) => {
                bytes.extend((moment.instant(self.timezone) ^ i128::MIN).to_be_bytes())
            }
            (Spelling::Integer, ..) => bytes.extend((value.to_i64().unwrap_or(0) ^ i64::MIN).to_be_bytes()),
            _ => bytes.extend(ordered_bits(value.to_f64().unwrap_or(0.0)).to_be_bytes()),
        }
    }
}

impl Spelling {
    fn of(value: &Atomic) -> Self {
        match value {
            Atomic::Untyped(_) | Atomic::String(..) | Atomic::AnyUri(_) => Self::Text,
            Atomic::Integer(integer, _) if integer.to_i64().is_some() => Self::Integer,
            Atomic::Integer(..) | Atomic::Decimal(_) => Self::Rounded,
            Atomic::Double(_) => Self::Double,
            Atomic::DateTime(_, kind) if kind.has_time() || *kind == AtomicType::Date => {
                Self::Instant(kind.primitive())
            }
            _ => Self::None,
        }
    }

    fn common(self, other: Self) -> Self {
        let is_number = |spelling| matches!(spelling, Self::Integer | Self::Double | Self::Rounded);
        match self == other {
            true => self,
            false if is_number(self) && is_number(other) => Self::Rounded,
            false => Self::None,
        }
    }
}

/// The bytes of a tuple's keys. The first are at hand, so that most comparisons follow no pointer.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Entry<'b> {
    head: [u64; 3],
    tail: &'b [u8],
    index: usize,
}

impl<'b> Entry<'b> {
    /// No tuple's bytes are the start of another's, so the zeros that fill the head decide nothing.
    fn new(bytes: &'b [u8], index: usize) -> Self {
        let mut head = [[0; 8]; 3];
        let (start, tail) = bytes.split_at(bytes.len().min(size_of_val(&head)));
        head.as_flattened_mut()[..start.len()].copy_from_slice(start);
        Self { head: head.map(u64::from_be_bytes), tail, index }
    }
}

#[inline]
fn atomic(key: &Sequence) -> Option<&Atomic> {
    key.as_single().and_then(Item::as_atomic)
}

/// NaN lies between the empty sequence and all other values.
#[inline]
fn rank(key: &OrderKey, value: Option<&Atomic>) -> u8 {
    let distance = value.map_or(2, |value| u8::from(value.is_nan()));
    if key.empty_greatest { 2 + distance } else { 2 - distance }
}

/// Appends a text and a zero. Zeros and ones within it are written as two bytes, so that it still sorts before any longer.
fn push_terminated(bytes: &mut Vec<u8>, text: &[u8]) {
    if text.iter().fold(false, |any, &byte| any | (byte < 2)) {
        text.iter().for_each(|&byte| {
            bytes.extend((byte < 2).then_some(1).into_iter().chain([byte.max(1) + u8::from(byte == 1)]))
        });
    } else {
        bytes.extend_from_slice(text);
    }
    bytes.push(0);
}
