//! A set of 128-bit hashes. Its slots are the hashes themselves, so a search waits for memory once, and many searches
//! can wait together. A general hash table reads two places, one after the other.

const EMPTY: u128 = 0;

#[derive(Clone, Default)]
pub struct HashSet {
    /// None, or a power of two. A hash is at the first free slot from its own on.
    slots: Vec<u128>,
    length: usize,
}

impl HashSet {
    /// Whether the next new hash doubles its size.
    #[inline]
    pub fn is_full(&self) -> bool {
        self.length >= self.slots.len() / 4 * 3
    }

    pub fn bytes(&self) -> usize {
        size_of_val(self.slots.as_slice())
    }

    /// Reads where a search for the hash will, without waiting to decide anything.
    #[inline]
    pub fn touch(&self, hash: u128) -> u128 {
        let home = self.home(hash);
        [home, home + 3].into_iter().filter_map(|slot| self.slots.get(slot)).fold(0, |sum, found| sum ^ found)
    }

    #[inline]
    pub fn contains(&self, hash: u128) -> bool {
        !self.slots.is_empty() && self.slots[self.slot_for(stored(hash))] != EMPTY
    }

    /// Tells whether the hash is new.
    #[inline]
    pub fn insert(&mut self, hash: u128) -> bool {
        if self.is_full() {
            self.grow();
        }
        let slot = self.slot_for(stored(hash));
        let is_new = std::mem::replace(&mut self.slots[slot], stored(hash)) == EMPTY;
        self.length += usize::from(is_new);
        is_new
    }

    #[inline]
    fn home(&self, hash: u128) -> usize {
        hash as usize & self.slots.len().wrapping_sub(1)
    }

    #[inline]
    fn slot_for(&self, hash: u128) -> usize {
        let mut slot = self.home(hash);
        while self.slots[slot] != EMPTY && self.slots[slot] != hash {
            slot = (slot + 1) & (self.slots.len() - 1);
        }
        slot
    }

    #[cold]
    fn grow(&mut self) {
        let larger = vec![EMPTY; (self.slots.len() * 2).max(8)];
        for hash in std::mem::replace(&mut self.slots, larger).into_iter().filter(|hash| *hash != EMPTY) {
            let slot = self.slot_for(hash);
            self.slots[slot] = hash;
        }
    }
}

#[inline]
fn stored(hash: u128) -> u128 {
    if hash == EMPTY { u128::MAX } else { hash }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_agrees_with_the_standard_set() {
        let (mut random, mut ours, mut standard) =
            (fastrand::Rng::with_seed(1), HashSet::default(), std::collections::HashSet::new());
        for _ in 0..3000 {
            // Few homes, at both ends of the table, so that runs are long and wrap round.
            let hash = random.u128(..200) << 64 | u128::from(random.i64(-4..4) as u64);
            assert_eq!(ours.contains(hash), standard.contains(&hash));
            assert_eq!(ours.insert(hash), standard.insert(hash));
        }
    }
}
