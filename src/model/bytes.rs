//! Numbers and texts as bytes, for values that wait on disk within one run.

pub fn put_number(bytes: &mut Vec<u8>, mut number: u64) {
    while number >= 0x80 {
        bytes.push(number as u8 | 0x80);
        number >>= 7;
    }
    bytes.push(number as u8);
}

pub fn put_count(bytes: &mut Vec<u8>, count: usize) {
    put_number(bytes, count as u64);
}

pub fn put_text(bytes: &mut Vec<u8>, text: &str) {
    put_count(bytes, text.len());
    bytes.extend_from_slice(text.as_bytes());
}

pub fn put_optional_text(bytes: &mut Vec<u8>, text: Option<&str>) {
    bytes.push(text.is_some().into());
    put_text(bytes, text.unwrap_or_default());
}

/// Reads what the functions above wrote. Each method gives nothing if the bytes end too soon.
pub struct Bytes<'b>(pub &'b [u8]);

impl<'b> Bytes<'b> {
    #[inline]
    pub fn byte(&mut self) -> Option<u8> {
        self.0.split_off_first().copied()
    }

    #[inline]
    pub fn number(&mut self) -> Option<u64> {
        let mut number = 0;
        for shift in (0..u64::BITS).step_by(7) {
            let byte = self.byte()?;
            number |= u64::from(byte & 0x7F) << shift;
            if byte < 0x80 {
                return Some(number);
            }
        }
        None
    }

    #[inline]
    pub fn count(&mut self) -> Option<usize> {
        usize::try_from(self.number()?).ok()
    }

    #[inline]
    pub fn slice(&mut self) -> Option<&'b [u8]> {
        let length = self.count()?;
        self.0.split_off(..length)
    }

    #[inline]
    pub fn text(&mut self) -> Option<&'b str> {
        str::from_utf8(self.slice()?).ok()
    }

    pub fn optional_text(&mut self) -> Option<Option<&'b str>> {
        let (is_there, text) = (self.byte()? == 1, self.text()?);
        Some(is_there.then_some(text))
    }
}
