//! Parameters given as an `output:serialization-parameters` element.

use itertools::Itertools;

use super::Parameters;
use crate::error::{Code, Result, bail, error};
use crate::model::name::is_xml_space;
use crate::model::{Node, NodeKind, QName, StaticContext, namespace};

impl Parameters {
    /// Sets the parameters that the element lists. Those in other namespaces are ignored.
    pub fn apply_element(&mut self, element: &Node) -> Result<()> {
        if !is_output_element(element, "serialization-parameters") {
            bail!(
                Code::XPTY0004,
                "output parameters must be an `output:serialization-parameters` element, not {element:?}"
            );
        }
        let [] = required_attributes(element, [])?;
        let children = child_elements(element)?;
        if let Some(name) = children.iter().map(|(name, _)| name).duplicates().next() {
            bail!(Code::SEPM0019, "the output parameter `{name}` is given twice");
        }
        for (name, child) in &children {
            match (name.namespace().as_str(), name.local().as_str()) {
                (namespace::OUTPUT, "use-character-maps") => self.apply_character_maps(child)?,
                (namespace::OUTPUT, local) => self.apply_parameter(local, child)?,
                ("", _) => bail!(Code::SEPM0017, "the output parameter `{name}` is in no namespace"),
                _ => {}
            }
        }
        Ok(())
    }

    fn apply_parameter(&mut self, name: &str, element: &Node) -> Result<()> {
        let [value] = required_attributes(element, ["value"])?;
        if !child_elements(element)?.is_empty() {
            bail!(Code::SEPM0017, "the output parameter `{name}` must be an empty element");
        }
        let statics = StaticContext { namespaces: element.in_scope_namespaces(), ..StaticContext::default() };
        self.set(name, value, &statics).map_err(|error| {
            if [Code::SEPM0016, Code::XQST0109].into_iter().any(|code| error.has_code(code)) {
                error.with_code(Code::SEPM0017)
            } else {
                error
            }
        })
    }

    fn apply_character_maps(&mut self, element: &Node) -> Result<()> {
        let [] = required_attributes(element, [])?;
        for (name, child) in child_elements(element)? {
            match name.namespace().as_str() {
                namespace::OUTPUT if name.local() == "character-map" => {}
                namespace::OUTPUT | "" => bail!(Code::SEPM0017, "`{name}` is not allowed in `use-character-maps`"),
                _ => continue,
            }
            let [character, replacement] = required_attributes(&child, ["character", "map-string"])?;
            let Ok(single) = character.chars().exactly_one() else {
                bail!(Code::SEPM0017, "a character map replaces single characters, not {character:?}");
            };
            if !self.map_character(single, replacement.into()) {
                bail!(Code::SEPM0018, "the character {single:?} is mapped twice");
            }
        }
        Ok(())
    }
}

fn is_output_element(node: &Node, local: &str) -> bool {
    node.kind() == NodeKind::Element && node.name().is_some_and(|name| name.is(namespace::OUTPUT, local))
}

fn child_elements(parent: &Node) -> Result<Vec<(QName, Node)>> {
    if parent.children().any(|child| child.kind() == NodeKind::Text && !child.string_value().chars().all(is_xml_space))
    {
        bail!(Code::SEPM0017, "{parent:?} cannot hold text");
    }
    let elements = parent.children().filter(|child| child.kind() == NodeKind::Element);
    Ok(elements.filter_map(|child| Some((child.name()?.clone(), child))).collect())
}

/// The values of attributes that an element must have. Any others must be in a foreign namespace.
fn required_attributes<'a, const N: usize>(element: &'a Node, names: [&str; N]) -> Result<[&'a str; N]> {
    let is_allowed = |name: &QName| match name.namespace().as_str() {
        "" => names.contains(&name.local().as_str()),
        uri => uri != namespace::OUTPUT,
    };
    if let Some(stray) = element.attributes().find(|attribute| !attribute.name().is_some_and(is_allowed)) {
        bail!(Code::SEPM0017, "{stray:?} is not allowed on {element:?}");
    }
    let mut values = [""; N];
    for (value, name) in values.iter_mut().zip(names) {
        *value = element
            .attribute("", name)
            .ok_or_else(|| error!(Code::SEPM0017, "{element:?} needs a `{name}` attribute"))?;
    }
    Ok(values)
}
