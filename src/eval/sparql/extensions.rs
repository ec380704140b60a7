//! SPARQL++'s expressions: aggregates over sets, ASK of another dataset, and XPath's functions.

use indexmap::IndexSet;
use rustc_hash::FxBuildHasher;

use super::machine::{Ids, Machine, NOTHING, Row, Session, Stop};
use super::value::{ExpressionTerm, SortKey};
use crate::error::Result;
use crate::model::atomic::{Arithmetic, Atomic, Timezone, arithmetic};
use crate::model::{Item, Sequence, term};
use crate::plan::Callee;
use crate::plan::sparql::DatasetClause;
use crate::plan::sparql::program::{Operator, SetFunction, Slot};
use crate::sources::Sources;
use crate::sources::rdf::{Dataset, DatasetPart, DatasetSource, Id, Reference, UNBOUND};

impl<'a> Machine<'a> {
    /// A tuple whose first variable is unbound does not count.
    pub fn set_aggregate(
        &self,
        function: SetFunction,
        tuple: &[Slot],
        pattern: &[Operator],
        row: &[Id],
    ) -> Result<Option<ExpressionTerm<'a>>> {
        let mut tuples = IndexSet::<Ids, FxBuildHasher>::default();
        let outcome = self.run(pattern, &mut Row::from_slice(row), &mut |row| {
            tuples.insert(tuple.iter().map(|slot| row[*slot]).collect());
            Ok(())
        });
        if let Err(Stop::Failed(error)) = outcome {
            return Err(error);
        }
        let values: Vec<_> = tuples.iter().filter_map(|tuple| self.session.value(*tuple.first()?)).collect();
        let apply = |operator, a: &Atomic, b: &Atomic| arithmetic(operator, a, b, Timezone::UTC).ok();
        let fold = |operator, start: i64| {
            values.iter().try_fold(Atomic::from(start), |total, value| apply(operator, &total, &value.number()?))
        };
        let key = |value: &&ExpressionTerm<'a>| SortKey::new(Some((*value).clone()));
        Ok(match function {
            SetFunction::Count => Some(ExpressionTerm::Computed(values.len().into())),
            SetFunction::Min => values.iter().min_by_key(key).cloned(),
            SetFunction::Max => values.iter().max_by_key(key).cloned(),
            SetFunction::Times => fold(Arithmetic::Multiply, 1).map(ExpressionTerm::Computed),
            SetFunction::Avg if !values.is_empty() => {
                let sum = fold(Arithmetic::Add, 0);
                sum.and_then(|sum| apply(Arithmetic::Divide, &sum, &values.len().into())).map(ExpressionTerm::Computed)
            }
            SetFunction::Sum | SetFunction::Avg => fold(Arithmetic::Add, 0).map(ExpressionTerm::Computed),
        })
    }

    pub fn ask_elsewhere(&self, dataset: &[DatasetClause<String>], pattern: &[Operator], row: &[Id]) -> Result<bool> {
        let location = self.session.program.location.as_deref();
        let parts: Vec<_> = dataset
            .iter()
            .map(|part| DatasetPart {
                named: part.is_named,
                source: DatasetSource::Iri(Reference { iri: &part.source, relative: part.relative.as_deref() }),
            })
            .collect();
        let Dataset::Local(dataset) = self.environment.sources.dataset(self.environment.resolver, location, &parts)?
        else {
            return Ok(false);
        };
        let session = Session::new(&self.session.program, &dataset)?;
        let renumber = |id: &Id| match self.session.term(*id) {
            Some(term) => session.id(term.as_ref()),
            None => Ok(if *id == NOTHING { NOTHING } else { UNBOUND }),
        };
        let row = row.iter().map(renumber).collect::<Result<Row>>()?;
        Machine::new(&session, self.environment, &[]).any(pattern, &row, |_| true)
    }

    /// An error, or a result that is not one item, is a type error.
    pub fn xpath_call<'e>(&self, callee: &Callee, arguments: &[ExpressionTerm]) -> Option<ExpressionTerm<'e>> {
        let sources =
            self.session.xpath_sources.get_or_init(|| Box::new(Sources::new(self.environment.resolver.clone())));
        let mut arguments: Vec<Sequence> =
            arguments.iter().map(|value| Item::from(value.clone().into_term()).into()).collect();
        let result = crate::eval::call_alone(callee, &mut arguments, sources).ok()?;
        term::from_item(result.as_single()?).ok().map(ExpressionTerm::Owned)
    }
}
