//! Builds the indexes of a join. That of a long sequence is built once, on all threads, and serves them all.

use std::sync::{Arc, OnceLock};

use super::domain::{Domain, code_of_text};
use super::index::{Entry, Index, entry};
use crate::eval::{Evaluator, Mode};
use crate::functions::Focus;
use crate::model::atomic::Comparison;
use crate::model::{Atomic, AtomicType, Item, Sequence};
use crate::plan::Candidates;
use crate::threads;

/// An index for each domain that has been asked for. It is absent where the keys do not all allow it.
pub struct Indexes<I>([OnceLock<Option<Box<Built<I>>>>; 2 + AtomicType::ALL.len()]);

pub struct Built<I> {
    pub index: I,
    pub are_all_untyped: bool,
    pub is_any_untyped: bool,
}

impl<I> Default for Indexes<I> {
    fn default() -> Self {
        Self(std::array::from_fn(|_| OnceLock::new()))
    }
}

/// The keys of some items.
#[derive(Default)]
pub struct Keys {
    pub entries: Vec<Entry>,
    pub untyped: usize,
}

pub type Build<'b, 'a, I> = &'b dyn Fn(&mut Evaluator<'a>, Domain) -> Option<Built<I>>;

impl<'a> Evaluator<'a> {
    /// A thread that holds a lock which others wait for, as that of a global variable or of another index, must not
    /// wait for them in turn. So it shares nothing.
    pub(super) fn is_worth_sharing(&self, items: &Sequence) -> bool {
        items.len() > self.items_in_a_batch() && !self.is_awaited()
    }

    pub(super) fn is_awaited(&self) -> bool {
        self.is_indexing || !self.initializing.is_empty()
    }

    pub(super) fn while_awaited<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> T {
        let outer = std::mem::replace(&mut self.is_indexing, true);
        let outcome = self.in_mode(if self.is_prefetching() { Mode::Prefetching } else { Mode::Nested }, work);
        self.is_indexing = outer;
        outcome
    }

    /// A key may need a global variable, which no other thread can work out while this one works out another.
    pub(super) fn threads_for_an_index(&self) -> usize {
        if self.initializing.is_empty() { self.run.inputs.threads.max(1) } else { 1 }
    }

    pub(super) fn indexes_of(&self, candidates: &Candidates, items: &Sequence) -> Arc<Indexes<Index>> {
        if !self.is_worth_sharing(items) {
            return Arc::default();
        }
        self.with_shared_state(candidates.state, |(known, indexes): &mut (Sequence, Arc<Indexes<Index>>)| {
            if !known.is_same(items) {
                (*known, *indexes) = (items.clone(), Arc::default());
            }
            Arc::clone(indexes)
        })
    }

    /// The index in the domain in which a probe is compared with the keys, and the probe's code there.
    pub(super) fn index_for<'i, I>(
        &mut self,
        join: &Candidates,
        indexes: &'i Arc<Indexes<I>>,
        probe: &Item,
        build: Build<'_, 'a, I>,
    ) -> Option<(&'i I, u64)> {
        let (value, timezone) = (probe.typed_value().ok()?, self.run.timezone);
        let is_shared = Arc::strong_count(indexes) > 1;
        let mut built_in = |domain: Domain| {
            let cell = &indexes.0[match domain {
                Domain::Number => 0,
                _ if join.comparison != Comparison::Equal => return None,
                Domain::Text => 1,
                Domain::Other(kind) => 2 + kind as usize,
            }];
            if is_shared && self.is_awaited() {
                return cell.get()?.as_deref();
            }
            cell.get_or_init(|| self.while_awaited(|this| build(this, domain)).map(Box::new)).as_deref()
        };
        let domain = Domain::of(&value);
        // Beside a string, a term is its text.
        if domain != Domain::Text
            && matches!(probe, Item::Term(_))
            && !join.is_general
            && let Some(texts) = built_in(Domain::Text).filter(|texts| texts.are_all_untyped)
        {
            return Some((&texts.index, code_of_text(probe.as_str()?)));
        }
        let (built, domain) = match built_in(domain) {
            Some(built) => (built, domain),
            // Untyped text is a number beside a number.
            None if join.is_general && matches!(value, Atomic::Untyped(_)) => {
                (built_in(Domain::Number).filter(|numbers| !numbers.is_any_untyped)?, Domain::Number)
            }
            None => return None,
        };
        Some((&built.index, domain.code(&value, join, timezone)?))
    }

    pub(super) fn build_index(&mut self, join: &Candidates, items: &Sequence, domain: Domain) -> Option<Built<Index>> {
        let threads = self.threads_for_an_index().min(items.len() / self.items_in_a_batch() / 4).max(1);
        let all = if threads == 1 {
            self.keys(join, items, 0, domain)?
        } else {
            let (length, surroundings) = (items.len().div_ceil(threads), self.surroundings());
            let parts = threads::map(threads, (0..items.len()).step_by(length), |start| {
                surroundings
                    .worker()
                    .while_awaited(|worker| worker.keys(join, &items.slice(start..start + length), start, domain))
            });
            parts.into_iter().try_fold(Keys::default(), |mut all, part| {
                let part = part?;
                all.entries.extend(part.entries);
                Some(Keys { untyped: all.untyped + part.untyped, ..all })
            })?
        };
        let (are_all_untyped, is_any_untyped) = (all.untyped == all.entries.len(), all.untyped > 0);
        Some(Built { index: Index::new(all.entries, threads), are_all_untyped, is_any_untyped })
    }

    /// Nothing if some item has no proper key, or one outside the domain.
    pub(super) fn keys(&mut self, join: &Candidates, items: &Sequence, first: usize, domain: Domain) -> Option<Keys> {
        let mut keys = Keys { entries: Vec::with_capacity(items.len()), untyped: 0 };
        // A key that has a variable for its item does not use the focus.
        self.refocusing(|this| {
            for (position, item) in (first..).zip(items) {
                match join.slot {
                    Some(slot) => this.set(slot, item),
                    None => this.focus = Some(Focus { item, position: 1, size: 1 }),
                }
                this.check_running().ok()?;
                this.add_keys(join, domain, position, &mut keys)?;
            }
            Some(keys)
        })
    }

    #[inline]
    fn add_keys(&mut self, join: &Candidates, domain: Domain, position: usize, keys: &mut Keys) -> Option<()> {
        if domain == Domain::Text
            && let Some(key) = self.untyped_at_hand(&join.key, None)
        {
            keys.entries.push(entry(code_of_text(key.text()), position));
            keys.untyped += 1;
            return Some(());
        }
        for item in &self.operand_of_join(&join.key, join.is_general)? {
            let key = item.typed_value().ok()?;
            keys.entries.push(entry(domain.code(&key, join, self.run.timezone)?, position));
            keys.untyped += usize::from(matches!(key, Atomic::Untyped(_)));
        }
        Some(())
    }
}
