//! A set of the hashes of quads.
//!
//! It is far larger than any cache, so a search costs what it waits for memory. A general table keeps control bytes
//! apart from its values, and waits for both. Here a search reads one place, which can be asked for ahead of time.

use crate::serialize::QuadHash;

const FEWEST_SLOTS: usize = 16;
const SLOTS_IN_A_CACHE_LINE: usize = 4;

/// Open addressing with linear probing. At most four fifths of the slots are taken, so every search ends.
#[derive(Clone, Default)]
pub struct HashSet {
    slots: Vec<Option<QuadHash>>,
    length: usize,
}

impl HashSet {
    /// The bytes that it takes.
    pub fn size(&self) -> usize {
        size_of_val(&self.slots[..])
    }

    /// Whether one more hash would make it double.
    #[inline]
    pub fn is_full(&self) -> bool {
        self.length >= self.slots.len() / 5 * 4
    }

    /// Reads where a search for the hash will go, and gives something that depends on what is there.
    #[inline]
    pub fn prefetch(&self, hash: QuadHash) -> u64 {
        let (home, read) = (self.home(hash), |slot| self.slots.get(slot).copied().flatten().map_or(0, QuadHash::get));
        (read(home) ^ read(home + SLOTS_IN_A_CACHE_LINE)) as u64
    }

    pub fn contains(&self, hash: QuadHash) -> bool {
        !self.slots.is_empty() && self.slots[self.slot_for(hash)].is_some()
    }

    /// Tells whether the hash is new.
    #[inline]
    pub fn insert(&mut self, hash: QuadHash) -> bool {
        if self.is_full() {
            self.grow();
        }
        let slot = self.slot_for(hash);
        let is_new = self.slots[slot].replace(hash).is_none();
        self.length += usize::from(is_new);
        is_new
    }

    /// Hashes keep their order in a table of any size, so growing writes from front to back.
    #[inline]
    fn home(&self, hash: QuadHash) -> usize {
        ((u128::from(hash.get() as u64) * self.slots.len() as u128) >> u64::BITS) as usize
    }

    /// The slot that has the hash, or else the one where it belongs.
    #[inline]
    fn slot_for(&self, hash: QuadHash) -> usize {
        let mut slot = self.home(hash);
        while self.slots[slot].is_some_and(|known| known != hash) {
            slot = if slot + 1 == self.slots.len() { 0 } else { slot + 1 };
        }
        slot
    }

    #[cold]
    fn grow(&mut self) {
        let larger = vec![None; FEWEST_SLOTS.max(2 * self.slots.len())];
        for hash in std::mem::replace(&mut self.slots, larger).into_iter().flatten() {
            let slot = self.slot_for(hash);
            self.slots[slot] = Some(hash);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_agrees_with_the_standard_set_even_if_all_hashes_want_the_last_slot() {
        let mut random = fastrand::Rng::with_seed(1);
        for low_bits in [0, u64::MAX] {
            let (mut ours, mut standard) = (HashSet::default(), std::collections::HashSet::new());
            for _ in 0..3000 {
                let spread = crate::serialize::hash_of_quad(&random.u16(..1000).to_le_bytes());
                let hash = spread | u128::from(low_bits);
                assert_eq!(ours.contains(hash), standard.contains(&hash));
                assert_eq!(ours.insert(hash), standard.insert(hash));
            }
        }
    }
}
