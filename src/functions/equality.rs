//! Deep equality (section 14.2.3).

use crate::error::{Code, Result, bail};
use crate::model::atomic::Comparer;
use crate::model::{Item, Node, NodeKind, Sequence, with_stack};

pub fn deep_equal(a: &Sequence, b: &Sequence, comparer: Comparer<'_>) -> Result<bool> {
    Ok(a.len() == b.len() && all(a.iter().zip(b).map(|(a, b)| items_equal(&a, &b, comparer)))?)
}

fn all(mut outcomes: impl Iterator<Item = Result<bool>>) -> Result<bool> {
    outcomes.find(|outcome| !matches!(outcome, Ok(true))).unwrap_or(Ok(true))
}

fn items_equal(a: &Item, b: &Item, comparer: Comparer<'_>) -> Result<bool> {
    let nested = |a: &Sequence, b: &Sequence| with_stack(|| deep_equal(a, b, comparer));
    Ok(match (a, b) {
        (Item::Function(_), _) | (_, Item::Function(_)) => bail!(Code::FOTY0015, "functions cannot be compared"),
        (Item::Atomic(a), Item::Atomic(b)) => comparer.same(a, b),
        (Item::Node(a), Item::Node(b)) => nodes_equal(a, b, comparer),
        (Item::Term(a), Item::Term(b)) => a == b,
        (Item::Quad(a), Item::Quad(b)) => a == b,
        (Item::Term(_), Item::Atomic(_)) | (Item::Atomic(_), Item::Term(_)) => {
            comparer.same(&a.typed_value()?, &b.typed_value()?)
        }
        (Item::Map(a), Item::Map(b)) => {
            a.len() == b.len() && all(a.iter().map(|(key, a)| b.get(&key).map_or(Ok(false), |b| nested(&a, &b))))?
        }
        (Item::Array(a), Item::Array(b)) => {
            let (a, b) = (a.members(), b.members());
            a.len() == b.len() && all(a.iter().zip(b).map(|(a, b)| nested(a, b)))?
        }
        _ => false,
    })
}

fn nodes_equal(a: &Node, b: &Node, comparer: Comparer<'_>) -> bool {
    fn content(node: &Node) -> impl Iterator<Item = Node> {
        node.children().filter(|child| matches!(child.kind(), NodeKind::Element | NodeKind::Text))
    }
    if a.kind() != b.kind() || a.name() != b.name() {
        return false;
    }
    match a.kind() {
        NodeKind::Document | NodeKind::Element => {
            a.attributes().count() == b.attributes().count()
                && a.attributes().all(|a| b.attributes().any(|b| nodes_equal(&a, &b, comparer)))
                && content(a).count() == content(b).count()
                && with_stack(|| content(a).zip(content(b)).all(|(a, b)| nodes_equal(&a, &b, comparer)))
        }
        NodeKind::Namespace => a.string_value() == b.string_value(),
        _ => comparer.collation.compare(a.string_value(), b.string_value()).is_eq(),
    }
}
