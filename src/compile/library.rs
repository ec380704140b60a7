//! Reads the signatures of the built-in functions, each when it is first called for.

use std::sync::{Arc, LazyLock};

use super::Compiler;
use super::prolog::predeclared;
use super::types::cast_target;
use crate::error::Result;
use crate::functions::{self, Builtin, Effects};
use crate::model::types::{SequenceType, Signature};
use crate::model::{QName, StaticContext, namespace};
use crate::plan::{BuiltinFunction, Callee, Cast, Implied, Intrinsic};
use crate::syntax::xquery::parse_sequence_type;

const PREFIXES: [(&str, &str); 6] = [
    ("fn", namespace::FN),
    ("math", namespace::MATH),
    ("map", namespace::MAP),
    ("array", namespace::ARRAY),
    ("xsparql", namespace::XSPARQL),
    ("_xsparql", namespace::XSPARQL_INTERNAL),
];

/// No call is written with more, and a function item with more would only use up memory.
const MOST_ARGUMENTS: usize = 1 << 20;

/// A signature, cut into its parts.
struct Outline {
    parameters: Vec<&'static str>,
    required: usize,
    repeats: bool,
    result: &'static str,
}

impl Outline {
    fn of(builtin: &Builtin) -> Self {
        let (_, rest) = builtin.signature.split_once('(').unwrap_or_default();
        let mut outline = Self { parameters: Vec::new(), required: usize::MAX, repeats: false, result: "" };
        let (mut depth, mut start) = (0, 0);
        for (at, character) in rest.char_indices() {
            match character {
                '(' => depth += 1,
                ')' if depth > 0 => depth -= 1,
                ',' | '[' | ']' | ')' if depth == 0 => {
                    match rest[start..at].trim() {
                        "" => {}
                        "..." => outline.repeats = true,
                        parameter => outline.parameters.push(parameter),
                    }
                    start = at + 1;
                    if character == '[' || character == ')' {
                        outline.required = outline.required.min(outline.parameters.len());
                    }
                    if character == ')' {
                        outline.result = rest[start..].trim_start_matches(" as ");
                        break;
                    }
                }
                _ => {}
            }
        }
        outline
    }

    fn accepts(&self, arity: usize) -> bool {
        arity >= self.required && arity <= if self.repeats { MOST_ARGUMENTS } else { self.parameters.len() }
    }
}

fn written_name(builtin: &Builtin) -> &'static str {
    builtin.signature.split_once('(').unwrap_or_default().0
}

fn prefix_of(name: &QName) -> Option<&'static str> {
    PREFIXES.iter().find(|(_, namespace)| name.namespace() == *namespace).map(|&(prefix, _)| prefix)
}

fn named(name: &QName) -> impl Iterator<Item = &'static Builtin> {
    let start = prefix_of(name).map(|prefix| format!("{prefix}:{}(", name.local()));
    functions::all().filter(move |builtin| start.as_ref().is_some_and(|start| builtin.signature.starts_with(start)))
}

/// The built-in or constructor function of that name and arity.
pub fn find(name: &QName, arity: usize, statics: &Arc<StaticContext>) -> Result<Option<Callee>> {
    if let Some((target, is_list)) = cast_target(name).filter(|_| arity == 1) {
        return Ok(Some(Callee::Cast(Cast { target, is_list, allows_empty: true, statics: Arc::clone(statics) })));
    }
    let found = named(name).map(|builtin| (builtin, Outline::of(builtin))).find(|(_, outline)| outline.accepts(arity));
    let Some((builtin, outline)) = found else { return Ok(None) };
    let name = QName::new(prefix_of(name).unwrap_or_default(), name.namespace().clone(), name.local().clone());
    Ok(Some(Callee::Builtin(Arc::new(resolve(name, builtin, &outline, arity)?), Arc::clone(statics))))
}

fn resolve(name: QName, builtin: &Builtin, outline: &Outline, arity: usize) -> Result<BuiltinFunction> {
    let without_default = |parameter: &'static str| parameter.split_once(" := ").map_or(parameter, |(typed, _)| typed);
    let (mut parameters, mut takes_text) = (Vec::new(), Vec::new());
    for typed in outline.parameters.iter().copied().map(without_default).take(arity) {
        let occurrence = typed.strip_prefix("text").filter(|rest| rest.len() <= 1);
        takes_text.push(occurrence.is_some());
        parameters.push(read_type(&occurrence.map_or(typed.to_owned(), |mark| format!("xs:anyAtomicType{mark}")))?);
    }
    if let (Some(last), Some(&is_text)) = (parameters.last().cloned(), takes_text.last()) {
        parameters.resize(arity, last);
        takes_text.resize(arity, is_text);
    }
    let implied = match outline.parameters.get(arity).and_then(|parameter| parameter.split_once(" := ")) {
        Some((typed, ".")) if !typed.starts_with("text") => Some(Implied::ContextItem(read_type(typed)?)),
        Some(_) => Some(Implied::ContextString),
        None => None,
    };
    let signature = Arc::new(Signature { parameters, result: read_type(outline.result)? });
    let effects = if implied.is_some() { builtin.effects | Effects::USES_FOCUS } else { builtin.effects };
    Ok(BuiltinFunction {
        intrinsic: Intrinsic::named(&name),
        name,
        signature,
        takes_text,
        implied,
        effects,
        run: builtin.run,
    })
}

fn read_type(text: &str) -> Result<SequenceType> {
    static STATICS: LazyLock<Arc<StaticContext>> =
        LazyLock::new(|| Arc::new(StaticContext { namespaces: predeclared(), ..StaticContext::default() }));
    let mut compiler = Compiler::default();
    compiler.settings.statics = Arc::clone(&STATICS);
    compiler.sequence_type(&parse_sequence_type(text)?)
}

/// The signatures under a name, to show when a call has the wrong number of arguments.
pub fn signatures(name: &QName) -> impl Iterator<Item = &'static str> {
    named(name).map(|builtin| builtin.signature)
}

/// Every function's name, with its usual prefix.
pub fn names() -> impl Iterator<Item = &'static str> {
    functions::all().map(written_name)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_signature_can_be_read_at_every_arity() {
        for builtin in functions::all() {
            let outline = Outline::of(builtin);
            let (prefix, local) = written_name(builtin).split_once(':').unwrap();
            let namespace = PREFIXES.iter().find(|(known, _)| *known == prefix).unwrap().1;
            for arity in outline.required..=outline.parameters.len() {
                match find(&QName::new("", namespace, local), arity, &Arc::default()) {
                    Ok(Some(Callee::Builtin(function, _))) => assert_eq!(function.signature.parameters.len(), arity),
                    other => panic!("{}: {other:?}", builtin.signature),
                }
            }
        }
    }
}
