//! Groups any number of tuples, and gives the groups in the order of their first tuples.
//!
//! The groups are kept in a hash table until they exceed the budget. From then on, tuples are sorted on disk by the
//! hashes of their keys, so that one group after another can be put together, and the groups are sorted back.

use std::hash::Hasher;
use std::sync::LazyLock;

use hashbrown::HashTable;
use rustc_hash::FxHasher;

use super::Tuples;
use super::sorter::Sorter;
use crate::error::{Code, Result, bail};
use crate::eval::Sink;
use crate::eval::spill::Scales;
use crate::functions::fold_step;
use crate::model::atomic::{Comparer, Timezone};
use crate::model::{Atomic, Collation, Item, Sequence, SequenceBuilder};
use crate::plan::{Expr, Fold, OrderKey, Slot};

const BYTES_PER_GROUP: usize = 96;

static BY_NUMBER: LazyLock<[OrderKey; 1]> = LazyLock::new(|| {
    [OrderKey { key: Expr::default(), descending: false, empty_greatest: false, collation: Collation::default() }]
});

pub struct Grouper<'k> {
    table: Table<'k>,
    budget: usize,
    threads: usize,
    tuples: usize,
    weight: usize,
    scales: Scales,
    /// Its tuples start with the hash of the keys and the number of the tuple.
    spilled: Option<Sorter<'static>>,
}

struct Table<'k> {
    keys: &'k [(Slot, Collation)],
    /// For each variable that is carried on.
    folds: Vec<Option<Fold>>,
    timezone: Timezone,
    groups: Vec<Group>,
    places: HashTable<usize>,
}

struct Group {
    hash: u64,
    first_tuple: usize,
    keys: Box<[Sequence]>,
    members: Box<[Members]>,
}

/// The values of a variable in a group: the aggregate of the first ones, and those that are not in it.
#[derive(Default)]
struct Members {
    aggregate: Option<Atomic>,
    rest: SequenceBuilder,
}

/// Tuples of the keys and the carried variables.
pub enum Groups<'k> {
    InMemory(Grouper<'k>),
    /// Its tuples start with the number of the group's first tuple.
    OnDisk(Sorter<'static>),
}

impl<'k> Grouper<'k> {
    pub fn new(
        keys: &'k [(Slot, Collation)],
        carried: &[Slot],
        folds: &[(Slot, Fold)],
        budget: usize,
        threads: usize,
        timezone: Timezone,
    ) -> Self {
        let fold_of = |slot: &Slot| folds.iter().find(|(folded, _)| folded == slot).map(|(_, fold)| *fold);
        let table = Table {
            keys,
            folds: carried.iter().map(fold_of).collect(),
            timezone,
            groups: Vec::new(),
            places: HashTable::new(),
        };
        Self { table, budget, threads, tuples: 0, weight: 0, scales: Scales::default(), spilled: None }
    }

    fn add(&mut self, tuple: &mut [Sequence]) -> Result<()> {
        let (keys, members) = tuple.split_at_mut(self.table.keys.len());
        for (value, _) in members.iter_mut().zip(&self.table.folds).filter(|(_, fold)| fold.is_some()) {
            // The aggregate atomises too, and raises the error if there is one.
            *value = value.clone().atomize().unwrap_or_else(|_| value.clone());
        }
        let hash = self.table.hash(keys);
        self.tuples += 1;
        if let Some(sorter) = &mut self.spilled {
            return sorter.add(&mut numbered([hash as usize, self.tuples], tuple.iter_mut().map(std::mem::take)));
        }
        let groups = self.table.groups.len();
        let index = self.table.group_of(hash, self.tuples, keys);
        if index == groups {
            self.weight += BYTES_PER_GROUP
                + size_of::<Members>() * members.len()
                + self.scales.weigh(&self.table.groups[index].keys);
        }
        let weight = self.scales.weigh(members);
        if self.table.add_members(index, members) {
            self.weight += weight + size_of_val(members);
        }
        if self.weight > self.budget { self.start_spilling() } else { Ok(()) }
    }

    #[cold]
    fn start_spilling(&mut self) -> Result<()> {
        self.scales = Scales::default();
        let mut sorter = self.sorter(1);
        for group in self.table.take_groups() {
            sorter.add(&mut numbered([group.hash as usize, group.first_tuple], group.into_tuple()))?;
        }
        self.spilled = Some(sorter);
        Ok(())
    }

    /// Two of them are in use at a time.
    fn sorter(&self, more_numbers: usize) -> Sorter<'static> {
        let carried = more_numbers + self.table.keys.len() + self.table.folds.len();
        Sorter::new(&*BY_NUMBER, carried, self.budget / 2, self.threads, self.table.timezone)
    }

    pub fn finish(mut self) -> Result<Groups<'k>> {
        let Some(by_hash) = self.spilled.take() else { return Ok(Groups::InMemory(self)) };
        let mut by_first_tuple = self.sorter(0);
        let mut complete = |table: &mut Table<'_>| {
            table
                .take_groups()
                .try_for_each(|group| by_first_tuple.add(&mut numbered([group.first_tuple], group.into_tuple())))
        };
        let table = &mut self.table;
        by_hash.finish(&mut |tuple| {
            let [hash, number, tuple @ ..] = tuple else { return Ok(()) };
            let [hash, number] =
                [hash, number].map(|value| value.as_single().and_then(|item| item.as_atomic()?.to_i64()).unwrap_or(0));
            if table.groups.first().is_some_and(|group| group.hash != hash.cast_unsigned()) {
                complete(table)?;
            }
            let (keys, members) = tuple.split_at_mut(table.keys.len());
            let index = table.group_of(hash.cast_unsigned(), number as usize, keys);
            table.add_members(index, members);
            Ok(())
        })?;
        complete(table)?;
        Ok(Groups::OnDisk(by_first_tuple))
    }
}

impl Groups<'_> {
    pub fn count(&self) -> usize {
        match self {
            Self::InMemory(grouper) => grouper.table.groups.len(),
            Self::OnDisk(sorter) => sorter.count(),
        }
    }

    pub fn each(self, give: &mut Tuples<'_>) -> Result<()> {
        match self {
            Self::InMemory(mut grouper) => {
                grouper.table.take_groups().try_for_each(|group| give(&mut Vec::from_iter(group.into_tuple())))
            }
            Self::OnDisk(sorter) => sorter.finish(&mut |tuple| give(&mut tuple[1..])),
        }
    }
}

impl Table<'_> {
    fn comparers(&self) -> impl Iterator<Item = Comparer<'_>> {
        self.keys.iter().map(|(_, collation)| Comparer { collation, timezone: self.timezone })
    }

    /// It has 31 bits, and so is a small integer on any machine.
    fn hash(&self, keys: &[Sequence]) -> u64 {
        let mut hasher = FxHasher::default();
        for (key, comparer) in keys.iter().zip(self.comparers()) {
            hasher.write_u64(with_value(key, |value| value.map_or(0, |value| comparer.hash(value))));
        }
        hasher.finish() & 0x7FFF_FFFF
    }

    /// The index of the group with these keys, which is added if there is none.
    fn group_of(&mut self, hash: u64, tuple: usize, keys: &mut [Sequence]) -> usize {
        let is_its_group = |&index: &usize| {
            let mut pairs = self.groups[index].keys.iter().zip(&*keys).zip(self.comparers());
            pairs.all(|((known, key), comparer)| {
                with_value(known, |a| {
                    with_value(key, |b| a.zip(b).map_or(a.is_none() && b.is_none(), |(a, b)| comparer.same(a, b)))
                })
            })
        };
        if let Some(&index) = self.places.find(spread(hash), is_its_group) {
            return index;
        }
        let (keys, members) =
            (keys.iter_mut().map(std::mem::take).collect(), self.folds.iter().map(|_| Members::default()).collect());
        self.groups.push(Group { hash, first_tuple: tuple, keys, members });
        *self.places.insert_unique(spread(hash), self.groups.len() - 1, |&index| spread(self.groups[index].hash)).get()
    }

    /// Tells whether any value is kept, and not just added to an aggregate.
    fn add_members(&mut self, group: usize, values: &mut [Sequence]) -> bool {
        let mut keeps_any = false;
        for ((members, fold), value) in self.groups[group].members.iter_mut().zip(&self.folds).zip(values) {
            members.add(std::mem::take(value), *fold, self.timezone);
            keeps_any |= !members.rest.is_empty();
        }
        keeps_any
    }

    fn take_groups(&mut self) -> impl Iterator<Item = Group> + use<> {
        self.places = HashTable::new();
        std::mem::take(&mut self.groups).into_iter()
    }
}

impl Members {
    /// From the first value that the aggregate cannot take, all are kept, for the function itself to raise the error.
    fn add(&mut self, values: Sequence, fold: Option<Fold>, timezone: Timezone) {
        let Some(fold) = fold else { return self.rest.append(values) };
        for item in values {
            let step = |value: &Atomic| fold_step(fold, self.aggregate.as_ref(), value.clone(), timezone).ok();
            match item.as_atomic().filter(|_| self.rest.is_empty()).and_then(step) {
                Some(aggregate) => self.aggregate = Some(aggregate),
                None => self.rest.push(item),
            }
        }
    }

    fn finish(self) -> Sequence {
        let mut all = SequenceBuilder::default();
        all.append(self.aggregate.into());
        all.append(self.rest.finish());
        all.finish()
    }
}

impl Group {
    fn into_tuple(self) -> impl Iterator<Item = Sequence> {
        self.keys.into_iter().chain(self.members.into_iter().map(Members::finish))
    }
}

fn numbered<const N: usize>(numbers: [usize; N], tuple: impl Iterator<Item = Sequence>) -> Vec<Sequence> {
    numbers.into_iter().map(Sequence::from).chain(tuple).collect()
}

/// The table takes both the lowest and the highest bits of a hash.
fn spread(hash: u64) -> u64 {
    hash | hash << 33
}

#[inline]
fn with_value<T>(key: &Sequence, work: impl FnOnce(Option<&Atomic>) -> T) -> T {
    match key.as_single() {
        Some(Item::Atomic(value)) => work(Some(value)),
        other => work(other.and_then(|term| term.typed_value().ok()).as_ref()),
    }
}

impl Sink for Grouper<'_> {
    fn item(&mut self, item: Item) -> Result<()> {
        bail!(Code::WrongResult, "{} is no tuple", item.describe())
    }

    fn tuples(&mut self, values: &mut [Sequence]) -> Result<()> {
        values.chunks_mut(self.table.keys.len() + self.table.folds.len()).try_for_each(|tuple| self.add(tuple))
    }
}
