//! Node and string constructors.

use std::sync::Arc;

use super::Compiler;
use super::prolog::check_binding;
use crate::error::{At, Code, Result, Span, error};
use crate::model::atomic::collapse_space;
use crate::model::{Binding, NodeKind, QName, Text, namespace};
use crate::plan::{Content, Element, Expr, ExprKind, NodeName};
use crate::syntax::xquery::ast::{self, Qualifier};

/// The prefix that an attribute declares, if it is a namespace declaration.
fn declared_prefix(name: &ast::Name) -> Option<Text> {
    match &name.qualifier {
        Qualifier::None if name.local == "xmlns" => Some(Text::new()),
        Qualifier::Prefix(prefix) if prefix == "xmlns" => Some(name.local.clone()),
        _ => None,
    }
}

impl Compiler {
    pub(super) fn direct_element(&mut self, written: &ast::DirectElement) -> Result<ExprKind> {
        let declared = declarations(written)?;
        if declared.is_empty() {
            return self.element_in_scope(written);
        }
        let outside = self.settings.clone();
        Arc::make_mut(&mut self.settings.statics).namespaces.extend(declared.iter().cloned());
        let active = &mut self.settings.constructor_namespaces;
        active.retain(|outer| declared.iter().all(|inner| inner.prefix != outer.prefix));
        active.extend(declared);
        let element = self.element_in_scope(written);
        self.settings = outside;
        element
    }

    fn element_in_scope(&mut self, written: &ast::DirectElement) -> Result<ExprKind> {
        let name = NodeName::Fixed(self.element_name(&written.name)?);
        let mut attributes: Vec<(QName, Expr)> = Vec::new();
        for (attribute, value) in written.attributes.iter().filter(|(name, _)| declared_prefix(name).is_none()) {
            let name = self.plain_name(attribute)?;
            if attributes.iter().any(|(earlier, _)| *earlier == name) {
                return Err(error!(Code::XQST0040, "the attribute `{name}` is given twice").at(attribute.span));
            }
            attributes.push((name, self.interpolated(value, attribute.span)?));
        }
        let mut content = Vec::new();
        for piece in &written.content {
            content.push(match piece {
                ast::Content::BoundarySpace(_) if !self.settings.preserves_boundary_space => continue,
                ast::Content::Text(text) | ast::Content::BoundarySpace(text) => Content::Text(text.clone()),
                ast::Content::Enclosed(inner) => Content::Enclosed(self.expression(inner)?),
                ast::Content::Direct(inner) => Content::Direct(self.expression(inner)?),
            });
        }
        Ok(self.element(name, attributes, content))
    }

    pub(super) fn computed_element(&mut self, name: &ast::NodeName, content: &ast::Expr) -> Result<ExprKind> {
        let name = self.node_name(NodeKind::Element, name)?;
        let content = vec![Content::Enclosed(self.expression(content)?)];
        Ok(self.element(name, Vec::new(), content))
    }

    fn element(&self, name: NodeName, attributes: Vec<(QName, Expr)>, content: Vec<Content>) -> ExprKind {
        let namespaces = self.settings.constructor_namespaces.clone();
        ExprKind::Element(Element { name, namespaces, attributes, content, construction: self.construction() })
    }

    pub(super) fn leaf(&mut self, kind: NodeKind, name: Option<&ast::NodeName>, value: &ast::Expr) -> Result<ExprKind> {
        let name = name.map(|name| self.node_name(kind, name)).transpose()?;
        Ok(ExprKind::Leaf { kind, name, value: self.expression(value)? })
    }

    fn node_name(&mut self, kind: NodeKind, written: &ast::NodeName) -> Result<NodeName> {
        Ok(match written {
            ast::NodeName::Computed(name) => NodeName::Computed(self.expression(name)?, self.statics()),
            ast::NodeName::Fixed(name) if kind == NodeKind::Element => NodeName::Fixed(self.element_name(name)?),
            ast::NodeName::Fixed(name) => NodeName::Fixed(self.plain_name(name)?),
        })
    }

    pub(super) fn interpolated(&mut self, parts: &[ast::Content], span: Span) -> Result<Expr> {
        let part = |part: &ast::Content| match part {
            ast::Content::Text(text) | ast::Content::BoundarySpace(text) => Ok(Expr::constant(text.clone(), span)),
            ast::Content::Enclosed(inner) | ast::Content::Direct(inner) => self.expression(inner),
        };
        Ok(Expr::new(ExprKind::Interpolated(parts.iter().map(part).collect::<Result<_>>()?), span))
    }
}

fn declarations(written: &ast::DirectElement) -> Result<Vec<Binding>> {
    let mut declared: Vec<Binding> = Vec::new();
    for (name, value) in &written.attributes {
        let Some(prefix) = declared_prefix(name) else { continue };
        let uri: Text = match &value[..] {
            [] => Text::new(),
            [ast::Content::Text(uri)] => collapse_space(uri).as_ref().into(),
            _ => return Err(error!(Code::XQST0022, "a namespace declaration cannot be computed").at(name.span)),
        };
        if declared.iter().any(|earlier| earlier.prefix == prefix) {
            return Err(error!(Code::XQST0071, "`{name}` is given twice").at(name.span));
        }
        if (prefix.as_str(), uri.as_str()) != ("xml", namespace::XML) {
            check_binding(&prefix, &uri).at(name.span)?;
        }
        if uri.is_empty() && !prefix.is_empty() {
            return Err(error!(Code::XQST0085, "XML 1.0 cannot undeclare the prefix `{prefix}`").at(name.span));
        }
        declared.push(Binding { prefix, uri });
    }
    Ok(declared)
}
