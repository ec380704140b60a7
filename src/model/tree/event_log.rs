//! Markup that is kept as its events. Unlike a tree, it gives a receiver exactly what it was given.

use std::ops::Range;

use super::{Binding, Receiver, StartTag};
use crate::error::Result;
use crate::model::{QName, Text};

#[derive(Default)]
pub struct EventLog {
    events: Vec<Event>,
    namespaces: Vec<Binding>,
    attributes: Vec<(QName, Text)>,
    text: String,
}

/// The ranges are into the lists of the log.
enum Event {
    Start { name: QName, namespaces: Range<usize>, attributes: Range<usize>, inherits_namespaces: bool },
    End,
    Text(Range<usize>),
    Comment(Range<usize>),
    ProcessingInstruction { target: Range<usize>, data: Range<usize> },
}

impl EventLog {
    /// How many events it has.
    pub fn len(&self) -> usize {
        self.events.len()
    }

    pub fn replay(&self, events: Range<usize>, receiver: &mut dyn Receiver) -> Result<()> {
        let text = |range: &Range<usize>| &self.text[range.clone()];
        self.events[events].iter().try_for_each(|event| match event {
            Event::Start { name, namespaces, attributes, inherits_namespaces } => receiver.start_element(StartTag {
                name,
                namespaces: &self.namespaces[namespaces.clone()],
                attributes: &self.attributes[attributes.clone()],
                inherits_namespaces: *inherits_namespaces,
            }),
            Event::End => receiver.end_element(),
            Event::Text(content) => receiver.text(text(content)),
            Event::Comment(content) => receiver.comment(text(content)),
            Event::ProcessingInstruction { target, data } => receiver.processing_instruction(text(target), text(data)),
        })
    }

    fn keep(&mut self, text: &str) -> Range<usize> {
        self.text.push_str(text);
        self.text.len() - text.len()..self.text.len()
    }

    fn add(&mut self, event: Event) -> Result<()> {
        self.events.push(event);
        Ok(())
    }
}

impl Receiver for EventLog {
    fn start_element(&mut self, tag: StartTag<'_>) -> Result<()> {
        let (first_namespace, first_attribute) = (self.namespaces.len(), self.attributes.len());
        self.namespaces.extend_from_slice(tag.namespaces);
        self.attributes.extend_from_slice(tag.attributes);
        self.add(Event::Start {
            name: tag.name.clone_on_this_thread(),
            namespaces: first_namespace..self.namespaces.len(),
            attributes: first_attribute..self.attributes.len(),
            inherits_namespaces: tag.inherits_namespaces,
        })
    }

    fn end_element(&mut self) -> Result<()> {
        self.add(Event::End)
    }

    fn text(&mut self, text: &str) -> Result<()> {
        let content = self.keep(text);
        self.add(Event::Text(content))
    }

    fn comment(&mut self, text: &str) -> Result<()> {
        let content = self.keep(text);
        self.add(Event::Comment(content))
    }

    fn processing_instruction(&mut self, target: &str, data: &str) -> Result<()> {
        let (target, data) = (self.keep(target), self.keep(data));
        self.add(Event::ProcessingInstruction { target, data })
    }
}
