//! Runs the strata in turn, semi-naively: after its first round, a rule is only tried on what is new.

use std::cell::RefCell;
use std::sync::Arc;

use indexmap::{IndexMap, IndexSet};
use itertools::Itertools;
use oxrdf::Term;
use rustc_hash::{FxBuildHasher, FxHashMap, FxHashSet};

use super::ground::{Grounder, Notes};
use super::propositional::{Atom, Literal, Program};
use super::rule::{HeadTerm, Neighbour, Rule};
use super::world::{GraphId, Quad, View, World};
use super::{order, rdfs};
use crate::error::{Code, Result, error};
use crate::eval::sparql::machine::{Machine, Session, Stop, bind};
use crate::eval::sparql::{Environment, invalid_iri, skolem_node};
use crate::plan::sparql::program::Slot;
use crate::sources::rdf::{Id, LocalDataset, MergedGraph, Triple, UNBOUND};

/// The triples that are in their graphs only as possibly true, each with the atom that says whether it is.
pub type Undecided = IndexMap<Quad, Atom, FxBuildHasher>;

/// The triples that the last round added.
type News = FxHashMap<GraphId, MergedGraph>;

/// Values for a rule's variables to start from.
type Seed = [Option<(Slot, Id)>; 3];

pub struct Fixpoint<'a> {
    pub world: World,
    /// What the undecided triples depend on.
    pub program: Program,
    pub undecided: Undecided,
    environment: Environment<'a>,
    /// For each rule that made one, by its place, the first text that is no IRI.
    invalid_iris: RefCell<FxHashMap<String, String>>,
}

impl<'a> Fixpoint<'a> {
    pub fn run(mut world: World, environment: Environment<'a>) -> Result<Self> {
        for graph in &world.entailed {
            rdfs::close(&mut world.graphs[*graph], world.vocabulary, &world.terms);
        }
        let strata = order::strata(&world)?;
        let (rules, built_in) = (std::mem::take(&mut world.rules), std::mem::take(&mut world.built_in_rules));
        let (program, undecided, invalid_iris) = Default::default();
        let mut fixpoint = Self { world, program, undecided, environment, invalid_iris };
        for stratum in strata {
            let own = stratum.rules.iter().map(|rule| &rules[*rule]).collect_vec();
            let is_conditional = stratum.has_recursive_negation || !fixpoint.undecided.is_empty();
            fixpoint.saturate(&own, &built_in, is_conditional)?;
            if is_conditional {
                fixpoint.ground(&own, &built_in)?;
                fixpoint.settle()?;
            }
        }
        for (place, text) in fixpoint.invalid_iris.take() {
            environment.run.warnings.add(format!("{place}: triples with an invalid IRI were left out, such as {text}"));
        }
        (fixpoint.world.rules, fixpoint.world.built_in_rules) = (rules, built_in);
        Ok(fixpoint)
    }

    /// Takes the triples that are undefined in the well-founded model out of a view's graphs.
    pub fn take_undefined(&mut self, view: &View) -> Vec<(Quad, Atom)> {
        let mut undefined = self.undecided.iter().map(|(quad, atom)| (*quad, *atom)).collect_vec();
        undefined.retain(|((graph, _), _)| view.graphs().contains(graph));
        self.remove(undefined.iter().map(|(quad, _)| *quad));
        undefined
    }

    /// Adds all that the rules derive. If that `is_conditional`, it is all that they might, and it is left undecided.
    fn saturate(&mut self, own: &[&Rule], built_in: &[Rule], is_conditional: bool) -> Result<()> {
        let mut work = own.iter().map(|rule| (*rule, vec![Seed::default()])).collect_vec();
        while !work.is_empty() {
            let mut derived = FxHashMap::<GraphId, Vec<Triple>>::default();
            for (rule, seeds) in work {
                let triples = self.apply(rule, &seeds, is_conditional.then(Program::default).as_mut())?;
                derived.entry(rule.target).or_default().extend(triples.into_iter().map(|(triple, _)| triple));
            }
            let mut news = News::default();
            for (graph, triples) in derived {
                let new = self.world.graphs[graph].extend(triples);
                if is_conditional {
                    self.undecided.extend(new.triples().map(|triple| ((graph, triple), self.program.new_atom())));
                }
                news.insert(graph, new);
            }
            work = own.iter().copied().chain(built_in).map(|rule| (rule, seeds(rule, &news, &self.world))).collect();
            work.retain(|(_, seeds)| !seeds.is_empty());
        }
        Ok(())
    }

    /// Writes down every way in which the rules derive an undecided triple.
    fn ground(&mut self, own: &[&Rule], built_in: &[Rule]) -> Result<()> {
        own.iter().try_for_each(|rule| self.check_transparent(rule))?;
        let undecided = self.undecided.keys().copied().into_group_map();
        let news: News = undecided.into_iter().map(|(graph, triples)| (graph, triples.into())).collect();
        let own = own.iter().map(|rule| (*rule, vec![Seed::default()]));
        let built_in = built_in.iter().map(|rule| (rule, seeds(rule, &news, &self.world))).collect_vec();
        let mut program = std::mem::take(&mut self.program);
        for (rule, seeds) in own.chain(built_in) {
            for (triple, body) in self.apply(rule, &seeds, Some(&mut program))? {
                program.rules.extend(self.undecided.get(&(rule.target, triple)).map(|head| (*head, body)));
            }
        }
        self.program = program;
        Ok(())
    }

    fn check_transparent(&self, rule: &Rule) -> Result<()> {
        let mut opaque = rule.reads.iter().filter(|read| read.is_opaque);
        if !opaque.any(|read| self.undecided.keys().any(|quad| read.may_match(quad))) {
            return Ok(());
        }
        let message = "a path, a LIMIT or an aggregate reads triples that rest on recursion through negation";
        let help = "ask for it in the outermost query, or spell out a path as a recursive rule";
        Err(rule.locate(error!(Code::Rules, "{message}").with_help(help)))
    }

    /// Decides what the well-founded model decides.
    fn settle(&mut self) -> Result<()> {
        let values = self.program.simplify(&self.environment.run.cancellation)?;
        let refuted = self.undecided.iter().filter(|(_, atom)| values[**atom] == Some(false));
        self.remove(refuted.map(|(quad, _)| *quad).collect_vec());
        self.undecided.retain(|_, atom| values[*atom].is_none());
        Ok(())
    }

    fn remove(&mut self, quads: impl IntoIterator<Item = Quad>) {
        for (graph, triples) in quads.into_iter().into_group_map() {
            let (graph, removed) = (&mut self.world.graphs[graph], FxHashSet::from_iter(triples));
            *graph = graph.triples().filter(|triple| !removed.contains(triple)).collect_vec().into();
        }
    }

    /// The triples that a rule makes. Given a program for auxiliary atoms, each has the conditions it rests on.
    fn apply(
        &mut self,
        rule: &Rule,
        seeds: &[Seed],
        program: Option<&mut Program>,
    ) -> Result<Vec<(Triple, Vec<Literal>)>> {
        let session = Session::new(&rule.program, &Arc::new(self.world.dataset(&rule.view)))?;
        let machine = Machine::new(&session, self.environment, &[]);
        let notes = program.map(|program| Notes { program: RefCell::new(program), conditions: RefCell::default() });
        let (root, mut made) = (&rule.program.root, IndexSet::<_, FxBuildHasher>::default());
        let (known, mut has_invalid_iri) = (&self.world.graphs[rule.target], false);
        let mut make = |solution: &[Id]| {
            let column = |column: usize| session.term(solution[column]);
            if let Some(text) = invalid_iri(&rule.plan, column).filter(|_| !has_invalid_iri) {
                has_invalid_iri = true;
                self.invalid_iris.borrow_mut().entry(rule.place()).or_insert(text.to_string());
            }
            for head in &rule.head {
                let triple = instantiate(head, solution, rule, &session)?;
                let is_settled =
                    || known.matching(triple).count() > 0 && !self.undecided.contains_key(&(rule.target, triple));
                if is_valid(triple, &session) && !is_settled() {
                    made.insert((
                        triple,
                        notes.as_ref().map(|notes| notes.conditions.borrow().clone()).unwrap_or_default(),
                    ));
                }
            }
            Ok(())
        };
        let grounder = notes.as_ref().filter(|_| rule.is_plain()).map(|notes| Grounder {
            machine,
            graph: rule.view.default,
            view: &rule.view,
            undecided: &self.undecided,
            notes,
        });
        for seed in seeds {
            let outcome = bind(seed.iter().flatten().copied(), &mut machine.first_row(), |row| match &grounder {
                Some(grounder) => grounder
                    .run(&root.body, row, &mut |row| make(&root.columns.iter().map(|slot| row[*slot]).collect_vec())),
                None => machine.select(root, row, &mut make),
            });
            if let Err(Stop::Failed(error)) = outcome {
                return Err(rule.locate(error));
            }
        }
        adopt(made.into_iter().collect(), session, &mut self.world.terms)
    }
}

/// Where to start from so as to find every solution that uses a new triple.
fn seeds(rule: &Rule, news: &News, world: &World) -> Vec<Seed> {
    let seed = |slots: [Option<Slot>; 3], triple: Triple| {
        [0, 1, 2].map(|place| slots[place].map(|slot| (slot, triple[place])))
    };
    let mut seeds = IndexSet::<Seed, FxBuildHasher>::default();
    for read in &rule.reads {
        let graphs = read.graphs.iter().filter_map(|graph| news.get(graph));
        for triple in graphs.flat_map(|graph| graph.matching(read.pattern).triples()) {
            match &read.neighbour {
                Some(Neighbour { pattern, shared, seeds: slots }) => {
                    let pattern = [0, 1, 2].map(|place| shared[place].map_or(pattern[place], |other| triple[other]));
                    let matches = read.graphs.iter().flat_map(|graph| world.graphs[*graph].matching(pattern).triples());
                    seeds.extend(matches.map(|found| seed(*slots, found)));
                }
                None if read.seeds == [None; 3] => return vec![Seed::default()],
                None => drop(seeds.insert(seed(read.seeds, triple))),
            }
        }
    }
    seeds.into_iter().collect()
}

fn instantiate(head: &[HeadTerm; 3], solution: &[Id], rule: &Rule, session: &Session) -> Result<Triple> {
    let id = |term: &HeadTerm| match term {
        HeadTerm::Column(column) => Ok(solution[*column]),
        HeadTerm::Blank(node) => {
            let solution = solution.iter().map(|id| session.term(*id)).collect_vec();
            session.id(skolem_node(&rule.plan, node, &solution).as_ref().into())
        }
        HeadTerm::Constant(_) | HeadTerm::Unbound => Ok(term.constant()),
    };
    Ok([id(&head[0])?, id(&head[1])?, id(&head[2])?])
}

fn is_valid([subject, predicate, object]: Triple, session: &Session) -> bool {
    object != UNBOUND
        && session.value(subject).is_some_and(|subject| !subject.is_literal())
        && session
            .value(predicate)
            .is_some_and(|predicate| predicate.as_term().is_some_and(|term| term.is_named_node()))
}

/// Moves the terms that a session has computed for some triples into the dictionary.
fn adopt<T>(mut made: Vec<(Triple, T)>, session: Session, terms: &mut LocalDataset) -> Result<Vec<(Triple, T)>> {
    let known = terms.ids();
    let computed = made.iter_mut().flat_map(|(triple, _)| triple).filter(|id| !known.contains(id));
    let computed: Vec<(Term, &mut Id)> = computed.filter_map(|id| Some((session.term(*id)?, id))).collect();
    // While the session shares the dictionary, adding to it would copy it.
    drop(session);
    for (term, id) in computed {
        *id = terms.intern(term.as_ref())?;
    }
    Ok(made)
}
