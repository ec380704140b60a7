//! The ρdf⁻ fragment of RDFS. Its rules are run like any others on derived triples, but the data as it was loaded is
//! closed in one sweep.

use indexmap::IndexSet;
use itertools::Itertools;
use oxrdf::vocab::{rdf, rdfs};
use rustc_hash::{FxBuildHasher, FxHashMap};

use crate::error::Result;
use crate::sources::rdf::{Id, LocalDataset, MergedGraph, Triple, UNBOUND};

/// The last two are for a superproperty that is a blank node, and so cannot be a predicate.
pub const RULES: [&str; 8] = [
    "CONSTRUCT { ?a rdfs:subPropertyOf ?c } { ?a rdfs:subPropertyOf ?b . ?b rdfs:subPropertyOf ?c }",
    "CONSTRUCT { ?a rdfs:subClassOf ?c } { ?a rdfs:subClassOf ?b . ?b rdfs:subClassOf ?c }",
    "CONSTRUCT { ?x ?b ?y } { ?a rdfs:subPropertyOf ?b . ?x ?a ?y }",
    "CONSTRUCT { ?x a ?b } { ?a rdfs:subClassOf ?b . ?x a ?a }",
    "CONSTRUCT { ?x a ?b } { ?a rdfs:domain ?b . ?x ?a ?y }",
    "CONSTRUCT { ?y a ?b } { ?a rdfs:range ?b . ?x ?a ?y }",
    "CONSTRUCT { ?x a ?b } { ?a rdfs:domain ?b . ?c rdfs:subPropertyOf ?a . ?x ?c ?y }",
    "CONSTRUCT { ?y a ?b } { ?a rdfs:range ?b . ?c rdfs:subPropertyOf ?a . ?x ?c ?y }",
];

#[derive(Clone, Copy)]
pub struct Vocabulary {
    pub is_a: Id,
    pub sub_class: Id,
    pub sub_property: Id,
    pub domain: Id,
    pub range: Id,
}

impl Vocabulary {
    pub fn new(terms: &mut LocalDataset) -> Result<Self> {
        Ok(Self {
            is_a: terms.intern(rdf::TYPE.into())?,
            sub_class: terms.intern(rdfs::SUB_CLASS_OF.into())?,
            sub_property: terms.intern(rdfs::SUB_PROPERTY_OF.into())?,
            domain: terms.intern(rdfs::DOMAIN.into())?,
            range: terms.intern(rdfs::RANGE.into())?,
        })
    }

    pub fn schema(&self) -> [Id; 4] {
        [self.sub_class, self.sub_property, self.domain, self.range]
    }

    pub fn is_schema(&self, predicate: Id) -> bool {
        self.schema().contains(&predicate)
    }

    pub fn contains(&self, term: Id) -> bool {
        term == self.is_a || self.is_schema(term)
    }
}

/// The objects of one predicate, by subject.
#[derive(Default)]
struct Relation(FxHashMap<Id, Vec<Id>>);

impl Relation {
    fn of(&self, subject: Id) -> &[Id] {
        self.0.get(&subject).map_or(&[], Vec::as_slice)
    }

    fn transitive(&self) -> Self {
        let closed = self.0.iter().map(|(subject, direct)| {
            let mut reached: IndexSet<Id, FxBuildHasher> = direct.iter().copied().collect();
            let mut followed = 0;
            while let Some(next) = reached.get_index(followed) {
                reached.extend(self.of(*next));
                followed += 1;
            }
            (*subject, reached.into_iter().collect())
        });
        Self(closed.collect())
    }

    fn triples(&self, predicate: Id) -> impl Iterator<Item = Triple> {
        self.0
            .iter()
            .flat_map(move |(subject, objects)| objects.iter().map(move |object| [*subject, predicate, *object]))
    }
}

pub fn close(graph: &mut MergedGraph, vocabulary: Vocabulary, terms: &LocalDataset) {
    let size = |graph: &MergedGraph| graph.matching([UNBOUND; 3]).count();
    loop {
        // One sweep is all it takes, unless the schema describes the vocabulary itself.
        let is_reflective = graph.triples().any(|[subject, predicate, object]| {
            vocabulary.is_schema(predicate) && (vocabulary.contains(subject) || vocabulary.contains(object))
        });
        let before = size(graph);
        *graph = sweep(graph, vocabulary, terms).into();
        if !is_reflective || size(graph) == before {
            return;
        }
    }
}

/// The triples, and what follows from them by the schema as it stands.
fn sweep(graph: &MergedGraph, vocabulary: Vocabulary, terms: &LocalDataset) -> Vec<Triple> {
    let Vocabulary { is_a, sub_class, sub_property, domain, range } = vocabulary;
    let relation = |wanted: Id| {
        let mut relation = Relation::default();
        for [subject, _, object] in graph.triples().filter(|triple| triple[1] == wanted) {
            relation.0.entry(subject).or_default().push(object);
        }
        relation
    };
    let (superclasses, superproperties) = (relation(sub_class).transitive(), relation(sub_property).transitive());
    let (domains, ranges) = (relation(domain), relation(range));
    let is_iri = |id: &Id| terms.term(*id).is_some_and(|term| term.is_named_node());

    let mut triples = superclasses.triples(sub_class).chain(superproperties.triples(sub_property)).collect_vec();
    let mut memberships = Vec::new();
    for [subject, predicate, object] in graph.triples() {
        let can_be_subject = terms.term(object).is_some_and(|term| !term.is_literal());
        for property in [&predicate].into_iter().chain(superproperties.of(predicate)) {
            match *property == is_a {
                true => memberships.push((subject, object)),
                false => triples.extend(is_iri(property).then_some([subject, *property, object])),
            }
            memberships.extend(domains.of(*property).iter().map(|class| (subject, *class)));
            memberships.extend(ranges.of(*property).iter().filter(|_| can_be_subject).map(|class| (object, *class)));
        }
    }
    memberships.sort_unstable();
    let mut last_member = vec![UNBOUND; terms.ids().end as usize];
    for (member, class) in memberships {
        // A class that the member has already came with all its superclasses.
        if last_member[class as usize] != member {
            for class in [&class].into_iter().chain(superclasses.of(class)) {
                if std::mem::replace(&mut last_member[*class as usize], member) != member {
                    triples.push([member, is_a, *class]);
                }
            }
        }
    }
    triples
}
