//! Writes some of an element's children on another thread.

use super::markup::Markup;
use crate::error::Result;
use crate::model::{Delegate, Receiver, StartTag};

pub struct ChildWriter {
    markup: Markup,
    buffer: String,
}

impl ChildWriter {
    pub fn boxed(markup: Markup) -> Box<dyn Delegate> {
        Box::new(Self { markup, buffer: String::new() })
    }
}

impl Delegate for ChildWriter {
    fn duplicate(&self) -> Box<dyn Delegate> {
        Self::boxed(self.markup.between_children())
    }

    fn markup(&mut self) -> &mut String {
        &mut self.buffer
    }
}

impl Receiver for ChildWriter {
    fn start_element(&mut self, tag: StartTag<'_>) -> Result<()> {
        self.markup.start_element(tag, &mut self.buffer)
    }

    fn end_element(&mut self) -> Result<()> {
        self.markup.end_element(&mut self.buffer);
        Ok(())
    }

    fn text(&mut self, text: &str) -> Result<()> {
        self.markup.text(text, &mut self.buffer)
    }

    fn comment(&mut self, text: &str) -> Result<()> {
        self.markup.comment(text, &mut self.buffer)
    }

    fn processing_instruction(&mut self, target: &str, data: &str) -> Result<()> {
        self.markup.processing_instruction(target, data, &mut self.buffer)
    }
}
