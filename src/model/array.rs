//! Arrays.

use std::sync::Arc;

use super::{Atomic, Sequence};
use crate::error::{Code, Result, error};

#[derive(Clone, Debug, Default)]
pub struct Array {
    shared: Arc<Members>,
    /// How many of them this array leaves out at the start, so that a walk by head and tail copies nothing.
    skipped: usize,
}

#[derive(Debug, Default)]
struct Members(Vec<Sequence>);

impl Drop for Members {
    fn drop(&mut self) {
        // Arrays can nest deeper than the stack.
        super::with_stack(|| self.0.clear());
    }
}

impl Array {
    pub fn members(&self) -> &[Sequence] {
        &self.shared.0[self.skipped..]
    }

    /// The array without its first `count` members.
    pub fn skip(&self, count: usize) -> Self {
        Self { shared: Arc::clone(&self.shared), skipped: self.skipped + count.min(self.members().len()) }
    }

    /// The member at an integer position counted from 1.
    pub fn member(&self, position: &Atomic) -> Result<&Sequence> {
        let index = position.to_i64().and_then(|position| usize::try_from(position).ok()?.checked_sub(1));
        index.and_then(|index| self.members().get(index)).ok_or_else(|| {
            error!(Code::FOAY0001, "there is no position {position} in an array of size {}", self.members().len())
        })
    }
}

impl From<Vec<Sequence>> for Array {
    fn from(members: Vec<Sequence>) -> Self {
        Self { shared: Arc::new(Members(members)), skipped: 0 }
    }
}

impl FromIterator<Sequence> for Array {
    fn from_iter<I: IntoIterator<Item = Sequence>>(members: I) -> Self {
        Vec::from_iter(members).into()
    }
}
