//! Functions that use regular expressions (section 5.6).

mod pattern;
mod translate;

use std::ops::Range;

use itertools::Itertools;
use smallvec::SmallVec;

use self::pattern::Groups;
pub use self::pattern::Pattern;
use super::{Args, Builtin, Context, Effects, declared, pure};
use crate::error::{Code, Result, bail};
use crate::model::name::is_xml_space;
use crate::model::{NodeKind, QName, Sequence, SequenceBuilder, Text, TreeBuilder, namespace};

pub const FUNCTIONS: &[Builtin] = &[
    pure("fn:matches(xs:string?, xs:string [, xs:string]) as xs:boolean", |_, args| {
        Ok(Pattern::cached(args.text(1), args.text(2))?.is_match(args.string(0))?.into())
    }),
    pure("fn:replace(xs:string?, xs:string, xs:string [, xs:string]) as xs:string", |_, args| {
        let replaced = Pattern::cached(args.text(1), args.text(3))?.replace(args.string(0), args.string(2))?;
        Ok(replaced.unwrap_or_else(|| args.text(0)).into())
    }),
    pure("fn:tokenize(xs:string? [, xs:string, xs:string]) as xs:string*", tokenize),
    declared(
        "fn:analyze-string(xs:string?, xs:string [, xs:string]) as element()",
        Effects::CREATES_NODES,
        analyze_string,
    ),
];

/// A part of a replacement.
enum Piece<'a> {
    Text(&'a str),
    Group(usize),
}

fn parse_replacement<'a>(replacement: &'a str, pattern: &Pattern) -> Result<SmallVec<[Piece<'a>; 4]>> {
    let (mut pieces, mut rest) = (SmallVec::new(), replacement);
    while let Some(special) = rest.find(['\\', '$']).filter(|_| !pattern.is_literal()) {
        pieces.push(Piece::Text(&rest[..special]));
        let after = &rest[special + 1..];
        let (piece, length) = match rest.as_bytes()[special..] {
            [b'\\', b'\\' | b'$', ..] => (Piece::Text(&after[..1]), 1),
            [b'$', b'0'..=b'9', ..] => {
                // The longest run of digits that is a group's number, or else just one digit.
                let numbers = after.bytes().take_while(u8::is_ascii_digit).scan(0, |number, digit| {
                    *number = *number * 10 + usize::from(digit - b'0');
                    (*number <= pattern.parents().len().max(9)).then_some(*number)
                });
                let (number, length) = numbers.zip(1..).last().unwrap_or((0, 1));
                (Piece::Group(number), length)
            }
            _ => bail!(Code::FORX0004, "in the replacement `{replacement}`, write `\\\\` for `\\` and `\\$` for `$`"),
        };
        pieces.push(piece);
        rest = &after[length..];
    }
    pieces.push(Piece::Text(rest));
    Ok(pieces)
}

impl Pattern {
    /// `text` with each match replaced, or nothing if there is no match.
    pub fn replace(&self, text: &str, replacement: &str) -> Result<Option<Text>> {
        let pieces = parse_replacement(replacement, self)?;
        let with_groups = pieces.iter().any(|piece| matches!(piece, Piece::Group(_)));
        let (mut result, mut copied) = (Text::new(), 0);
        self.each_match(text, with_groups, |found, groups| {
            result.reserve(text.len().saturating_sub(result.len()));
            result.push_str(slice(text, copied..found.start));
            for piece in &pieces {
                result.push_str(match piece {
                    Piece::Text(literal) => literal,
                    Piece::Group(number) => {
                        groups.get(*number).cloned().flatten().map_or("", |group| slice(text, group))
                    }
                });
            }
            copied = found.end;
        })?;
        if copied == 0 {
            return Ok(None);
        }
        result.push_str(slice(text, copied..text.len()));
        Ok(Some(result))
    }
}

fn slice(text: &str, range: Range<usize>) -> &str {
    text.get(range).unwrap_or_default()
}

fn tokenize(_: &mut Context<'_>, args: Args<'_>) -> Result<Sequence> {
    let text = args.string(0);
    if args.len() == 1 {
        return Ok(text.split(is_xml_space).filter(|token| !token.is_empty()).collect());
    }
    let (mut tokens, mut start) = (SequenceBuilder::default(), 0);
    Pattern::cached(args.text(1), args.text(2))?.each_match(text, false, |separator, _| {
        tokens.push(slice(text, start..separator.start).into());
        start = separator.end;
    })?;
    if !text.is_empty() {
        tokens.push(slice(text, start..text.len()).into());
    }
    Ok(tokens.finish())
}

fn analyze_string(context: &mut Context<'_>, args: Args<'_>) -> Result<Sequence> {
    let (text, pattern) = (args.string(0), Pattern::cached(args.text(1), args.text(2))?);
    let mut analysis = Analysis { tree: TreeBuilder::new(context.host.new_origin()), text, parents: pattern.parents() };
    analysis.open("analyze-string-result");
    analysis.tree.add_namespace("", namespace::FN);
    let mut position = 0;
    pattern.each_match(text, true, |found, groups| {
        analysis.non_match(position..found.start);
        position = found.end;
        analysis.open("match");
        analysis.group_content(0, found, groups);
        analysis.tree.close();
    })?;
    analysis.non_match(position..text.len());
    Ok(analysis.tree.finish()?.into())
}

/// The result of `fn:analyze-string` as it is built.
struct Analysis<'a> {
    tree: TreeBuilder,
    text: &'a str,
    parents: &'a [usize],
}

impl Analysis<'_> {
    fn open(&mut self, local: &str) {
        let name = self.tree.intern(&QName::new("", namespace::FN, local));
        self.tree.open(NodeKind::Element, name);
    }

    fn non_match(&mut self, range: Range<usize>) {
        if !range.is_empty() {
            self.open("non-match");
            self.tree.add_text(slice(self.text, range));
            self.tree.close();
        }
    }

    fn group_content(&mut self, number: usize, range: Range<usize>, groups: &Groups) {
        let inner = self.parents.iter().zip(1..).filter(|(parent, _)| **parent == number);
        let matched = inner.filter_map(|(_, inner)| Some((inner, groups.get(inner)?.clone()?)));
        let mut position = range.start;
        for (inner, found) in matched.sorted_by_key(|(_, found)| found.start) {
            // A group in a repetition may have last matched in an earlier round than the group around it.
            if found.start < position || found.end > range.end {
                continue;
            }
            self.tree.add_text(slice(self.text, position..found.start));
            position = found.end;
            self.open("group");
            let attribute = self.tree.intern(&QName::unqualified("nr"));
            self.tree.leaf(NodeKind::Attribute, attribute, &inner.to_string());
            self.group_content(inner, found, groups);
            self.tree.close();
        }
        self.tree.add_text(slice(self.text, position..range.end));
    }
}
