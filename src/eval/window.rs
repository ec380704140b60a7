//! Tumbling and sliding windows.

use super::Evaluator;
use super::flwor::Rest;
use crate::error::{At, Result};
use crate::model::Sequence;
use crate::plan::{Window, WindowEdge};

impl<'a> Evaluator<'a> {
    pub(super) fn windows(&mut self, window: &Window, rest: Rest<'_, 'a>) -> Result<()> {
        let items = self.evaluate(&window.source)?;
        let mut from = 0;
        while let Some(start) = self.find_edge(&window.start, &items, from)? {
            let end = match &window.end {
                Some(edge) => self.find_edge(edge, &items, start)?,
                None => self.find_edge(&window.start, &items, start + 1)?.map(|next| next - 1),
            };
            let last = end.unwrap_or(items.len() - 1);
            if end.is_some() || !window.only_end {
                self.bind_edge(&window.start, &items, start);
                if let Some(edge) = &window.end {
                    self.bind_edge(edge, &items, last);
                }
                self.bind(window.slot, items.slice(start..last + 1), window.declared.as_ref())
                    .at(window.source.span)?;
                rest(self)?;
            }
            from = 1 + if window.sliding { start } else { last };
        }
        Ok(())
    }

    /// The first index from `from` on where the edge's condition holds. Its variables are left set.
    fn find_edge(&mut self, edge: &WindowEdge, items: &Sequence, from: usize) -> Result<Option<usize>> {
        for index in from..items.len() {
            self.bind_edge(edge, items, index);
            if self.test(&edge.when)? {
                return Ok(Some(index));
            }
        }
        Ok(None)
    }

    fn bind_edge(&mut self, edge: &WindowEdge, items: &Sequence, index: usize) {
        let neighbours =
            [(edge.previous, index.checked_sub(1)), (edge.current, Some(index)), (edge.next, Some(index + 1))];
        for (slot, index) in neighbours {
            if let Some(slot) = slot {
                self.set(slot, index.and_then(|index| items.get(index)));
            }
        }
        if let Some(slot) = edge.position {
            self.set(slot, index + 1);
        }
    }
}
