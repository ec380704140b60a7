//! Finds the first of a few bytes, sixteen at a time.
//!
//! In markup and in rows, the next byte of interest is seldom far. So the search is inlined, where the memchr crate
//! would first choose an implementation and call it.

use wide::u8x16;

pub const LANES: usize = 16;
const LAST_CONTROL: u8 = 0x1F;

#[derive(Clone, Copy)]
pub struct ByteSet<const N: usize> {
    listed: [u8; N],
    has_controls: bool,
}

impl<const N: usize> ByteSet<N> {
    pub const fn of(listed: [u8; N]) -> Self {
        Self { listed, has_controls: false }
    }

    /// Adds all bytes below the space.
    pub const fn and_controls(self) -> Self {
        Self { has_controls: true, ..self }
    }

    #[inline(always)]
    pub fn contains(self, byte: u8) -> bool {
        self.listed.iter().fold(self.has_controls && byte <= LAST_CONTROL, |found, &listed| found | (listed == byte))
    }

    /// The index of the first byte that is in the set.
    #[inline(always)]
    pub fn find(self, bytes: &[u8]) -> Option<usize> {
        let Some(last) = bytes.last_chunk::<LANES>() else { return self.find_in_short(bytes) };
        let mut start = 0;
        while let Some(chunk) = bytes[start..].first_chunk::<LANES>() {
            if let Some(lane) = self.first_lane(*chunk) {
                return Some(start + lane);
            }
            start += LANES;
        }
        // The last chunk overlaps bytes that are known not to be in the set.
        self.first_lane(*last).map(|lane| bytes.len() - LANES + lane)
    }

    /// The first and the last eight bytes together cover a text of up to sixteen.
    #[inline(always)]
    fn find_in_short(self, bytes: &[u8]) -> Option<usize> {
        const HALF: usize = LANES / 2;
        let (Some(first), Some(last)) = (bytes.first_chunk::<HALF>(), bytes.last_chunk::<HALF>()) else {
            return bytes.iter().position(|&byte| self.contains(byte));
        };
        let both = u128::from(u64::from_le_bytes(*first)) | u128::from(u64::from_le_bytes(*last)) << u64::BITS;
        self.first_lane(both.to_le_bytes()).map(|lane| if lane < HALF { lane } else { bytes.len() + lane - LANES })
    }

    #[inline(always)]
    fn first_lane(self, chunk: [u8; LANES]) -> Option<usize> {
        let lanes = self.lanes(chunk);
        (lanes != 0).then(|| lanes.trailing_zeros() as usize)
    }

    /// A bit for each byte that is in the set, from the lowest bit on.
    #[inline(always)]
    pub fn lanes(self, chunk: [u8; LANES]) -> u32 {
        let chunk = u8x16::from_array(chunk);
        let mut found =
            if self.has_controls { chunk.min(u8x16::splat(LAST_CONTROL)).simd_eq(chunk) } else { u8x16::splat(0) };
        for listed in self.listed {
            found |= chunk.simd_eq(u8x16::splat(listed));
        }
        found.to_bitmask()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_first_member_is_found_at_any_place_in_a_text_of_any_length() {
        let set = ByteSet::of([b'<', 0xEF]).and_controls();
        for length in 0..50 {
            let plain: Vec<u8> = [b' ', 0xFF, b'=', 0x80].into_iter().cycle().take(length).collect();
            assert_eq!(set.find(&plain), None);
            for (first, member) in itertools::iproduct!(0..length, [b'<', 0xEF, 0, 0x1F]) {
                let mut bytes = plain.clone();
                bytes[first] = member;
                assert_eq!(set.find(&bytes), Some(first));
                bytes[length - 1] = b'<';
                assert_eq!(set.find(&bytes), Some(first));
            }
        }
        assert_eq!(ByteSet::of([b'<']).find(&[0; 40]), None);
    }
}
