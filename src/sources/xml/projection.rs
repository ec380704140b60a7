//! The part of its documents that a program can see.

use rustc_hash::FxHashMap;

use crate::model::Text;

/// Text and comments are kept only within whole elements. The root element is always kept.
#[derive(Debug, Default)]
pub struct Projection {
    /// The local names of the elements to keep, each with whether all within it is kept too.
    pub elements: FxHashMap<Text, bool>,
    /// Whether they are also looked for within other elements.
    pub at_any_depth: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Keep {
    Nothing,
    /// With its attributes, and what the projection keeps of its children.
    Tags,
    Whole,
}

impl Projection {
    #[inline]
    pub(super) fn keep(&self, element: roxmltree::Node<'_, '_>, local_name: &str) -> Keep {
        match self.keep_by_name(local_name) {
            Keep::Nothing if self.at_any_depth && element.first_element_child().is_some() => Keep::Tags,
            keep => keep,
        }
    }

    pub(super) fn keep_by_name(&self, local_name: &str) -> Keep {
        self.elements.get(local_name).map_or(Keep::Nothing, |&is_whole| if is_whole { Keep::Whole } else { Keep::Tags })
    }
}
