//! Two sequences end to end, which are copied into one only when their items are needed.
//!
//! A fold or a recursion that adds to either end of a sequence thereby takes linear time. If it also looks at the
//! items on each turn, the copy reuses the buffer of the turn before, which by then has no other owner.

use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use super::{Buffer, Items, Sequence};
use crate::model::{Item, Kinds, with_stack};

#[derive(Debug)]
pub(super) struct Joined {
    pub length: usize,
    pub kinds: Kinds,
    /// Taken when `flat` is made.
    parts: Mutex<Option<(Sequence, Sequence)>>,
    flat: OnceLock<Sequence>,
}

impl Drop for Joined {
    fn drop(&mut self) {
        // The parts nest as deep as the fold was long.
        with_stack(|| drop(self.take_parts()));
    }
}

impl Joined {
    pub fn of(first: Sequence, second: Sequence) -> Sequence {
        match (first.len(), second.len()) {
            (0, _) => second,
            (_, 0) => first,
            (before, after) => Sequence(Items::Joined(Arc::new(Self {
                length: before.saturating_add(after),
                kinds: first.kinds() | second.kinds(),
                parts: Mutex::new(Some((first, second))),
                flat: OnceLock::new(),
            }))),
        }
    }

    #[inline(never)]
    pub fn flat(&self) -> &Sequence {
        self.flat.get_or_init(|| concatenate(pieces(self.take_parts()), self.kinds))
    }

    fn take_parts(&self) -> Option<(Sequence, Sequence)> {
        self.parts.lock().unwrap_or_else(PoisonError::into_inner).take()
    }
}

/// The flat sequences within two parts, in order. What has no other owner is moved out.
fn pieces(parts: Option<(Sequence, Sequence)>) -> Vec<Sequence> {
    let (mut pieces, mut waiting) =
        (Vec::new(), Vec::from_iter(parts.into_iter().flat_map(|(first, second)| [second, first])));
    while let Some(part) = waiting.pop() {
        let Items::Joined(joined) = part.0 else {
            pieces.push(part);
            continue;
        };
        // A lock must not be held while another thread is waited for, hence the copy of the parts.
        let parts = joined.parts.lock().unwrap_or_else(PoisonError::into_inner).clone();
        match parts {
            Some((first, second)) => waiting.extend([second, first]),
            None => pieces.push(joined.flat().clone()),
        }
    }
    pieces
}

fn concatenate(mut pieces: Vec<Sequence>, kinds: Kinds) -> Sequence {
    let longest = (0..pieces.len()).max_by_key(|&index| pieces[index].len()).unwrap_or(0);
    let later = pieces.split_off((longest + 1).min(pieces.len()));
    let (mut items, mut start) = pieces.pop().unwrap_or_default().into_buffer();
    let needed: usize = pieces.iter().map(Sequence::len).sum();
    if needed > start {
        // Room before the items makes the next additions at that end cheap.
        let room = needed + (items.len() - start) / 2;
        items.splice(..start, std::iter::repeat_n(Item::from(false), room));
        start = room;
    }
    start -= needed;
    items[start..].iter_mut().zip(pieces.into_iter().flatten()).for_each(|(place, item)| *place = item);
    later.into_iter().for_each(|piece| items.extend(piece));
    let before = u32::try_from(start).unwrap_or_else(|_| {
        items.drain(..start);
        0
    });
    Sequence(Items::Many { buffer: Buffer::new(items, kinds.into()), before, after: 0 })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::SequenceBuilder;

    fn join(first: Sequence, second: Sequence) -> Sequence {
        let mut builder = SequenceBuilder::default();
        builder.append(first);
        builder.append(second);
        builder.finish()
    }

    fn numbers(items: &Sequence) -> Vec<i64> {
        items.iter().filter_map(|item| item.as_atomic()?.to_i64()).collect()
    }

    #[test]
    fn every_version_keeps_its_items() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut versions = vec![((0..100_i64).collect::<Sequence>(), Vec::from_iter(0..100_i64))];
        for number in 100..5000_i64 {
            let index = random.usize(..versions.len());
            let (items, model) = if versions.len() > 3 { versions.swap_remove(index) } else { versions[index].clone() };
            let (items, model) = match random.u8(..5) {
                0 => (join(number.into(), items), [&[number], &model[..]].concat()),
                1 if model.len() < 300 => (join(items.clone(), items), model.repeat(2)),
                2 if model.len() > 70 => (items.slice(1..model.len() - 1), model[1..model.len() - 1].to_vec()),
                _ => (join(items, number.into()), [&model[..], &[number]].concat()),
            };
            assert_eq!(items.len(), model.len());
            versions.push((items, model));
            if random.bool() {
                let (items, model) = &versions[random.usize(..versions.len())];
                assert_eq!(numbers(items), *model);
            }
        }
    }

    #[test]
    fn a_sequence_that_is_read_on_each_turn_seldom_moves() {
        for at_front in [false, true] {
            let (mut items, mut moves, mut place) = (Sequence::EMPTY, 0, None);
            for number in 0..20_000_i64 {
                items = if at_front { join(number.into(), items) } else { join(items, number.into()) };
                let oldest =
                    items.as_slice().map(|items| if at_front { &items[items.len() - 1..] } else { items }.as_ptr());
                moves += usize::from(std::mem::replace(&mut place, oldest) != oldest);
            }
            assert!(moves < 100, "{moves}");
        }
    }
}
