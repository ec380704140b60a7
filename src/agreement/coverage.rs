//! What the generated scripts have exercised, so that the test fails when the generator falls behind the language.

use std::collections::BTreeMap;

use strum::VariantNames;

use crate::plan::{Clause, ExprKind, Gives, Program, Step};

/// What `explain` says of each rewrite.
const MECHANISMS: &[&str] = &[
    "records, on all threads",
    "cannot stream",
    "an index on",
    "hoisted",
    "join: index probes",
    "hash index",
    "keeps of",
    "streams its rows",
    "a pass of its own",
];

/// Those that come up less often.
const RARE_MECHANISMS: &[&str] =
    &["> and <", "only the keys and the aggregates", "json-doc('nested.json')?data?rows?*\n    - streams"];

/// Words that a plan does not show, of constructs that have misled the optimiser.
const WORDS: &[&str] =
    &[" is ", " << ", " except ", "generate-id", "function-lookup", "#1", "(?)", "urn:pipe:", "{ construct", "UUID"];

type Shape = fn(&ExprKind) -> bool;

/// The rewrites that `explain` does not show.
const SHAPES: &[(&str, Shape)] = &[
    ("a join with `at`", |kind| matches!(kind, ExprKind::Candidates(join) if join.gives == Gives::Positions)),
    ("a join on `at`", |kind| matches!(kind, ExprKind::Candidates(join) if join.gives == Gives::PositionsByPosition)),
    ("conditions in the memo of a step", |kind| {
        let has_conditions = |step: &Step| step.memo.as_ref().is_some_and(|memo| memo.conditions > 0);
        matches!(kind, ExprKind::Path(_, steps) if steps.iter().any(has_conditions))
    }),
    (
        "a filter that ends early",
        |kind| matches!(kind, ExprKind::Filter(items, position) if position.ends_search && matches!(*items.kind, ExprKind::Filter(..))),
    ),
];

/// How many scripts that gave a result had each feature.
#[derive(Default)]
pub struct Coverage(BTreeMap<String, u64>);

impl Coverage {
    pub fn add(&mut self, text: &str, plans: [&Program; 2], explanation: &str) {
        let mut features: Vec<String> = Vec::new();
        for plan in plans {
            plan.descend(&mut |expression| {
                features.push(format!("expression {}", ExprKind::as_ref(&expression.kind)));
                if let ExprKind::Flwor(flwor) = &*expression.kind {
                    features.extend(flwor.clauses.iter().map(|clause| format!("clause {}", clause.as_ref())));
                }
                let shapes = SHAPES.iter().filter(|(_, has_shape)| has_shape(&expression.kind));
                features.extend(shapes.map(|(name, _)| name.to_string()));
            });
        }
        features.extend(
            MECHANISMS
                .iter()
                .chain(RARE_MECHANISMS)
                .filter(|words| explanation.contains(*words))
                .map(ToString::to_string),
        );
        features.extend(WORDS.iter().filter(|word| text.contains(*word)).map(ToString::to_string));
        features.sort();
        features.dedup();
        for feature in features {
            *self.0.entry(feature).or_default() += 1;
        }
    }

    /// The constructs that never came up, and the rewrites that came up in no more than one script of a hundred.
    pub fn gaps(&self, scripts: u64) -> Vec<String> {
        let count = |feature: &str| self.0.get(feature).copied().unwrap_or(0);
        let expressions = ExprKind::VARIANTS.iter().map(|name| format!("expression {name}"));
        let clauses = Clause::VARIANTS.iter().map(|name| format!("clause {name}"));
        let constructs = expressions.chain(clauses).chain(
            WORDS.iter().chain(RARE_MECHANISMS).chain(SHAPES.iter().map(|(name, _)| name)).map(ToString::to_string),
        );
        let rare = MECHANISMS
            .iter()
            .filter(|words| count(words) * 100 <= scripts)
            .map(|words| format!("{words}: {}", count(words)));
        constructs.filter(|construct| count(construct) == 0).chain(rare).collect()
    }
}
