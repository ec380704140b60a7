//! Sequence types and node tests.

use std::sync::Arc;

use super::Compiler;
use crate::error::{Code, Error, Result, error};
use crate::model::atomic::trim_space;
use crate::model::name::is_ncname;
use crate::model::types::{Annotation, ItemType, NameTest, NodeTest, SequenceType, Signature};
use crate::model::{AtomicType, NodeKind, QName, namespace, with_stack};
use crate::plan::Cast;
use crate::syntax::xquery::ast;

/// The local name of a type of XML Schema, under either of its namespaces.
fn schema_name(name: &QName) -> Option<&str> {
    [namespace::XS, namespace::XSD].contains(&name.namespace().as_str()).then(|| name.local().as_str())
}

/// The type to cast to, and whether the target is a list of it.
pub fn cast_target(name: &QName) -> Option<(AtomicType, bool)> {
    match schema_name(name)? {
        "NMTOKENS" => Some((AtomicType::NmToken, true)),
        "IDREFS" => Some((AtomicType::IdRef, true)),
        "ENTITIES" => Some((AtomicType::Entity, true)),
        local => AtomicType::from_local_name(local)
            .filter(|found| !matches!(found, AtomicType::AnyAtomic | AtomicType::Notation))
            .map(|found| (found, false)),
    }
}

fn unknown_type(code: Code, name: &ast::Name) -> Error {
    let known = AtomicType::ALL.iter().map(ToString::to_string);
    error!(code, "`{name}` is not an atomic type").suggesting(&format!("xs:{}", name.local), known).at(name.span)
}

impl Compiler {
    pub(super) fn sequence_type(&self, written: &ast::SequenceType) -> Result<SequenceType> {
        Ok(SequenceType { item: with_stack(|| self.item_type(&written.item))?, occurrence: written.occurrence })
    }

    pub(super) fn optional_type(&self, written: Option<&ast::SequenceType>) -> Result<Option<SequenceType>> {
        written.map(|written| self.sequence_type(written)).transpose()
    }

    pub(super) fn item_type(&self, written: &ast::ItemType) -> Result<ItemType> {
        Ok(match written {
            ast::ItemType::Any => ItemType::Any,
            ast::ItemType::Atomic(name) => ItemType::Atomic(self.atomic_type(name)?),
            ast::ItemType::Node(test) => ItemType::Node(self.kind_test(test)?),
            ast::ItemType::Function(annotations, signature) => {
                self.visibilities(annotations)?;
                let Some((parameters, result)) = signature.as_deref() else { return Ok(ItemType::Function(None)) };
                let parameters = parameters.iter().map(|each| self.sequence_type(each)).collect::<Result<_>>()?;
                ItemType::Function(Some(Arc::new(Signature { parameters, result: self.sequence_type(result)? })))
            }
            ast::ItemType::Map(None) => ItemType::Map(None),
            ast::ItemType::Map(Some(entry)) => {
                ItemType::Map(Some(Arc::new((self.atomic_type(&entry.0)?, self.sequence_type(&entry.1)?))))
            }
            ast::ItemType::Array(member) => ItemType::Array(self.optional_type(member.as_deref())?.map(Arc::new)),
        })
    }

    fn atomic_type(&self, name: &ast::Name) -> Result<AtomicType> {
        schema_name(&self.element_name(name)?)
            .and_then(AtomicType::from_local_name)
            .ok_or_else(|| unknown_type(Code::XPST0051, name))
    }

    pub(super) fn cast(&self, written: &ast::SingleType) -> Result<Cast> {
        let name = self.element_name(&written.name)?;
        if matches!(schema_name(&name), Some("anyAtomicType" | "anySimpleType" | "NOTATION")) {
            return Err(error!(Code::XPST0080, "nothing can be cast to `{name}`").at(written.name.span));
        }
        let (target, is_list) = cast_target(&name).ok_or_else(|| unknown_type(Code::XQST0052, &written.name))?;
        Ok(Cast { target, is_list, allows_empty: written.allows_empty, statics: self.statics() })
    }

    pub(super) fn kind_test(&self, written: &ast::KindTest) -> Result<NodeTest> {
        Ok(match written {
            ast::KindTest::Any => NodeTest::Any,
            ast::KindTest::Kind(kind) => NodeTest::Kind(*kind),
            ast::KindTest::Document(root) => NodeTest::Document(Box::new(self.kind_test(root)?)),
            ast::KindTest::Named { kind, name, annotation } => {
                let test = match name {
                    None => NodeTest::Kind(*kind),
                    Some(name) if *kind == NodeKind::Element => {
                        NodeTest::Named(*kind, NameTest::Exact(self.element_name(name)?))
                    }
                    Some(name) => NodeTest::Named(*kind, NameTest::Exact(self.plain_name(name)?)),
                };
                match annotation {
                    Some(annotation) => NodeTest::Annotated(Box::new(test), self.annotation(annotation)?),
                    None => test,
                }
            }
            ast::KindTest::Schema(name) => {
                self.element_name(name)?;
                return Err(
                    error!(Code::XPST0008, "no schema declares `{name}`; schemas are not supported").at(name.span)
                );
            }
            ast::KindTest::ProcessingInstruction(target, span) => {
                let target = trim_space(target);
                if !is_ncname(target) {
                    return Err(error!(Code::XPTY0004, "{target:?} cannot name a processing instruction").at(*span));
                }
                NodeTest::Named(NodeKind::ProcessingInstruction, NameTest::Exact(QName::unqualified(target)))
            }
        })
    }

    fn annotation(&self, written: &ast::Name) -> Result<Annotation> {
        Ok(match schema_name(&self.element_name(written)?) {
            Some("anyType") => Annotation::AnyType,
            Some("untyped") => Annotation::Untyped,
            Some("anySimpleType") => Annotation::AnySimpleType,
            Some("NMTOKENS" | "IDREFS" | "ENTITIES") => Annotation::List,
            other => Annotation::Atomic(
                other.and_then(AtomicType::from_local_name).ok_or_else(|| unknown_type(Code::XPST0008, written))?,
            ),
        })
    }
}
