//! Indentation that leaves mixed content alone.
//!
//! Text may turn up anywhere in an element, so line breaks are only noted while the markup is written. Text cancels
//! those within its element, and the rest are put in when the outermost element ends.

use std::iter::repeat_n;
use std::ops::Range;

/// Deeper levels are not set in further, which keeps the size of the output linear.
const DEEPEST: usize = 100;

pub fn push_line_break(depth: usize, out: &mut String) {
    out.push('\n');
    out.extend(repeat_n("  ", depth.min(DEEPEST)));
}

#[derive(Default)]
pub struct Indenter {
    open: Vec<Level>,
    breaks: Vec<Break>,
    /// Where the last tag, comment or processing instruction ended in the output.
    markup_end: usize,
    /// Whether what was written last tolerates white space after it.
    may_break: bool,
}

struct Level {
    indents: bool,
    is_block: bool,
    has_children: bool,
    first_break: usize,
}

struct Break {
    /// The white space that it takes the place of.
    replaced: Range<usize>,
    depth: usize,
}

impl Indenter {
    /// Whether nothing written so far can still change.
    pub fn is_settled(&self) -> bool {
        self.breaks.is_empty() && self.open.last().is_none_or(|level| !level.indents)
    }

    /// To be called before a start tag, comment or processing instruction. Only a block may get a line of its own.
    pub fn before_child(&mut self, is_block: bool, out: &mut String) {
        let (breaks, depth) = (self.may_break && is_block, self.open.len());
        match self.open.last_mut() {
            Some(parent) => {
                parent.has_children = true;
                if breaks && parent.indents {
                    self.breaks.push(Break { replaced: self.markup_end..out.len(), depth });
                }
            }
            None if breaks => out.push('\n'),
            None => {}
        }
    }

    pub fn open(&mut self, is_block: bool, preserves_space: bool) {
        let indents = is_block && !preserves_space && self.open.last().is_none_or(|parent| parent.indents);
        self.open.push(Level { indents, is_block, has_children: false, first_break: self.breaks.len() });
        self.may_break = is_block;
    }

    /// To be called once a start tag has its `>`.
    pub fn after_start_tag(&mut self, out: &str) {
        self.markup_end = out.len();
    }

    pub fn text(&mut self, is_significant: bool) {
        match self.open.last_mut() {
            Some(level) if is_significant => {
                level.indents = false;
                self.breaks.truncate(level.first_break);
            }
            Some(_) => {}
            None => self.may_break = false,
        }
    }

    /// To be called before an end tag. Tells whether the element is a block.
    pub fn close(&mut self, out: &str) -> bool {
        let Some(level) = self.open.pop() else { return false };
        if level.indents && level.has_children && self.may_break {
            self.breaks.push(Break { replaced: self.markup_end..out.len(), depth: self.open.len() });
        }
        level.is_block
    }

    /// To be called after an element, comment or processing instruction.
    pub fn after_child(&mut self, is_block: bool, out: &mut String) {
        if self.open.is_empty() {
            self.insert_breaks(out);
        }
        (self.markup_end, self.may_break) = (out.len(), is_block);
    }

    fn insert_breaks(&mut self, out: &mut String) {
        let Some(start) = self.breaks.first().map(|first| first.replaced.start) else { return };
        let unbroken = out.split_off(start);
        let mut done = 0;
        for Break { replaced, depth } in self.breaks.drain(..) {
            out.push_str(&unbroken[done..replaced.start - start]);
            push_line_break(depth, out);
            done = replaced.end - start;
        }
        out.push_str(&unbroken[done..]);
    }
}
