//! Turns the items of an expression into the values of a term, valid or not.

use std::borrow::Cow;

use oxilangtag::LanguageTag;
use oxrdf::Term;
use oxrdf::vocab::{rdf, xsd};
use smallvec::SmallVec;

use super::numbers::respelt_double;
use super::values::{TermValue, Terms, Violation};
use super::{OnInvalid, iri};
use crate::error::{Code, Result, Span, bail, error};
use crate::eval::Evaluator;
use crate::model::atomic::{is_valid_lexical, trim_space};
use crate::model::name::is_ncname;
use crate::model::{Atomic, AtomicType, Item, NodeKind, Sequence, StaticContext, term, uri};
use crate::plan::{Expr, ExprKind, Language, Namespace, Template, TermId, TermPlan};
use crate::serialize::{self, Parameters};

/// From these on, two whole numbers may have the same floating-point value.
const LEAST_ROUNDED_DOUBLE: f64 = (1_u64 << f64::MANTISSA_DIGITS) as f64;
const LEAST_ROUNDED_FLOAT: f32 = (1_u32 << f32::MANTISSA_DIGITS) as f32;

const ROUNDED_IDENTIFIER: &str = "a floating-point number is too large here to have kept all its digits, so different \
    records may get the same term; `xsparql:json-doc` and `xsparql:json-lines` read numbers exactly";

impl Evaluator<'_> {
    #[inline]
    pub(super) fn evaluate_term(&mut self, template: &Template, id: TermId, terms: &mut Terms) -> Result<()> {
        terms.begin(id);
        match self.term_at_hand(template, &template.terms[id].0, terms) {
            Some(value) => terms.add(id, value, 0),
            None => self.evaluate_any_term(template, id, terms)?,
        }
        Ok(())
    }

    /// Whether a literal whose text is not of its datatype is invalid.
    #[inline]
    pub(super) fn checks_forms(&self) -> bool {
        self.run.inputs.on_invalid != OnInvalid::Keep
    }

    #[inline(never)]
    fn evaluate_any_term(&mut self, template: &Template, id: TermId, terms: &mut Terms) -> Result<()> {
        let (statics, checks_forms) = (&*template.statics, self.checks_forms());
        let (plan, span) = (&template.terms[id].0, template.terms[id].1);
        match plan {
            // The value of a mapping's term is at hand, if it has one.
            TermPlan::Constant(_) | TermPlan::Row(_) => Ok(()),
            TermPlan::Fresh => {
                let label = terms.write(|text| self.push_fresh_label(text));
                terms.add(id, TermValue::Blank(label), 0);
                Ok(())
            }
            TermPlan::Value(operand) => {
                each(terms, id, self.items(operand)?, |terms, item| terms.natural(item, checks_forms).map(Some))
            }
            TermPlan::Iri(operand) => {
                each(terms, id, self.items(operand)?, |terms, item| Ok(terms.resolved(&item.string_value()?, statics)))
            }
            TermPlan::Datatype(operand) => each(terms, id, self.items(operand)?, |terms, item| {
                let written = item.string_value()?;
                // A script may declare a prefix such as `http`, which must not change an IRI.
                if !matches!(item, Item::Term(value) if value.is_named_node())
                    && let Some((prefix, local)) = written.split_once(':')
                    && !local.starts_with("//")
                    && let Some(namespace) = statics.term_namespace(prefix)
                {
                    return Ok(terms.prefixed(namespace, local));
                }
                Ok(terms.resolved(&written, statics))
            }),
            TermPlan::Prefixed(Namespace::Sound(namespace), local) => {
                each(terms, id, self.items(local)?, |terms, item| {
                    let local = self.identifier(item, span)?;
                    Ok(terms.in_sound_namespace(namespace, &local))
                })
            }
            TermPlan::Prefixed(Namespace::Fixed(namespace), local) => {
                each(terms, id, self.items(local)?, |terms, item| {
                    Ok(terms.prefixed(namespace, &self.identifier(item, span)?))
                })
            }
            TermPlan::Prefixed(Namespace::Computed(prefixes), local) => {
                let (prefixes, locals) = (self.items(prefixes)?, self.items(local)?);
                prefixes.try_each(|prefix| {
                    let prefix = prefix.string_value()?;
                    let is_prefix = prefix.is_empty() || is_ncname(&prefix);
                    let declared = if is_prefix { statics.term_namespace(&prefix) } else { None };
                    let namespace = declared.unwrap_or(&prefix);
                    each(terms, id, locals.clone(), |terms, item| {
                        Ok(terms.prefixed(namespace, &self.identifier(item, span)?))
                    })
                })
            }
            TermPlan::Keyed(name, key) => each(terms, id, self.items(key)?, |terms, item| {
                let text = self.identifier(item, span)?;
                if text.is_empty() && !matches!(*key.kind, ExprKind::Constant(_)) {
                    self.warn_once_at(span, term::EMPTY_KEY);
                }
                Ok(Some(TermValue::Blank(terms.write(|label| term::push_keyed_label(label, name, &text)))))
            }),
            TermPlan::Tagged { text, language } => self.tagged(terms, id, text, language),
            TermPlan::Typed { text, datatype } => {
                let items = self.items(text)?;
                if let Some(kind) = template.constant(*datatype).and_then(|known| known.datatype) {
                    return each(terms, id, items, |terms, item| terms.of_xsd_type(item, kind, checks_forms).map(Some));
                }
                let datatypes: SmallVec<[_; 1]> =
                    terms.choices(template, *datatype).map(|choice| terms.datatype(template, choice)).collect();
                if datatypes.is_empty() {
                    return each(terms, id, items, |terms, item| {
                        Ok(Some(TermValue::Plain(terms.copy(&item.string_value()?))))
                    });
                }
                datatypes.into_iter().try_for_each(|datatype| {
                    each(terms, id, items.clone(), |terms, item| terms.typed(item, datatype, checks_forms).map(Some))
                })
            }
        }
    }

    /// The text of an item as a local part or a key. A whole number has its digits there, even if it is a double.
    #[inline]
    fn identifier<'i>(&self, item: &'i Item, span: Span) -> Result<Cow<'i, str>> {
        let text = item.string_value()?;
        let is_exact = match item {
            Item::Atomic(Atomic::Double(value)) => value.abs() < LEAST_ROUNDED_DOUBLE,
            Item::Atomic(Atomic::Float(value)) => value.abs() < LEAST_ROUNDED_FLOAT,
            _ => return Ok(text),
        };
        let Some(digits) = respelt_double(&text, AtomicType::Integer) else { return Ok(text) };
        if !is_exact {
            self.warn_once_at(span, ROUNDED_IDENTIFIER);
        }
        Ok(Cow::Owned(digits))
    }

    #[inline]
    fn items(&mut self, operand: &Expr) -> Result<Sequence> {
        self.evaluate(operand)?.flatten()
    }

    fn tagged(&mut self, terms: &mut Terms, id: TermId, text: &Expr, language: &Language) -> Result<()> {
        let items = self.items(text)?;
        let mut with_tag = |tag: &str| {
            each(terms, id, items.clone(), |terms, item| Ok(Some(terms.tagged(&item.string_value()?, tag))))
        };
        match language {
            Language::Fixed(tag) => with_tag(tag),
            Language::Computed(tags) => match self.items(tags)? {
                tags if tags.is_empty() => with_tag(""),
                tags => tags.try_each(|tag| with_tag(&tag.string_value()?)),
            },
        }
    }
}

fn is_floating_point(item: &Item) -> bool {
    match item {
        Item::Atomic(value) => matches!(value, Atomic::Double(_) | Atomic::Float(_)),
        Item::Term(value) => {
            matches!(&**value, Term::Literal(literal) if [xsd::DOUBLE, xsd::FLOAT].contains(&literal.datatype()))
        }
        _ => false,
    }
}

/// Adds to the term `id` the value that `make` gives for each item, if it gives any.
#[inline]
fn each(
    terms: &mut Terms,
    id: TermId,
    items: Sequence,
    mut make: impl FnMut(&mut Terms, &Item) -> Result<Option<TermValue>>,
) -> Result<()> {
    let mut index = 0;
    items.try_each(|item| {
        if let Some(value) = make(terms, item)? {
            terms.add(id, value, index);
        }
        index += 1;
        Ok(())
    })?;
    terms.keep_input(id, items);
    Ok(())
}

impl Terms {
    /// The term that an item is by itself.
    fn natural(&mut self, item: &Item, checks_forms: bool) -> Result<TermValue> {
        Ok(match item {
            Item::Node(node) => self.tagged(node.string_value(), term::own_language(node).unwrap_or_default()),
            Item::Atomic(Atomic::String(text, _) | Atomic::Untyped(text)) => TermValue::Plain(self.copy(text)),
            Item::Atomic(Atomic::AnyUri(text)) => self.iri(|buffer| buffer.push_str(text)),
            Item::Atomic(atomic) => TermValue::Xsd(self.copy(&atomic.to_text()), atomic.type_of()),
            Item::Term(value) => match &**value {
                Term::NamedNode(name) => self.iri(|buffer| buffer.push_str(name.as_str())),
                Term::BlankNode(node) => TermValue::Blank(self.copy(node.as_str())),
                Term::Literal(literal) => match literal.language() {
                    Some(tag) => self.tagged(literal.value(), tag),
                    None if literal.datatype() == xsd::STRING => TermValue::Plain(self.copy(literal.value())),
                    None => {
                        let datatype = self.iri(|buffer| buffer.push_str(literal.datatype().as_str()));
                        self.literal(literal.value(), datatype, checks_forms && value.is_computed())
                    }
                },
            },
            Item::Quad(_) => {
                let error = error!(Code::XPTY0004, "a triple cannot be an RDF term");
                return Err(error.with_help("an expression in place of a triple needs a `.` before and after it"));
            }
            other => bail!(Code::XPTY0004, "{} cannot be an RDF term", other.describe()),
        })
    }

    #[inline]
    fn iri(&mut self, write: impl FnOnce(&mut String)) -> TermValue {
        let text = self.write(write);
        iri::violation(self.text(text)).map_or(TermValue::Iri(text), |violation| TermValue::Invalid(text, violation))
    }

    pub(super) fn resolved(&mut self, reference: &str, statics: &StaticContext) -> Option<TermValue> {
        if reference.is_empty() {
            return None;
        }
        let resolved = match &statics.term_base {
            Some(base) if !uri::is_absolute(reference) => uri::resolve(reference, base),
            _ => None,
        };
        Some(self.iri(|buffer| buffer.push_str(resolved.as_deref().unwrap_or(reference))))
    }

    #[inline]
    pub(super) fn in_sound_namespace(&mut self, namespace: &str, local: &str) -> Option<TermValue> {
        (!local.is_empty()).then(|| TermValue::Iri(self.write(|buffer| iri::push_prefixed(buffer, namespace, local))))
    }

    #[inline]
    fn prefixed(&mut self, namespace: &str, local: &str) -> Option<TermValue> {
        (!local.is_empty()).then(|| self.iri(|buffer| iri::push_prefixed(buffer, namespace, local)))
    }

    #[inline]
    pub(super) fn tagged(&mut self, text: &str, tag: &str) -> TermValue {
        let is_usual = matches!(tag.len(), 2 | 3) && tag.bytes().all(|byte| byte.is_ascii_lowercase());
        if tag.is_empty() {
            TermValue::Plain(self.copy(text))
        } else if is_usual || LanguageTag::parse(tag).is_ok() {
            TermValue::Tagged(
                self.copy(text),
                self.write(|buffer| buffer.extend(tag.chars().map(|c| c.to_ascii_lowercase()))),
            )
        } else {
            TermValue::Invalid(self.copy(tag), Violation::Language)
        }
    }

    fn datatype(&mut self, template: &Template, choice: super::Choice) -> TermValue {
        match &template.terms[choice.0].0 {
            TermPlan::Constant(iri) => TermValue::Iri(self.copy(term::string_value(&iri.term))),
            _ => self.value(choice),
        }
    }

    fn typed(&mut self, item: &Item, datatype: TermValue, checks_forms: bool) -> Result<TermValue> {
        let name = if let TermValue::Iri(iri) = datatype { self.text(iri) } else { "" };
        if let Some(kind) = term::atomic_type(name) {
            return self.of_xsd_type(item, kind, checks_forms);
        }
        let text = match item {
            Item::Node(node)
                if name == rdf::XML_LITERAL.as_str()
                    && !matches!(node.kind(), NodeKind::Attribute | NodeKind::Namespace) =>
            {
                Cow::Owned(serialize::to_string(&item.clone().into(), &Parameters::default())?)
            }
            _ => item.string_value()?,
        };
        Ok(self.literal(&text, datatype, checks_forms))
    }

    fn of_xsd_type(&mut self, item: &Item, kind: AtomicType, checks_forms: bool) -> Result<TermValue> {
        if let Some(text) = item.as_str().filter(|_| !is_floating_point(item)) {
            return Ok(self.trimmed_literal(text, kind, checks_forms));
        }
        let text = item.to_text()?;
        let digits = if is_floating_point(item) { respelt_double(&text, kind) } else { None };
        Ok(self.trimmed_literal(digits.as_deref().unwrap_or(&text), kind, checks_forms))
    }

    /// The space around the text is left out, unless the type is a string.
    #[inline]
    pub(super) fn trimmed_literal(&mut self, text: &str, kind: AtomicType, checks_form: bool) -> TermValue {
        let text = if kind.derives_from(AtomicType::String) { text } else { trim_space(text) };
        self.xsd_literal(text, kind, checks_form)
    }

    #[inline]
    fn xsd_literal(&mut self, text: &str, kind: AtomicType, checks_form: bool) -> TermValue {
        let copy = self.copy(text);
        if checks_form && kind != AtomicType::String && !is_valid_lexical(text, kind) {
            return TermValue::Invalid(copy, Violation::Lexical(kind));
        }
        TermValue::Xsd(copy, kind)
    }

    fn literal(&mut self, text: &str, datatype: TermValue, checks_form: bool) -> TermValue {
        // An invalid datatype makes the literal invalid, for the same reason.
        let TermValue::Iri(datatype) = datatype else { return datatype };
        match term::atomic_type(self.text(datatype)) {
            Some(kind) => self.xsd_literal(text, kind, checks_form),
            None if self.text(datatype) == rdf::LANG_STRING.as_str() => {
                TermValue::Invalid(self.copy(text), Violation::UntaggedLangString)
            }
            None => TermValue::Typed(self.copy(text), datatype),
        }
    }
}
