//! Recursion whose depth the input decides, on a stack that grows when it must.

use std::cell::Cell;

/// How much stack one level of a recursion may use.
const RED_ZONE: usize = 256 * 1024;
const SEGMENT: usize = 4 * 1024 * 1024;

thread_local! {
    /// The lowest address and the length of the part of the stack that is known to have a red zone below it.
    static ROOM: Cell<(usize, usize)> = const { Cell::new((0, 0)) };
}

/// Runs one level of a recursion, growing the stack if it is nearly used up.
#[inline(always)]
pub fn with_stack<T>(level: impl FnOnce() -> T) -> T {
    let (lowest, length) = ROOM.get();
    if address_here().wrapping_sub(lowest) < length { level() } else { with_more_room(level) }
}

#[inline(always)]
fn address_here() -> usize {
    let marker = 0_u8;
    std::ptr::from_ref(&marker).addr()
}

#[cold]
#[inline(never)]
fn with_more_room<T>(level: impl FnOnce() -> T) -> T {
    stacker::maybe_grow(2 * RED_ZONE, SEGMENT, || {
        let length = stacker::remaining_stack().unwrap_or(0).saturating_sub(RED_ZONE);
        let _outer = OuterRoom(ROOM.replace((address_here().saturating_sub(length), length)));
        level()
    })
}

/// Forgets a segment of the stack when the segment is left, even by a panic.
struct OuterRoom((usize, usize));

impl Drop for OuterRoom {
    fn drop(&mut self) {
        ROOM.set(self.0);
    }
}
