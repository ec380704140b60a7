//! The pictures of dates and times: literal text, and variable markers such as `[MNn,3-3]`.

use super::digits::{DigitPattern, Fault};
use super::integer::Numbering;
use super::words::Case;
use crate::model::name::is_xml_space;

pub enum Piece<'a> {
    Literal(&'a str),
    Marker(Marker),
}

pub struct Marker {
    pub component: char,
    pub presentation: Presentation,
    /// The second presentation modifier: `a`, `t`, `c` or `o`.
    pub modifier: Option<char>,
    pub min_width: usize,
    pub max_width: Option<usize>,
}

pub enum Presentation {
    /// None was given, or one that is not known here.
    Default,
    /// For fractional seconds, a digit pattern is held reversed.
    Number(Numbering),
    Name(Case),
    /// `Z`, the letter of a military time zone.
    Military,
}

pub fn parse_picture(picture: &str) -> Result<Vec<Piece<'_>>, Fault> {
    let mut pieces = Vec::new();
    let mut rest = picture;
    while let Some(at) = rest.find(['[', ']']) {
        let (literal, bracketed) = rest.split_at(at);
        pieces.push(Piece::Literal(literal));
        if bracketed.starts_with("[[") || bracketed.starts_with("]]") {
            pieces.push(Piece::Literal(&bracketed[..1]));
            rest = &bracketed[2..];
        } else {
            let marker = bracketed.strip_prefix('[').and_then(|opened| opened.split_once(']'));
            let (marker, after) = marker.ok_or("a bracket has no partner; double it to get the bracket itself")?;
            pieces.push(Piece::Marker(Marker::parse(&marker.replace(is_xml_space, ""))?));
            rest = after;
        }
    }
    pieces.push(Piece::Literal(rest));
    Ok(pieces)
}

impl Marker {
    fn parse(text: &str) -> Result<Self, Fault> {
        let mut chars = text.chars();
        let component = chars.next().filter(|&c| "YMDdFWwHhPmsfZzCE".contains(c));
        let component = component.ok_or("a marker begins with one of Y M D d F W w H h P m s f Z z C E")?;
        let (modifiers, width) = chars.as_str().rsplit_once(',').unwrap_or((chars.as_str(), "*"));
        let (min, max) = width.split_once('-').unwrap_or((width, "*"));
        let (min_width, max_width) = (parse_width(min)?.unwrap_or(1), parse_width(max)?);
        if max_width.is_some_and(|max| max < min_width) {
            return Err("a maximum width is below its minimum");
        }
        let (token, modifier) = match modifiers.strip_suffix(['a', 't', 'c', 'o']) {
            Some(token) if modifiers != "a" => (token, modifiers.chars().next_back()),
            _ => (modifiers, None),
        };
        let number = |token: &str| {
            Numbering::parse(token).map(|known| known.map_or(Presentation::Default, Presentation::Number))
        };
        let presentation = match token {
            "n" => Presentation::Name(Case::Lower),
            "N" => Presentation::Name(Case::Upper),
            "Nn" => Presentation::Name(Case::Title),
            "Z" => Presentation::Military,
            _ if component == 'f' => number(&token.chars().rev().collect::<String>())?,
            _ => number(token)?,
        };
        Ok(Self { component, presentation, modifier, min_width, max_width })
    }

    pub fn digit_pattern(&self) -> Option<&DigitPattern> {
        if let Presentation::Number(Numbering::Digits(pattern)) = &self.presentation { Some(pattern) } else { None }
    }
}

fn parse_width(text: &str) -> Result<Option<usize>, Fault> {
    match text.parse::<u16>() {
        Ok(width @ 1..) if !text.starts_with('+') => Ok(Some(width.into())),
        _ if text == "*" => Ok(None),
        _ => Err("a width is `*` or a number from 1 to 65535"),
    }
}
