//! Arrays. A long array that is changed becomes a persistent tree, so that each change takes logarithmic time.

use std::ops::Range;
use std::sync::{Arc, OnceLock};

use rpds::VectorSync;

use super::{Atomic, Kinds, Sequence};
use crate::error::{Code, Result, error};

/// Below this size, copying the members is cheaper than a tree.
const LONG: usize = 64;

#[derive(Clone, Debug, Default)]
pub struct Array {
    shared: Arc<Members>,
    /// How many of them this array leaves out at each end, so that taking members off either end copies nothing.
    before: u32,
    after: u32,
}

/// Either form of the members is made from the other when it is first needed.
#[derive(Debug, Default)]
struct Members {
    flat: OnceLock<Vec<Sequence>>,
    tree: OnceLock<Box<VectorSync<Sequence>>>,
    kinds: OnceLock<Kinds>,
}

impl Drop for Members {
    fn drop(&mut self) {
        // Arrays can nest deeper than the stack.
        super::with_stack(|| drop((self.flat.take(), self.tree.take())));
    }
}

impl Members {
    fn flat(&self) -> &[Sequence] {
        self.flat.get_or_init(|| self.tree.get().into_iter().flat_map(|tree| tree.iter()).cloned().collect())
    }

    fn len(&self) -> usize {
        self.tree.get().map_or_else(|| self.flat().len(), |tree| tree.len())
    }
}

impl Array {
    pub fn members(&self) -> &[Sequence] {
        let all = self.shared.flat();
        &all[self.before as usize..all.len() - self.after as usize]
    }

    pub fn len(&self) -> usize {
        self.shared.len() - self.before as usize - self.after as usize
    }

    /// The member at an index counted from 0.
    pub fn get(&self, index: usize) -> Option<&Sequence> {
        let index = (index < self.len()).then(|| index + self.before as usize)?;
        match self.shared.flat.get() {
            Some(members) => members.get(index),
            None => self.shared.tree.get()?.get(index),
        }
    }

    pub fn is_same(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.shared, &other.shared) && (self.before, self.after) == (other.before, other.after)
    }

    /// Whether a copy of its members would be large, and would free nothing.
    pub fn is_long_and_shared(&self) -> bool {
        self.len() >= LONG && Arc::strong_count(&self.shared) > 1
    }

    /// What its members may be.
    pub fn kinds(&self) -> Kinds {
        *self
            .shared
            .kinds
            .get_or_init(|| self.shared.flat().iter().fold(Kinds::default(), |all, one| all | Kinds::of_member(one)))
    }

    /// The array without its first `count` members.
    pub fn skip(&self, count: usize) -> Self {
        self.slice(count..usize::MAX)
    }

    /// The members in a range of indices. Unless they are few, they share this array's memory.
    pub fn slice(&self, range: Range<usize>) -> Self {
        let end = range.end.min(self.len());
        let start = range.start.min(end);
        let (before, after) = (self.before as usize + start, self.after as usize + (self.len() - end));
        let is_worth_sharing = end == self.len() || end - start >= LONG;
        match (u32::try_from(before), u32::try_from(after)) {
            (Ok(before), Ok(after)) if is_worth_sharing => Self { shared: Arc::clone(&self.shared), before, after },
            _ => self.copies(start..end).collect(),
        }
    }

    fn copies(&self, indices: Range<usize>) -> impl Iterator<Item = Sequence> {
        indices.filter_map(|index| self.get(index).cloned())
    }

    /// The array with another member at an index, or with one more member if the index is its size.
    pub fn with(&self, index: usize, member: Sequence) -> Self {
        if self.len() < LONG {
            return self.copies(0..index).chain([member]).chain(self.copies(index + 1..self.len())).collect();
        }
        let after = if index < self.len() { self.after } else { self.after.saturating_sub(1) };
        Self { shared: self.shared_with(self.before as usize + index, member), before: self.before, after }
    }

    /// The array with one more member at its start.
    pub fn with_first(&self, member: Sequence) -> Self {
        if self.len() < LONG {
            return [member].into_iter().chain(self.copies(0..self.len())).collect();
        }
        if let Some(before) = self.before.checked_sub(1) {
            return Self { shared: self.shared_with(before as usize, member), before, after: self.after };
        }
        // Room before the members makes the next additions at that end cheap.
        let room = self.len() / 2;
        Self::from_iter(std::iter::repeat_n(member, room + 1).chain(self.copies(0..self.len()))).skip(room)
    }

    /// The shared members, with another at one of their places or just after the last.
    fn shared_with(&self, place: usize, member: Sequence) -> Arc<Members> {
        let kinds = self.kinds() | Kinds::of_member(&member);
        let mut tree = self.shared.tree.get_or_init(|| Box::new(self.shared.flat().iter().cloned().collect())).clone();
        if place < tree.len() {
            tree.set_mut(place, member);
        } else {
            tree.push_back_mut(member);
        }
        Arc::new(Members { flat: OnceLock::new(), tree: tree.into(), kinds: kinds.into() })
    }

    /// The member at an integer position counted from 1.
    pub fn member(&self, position: &Atomic) -> Result<&Sequence> {
        let index = position.to_i64().and_then(|position| usize::try_from(position).ok()?.checked_sub(1));
        index
            .and_then(|index| self.get(index))
            .ok_or_else(|| error!(Code::FOAY0001, "there is no position {position} in an array of size {}", self.len()))
    }
}

impl From<Vec<Sequence>> for Array {
    fn from(members: Vec<Sequence>) -> Self {
        Self {
            shared: Arc::new(Members { flat: members.into(), tree: OnceLock::new(), kinds: OnceLock::new() }),
            before: 0,
            after: 0,
        }
    }
}

impl FromIterator<Sequence> for Array {
    fn from_iter<I: IntoIterator<Item = Sequence>>(members: I) -> Self {
        Vec::from_iter(members).into()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_version_keeps_its_members() {
        let number = |member: &Sequence| member.as_single()?.as_atomic()?.to_i64();
        let mut random = fastrand::Rng::with_seed(1);
        let mut versions = vec![((0..70_i64).map(Sequence::from).collect::<Array>(), Vec::from_iter(0..70_i64))];
        for new in 100..3000_i64 {
            let (array, mut model) = versions[random.usize(versions.len().saturating_sub(3)..versions.len())].clone();
            let (size, index) = (model.len(), random.usize(..=model.len()));
            let (array, changed, inserted) = match random.u8(..5) {
                0 => (array.with_first(new.into()), 0..0, Some(new)),
                1 => (array.with(size, new.into()), size..size, Some(new)),
                2 => (array.with(index, new.into()), index..size.min(index + 1), Some(new)),
                3 => (array.skip(1), 0..size.min(1), None),
                _ => (array.slice(0..size.saturating_sub(1)), size.saturating_sub(1)..size, None),
            };
            model.splice(changed, inserted);
            assert_eq!(Vec::from_iter((0..=model.len()).filter_map(|index| number(array.get(index)?))), model);
            if random.bool() {
                assert_eq!(Vec::from_iter(array.members().iter().filter_map(number)), model);
            }
            versions.push((array, model));
        }
    }
}
