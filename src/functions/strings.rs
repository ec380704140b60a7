//! Functions on strings (chapter 5), apart from regular expressions.

use std::borrow::Cow;
use std::ops::Range;

use icu_normalizer::{ComposingNormalizerBorrowed, DecomposingNormalizerBorrowed};

use super::sequences::selected_range;
use super::{Args, Builtin, Context, pure};
use crate::error::{Code, Result, bail, error};
use crate::model::atomic::{collapse_space, trim_space};
use crate::model::name::{is_xml_char, is_xml_space};
use crate::model::{Atomic, AtomicType, Item, Sequence, Text};

pub const FUNCTIONS: &[Builtin] = &[
    pure("fn:codepoints-to-string(xs:integer*) as xs:string", codepoints_to_string),
    pure("fn:string-to-codepoints(xs:string?) as xs:integer*", |_, args| {
        Ok(args.string(0).chars().map(|c| i64::from(u32::from(c))).collect())
    }),
    pure("fn:compare(xs:string?, xs:string? [, xs:string]) as xs:integer?", |context, args| {
        let collation = context.collation(args.optional_string(2))?;
        Ok(args.optional_string(0).zip(args.optional_string(1)).map(|(a, b)| collation.compare(a, b) as i64).into())
    }),
    pure("fn:codepoint-equal(xs:string?, xs:string?) as xs:boolean?", |_, args| {
        Ok(args.optional_string(0).zip(args.optional_string(1)).map(|(a, b)| a == b).into())
    }),
    pure("fn:collation-key(xs:string [, xs:string]) as xs:base64Binary", |context, args| {
        let key = context.collation(args.optional_string(1))?.key(args.string(0));
        Ok(Atomic::Binary(key.into(), AtomicType::Base64Binary).into())
    }),
    pure("fn:contains-token(xs:string*, xs:string [, xs:string]) as xs:boolean", contains_token),
    pure("fn:concat(text?, text?, ...) as xs:string", concat),
    pure("fn:string-join(text* [, xs:string]) as xs:string", string_join),
    pure("fn:substring(xs:string?, xs:double [, xs:double]) as xs:string", substring),
    pure("fn:string-length([xs:string? := string(.)]) as xs:integer", |context, args| {
        Ok(args.item(0).map_or(0, |string| context.host.bookmarks().length(string)).into())
    }),
    pure("fn:normalize-space([xs:string? := string(.)]) as xs:string", |_, args| {
        Ok(collapse_space(args.string(0)).as_ref().into())
    }),
    pure("fn:normalize-unicode(xs:string? [, xs:string]) as xs:string", normalize_unicode),
    pure("fn:upper-case(xs:string?) as xs:string", |_, args| {
        Ok(change_case(args.string(0), str::make_ascii_uppercase, str::to_uppercase).into())
    }),
    pure("fn:lower-case(xs:string?) as xs:string", |_, args| {
        Ok(change_case(args.string(0), str::make_ascii_lowercase, str::to_lowercase).into())
    }),
    pure("fn:translate(xs:string?, xs:string, xs:string) as xs:string", translate),
    pure("fn:contains(xs:string?, xs:string? [, xs:string]) as xs:boolean", |context, args| {
        Ok(context.collation(args.optional_string(2))?.contains(args.string(0), args.string(1))?.into())
    }),
    pure("fn:starts-with(xs:string?, xs:string? [, xs:string]) as xs:boolean", |context, args| {
        Ok(context.collation(args.optional_string(2))?.starts_with(args.string(0), args.string(1))?.into())
    }),
    pure("fn:ends-with(xs:string?, xs:string? [, xs:string]) as xs:boolean", |context, args| {
        Ok(context.collation(args.optional_string(2))?.ends_with(args.string(0), args.string(1))?.into())
    }),
    pure("fn:substring-before(xs:string?, xs:string? [, xs:string]) as xs:string", |context, args| {
        Ok(find(context, args)?.map_or("", |found| &args.string(0)[..found.start]).into())
    }),
    pure("fn:substring-after(xs:string?, xs:string? [, xs:string]) as xs:string", |context, args| {
        Ok(find(context, args)?.map_or("", |found| &args.string(0)[found.end..]).into())
    }),
];

fn find(context: &Context<'_>, args: Args<'_>) -> Result<Option<Range<usize>>> {
    context.collation(args.optional_string(2))?.find(args.string(0), args.string(1))
}

fn codepoints_to_string(_: &mut Context<'_>, args: Args<'_>) -> Result<Sequence> {
    let mut text = Text::new();
    args[0].try_each_atomic(|code| {
        let c = code.to_i64().and_then(|code| char::from_u32(code.try_into().ok()?)).filter(|&c| is_xml_char(c));
        text.push(c.ok_or_else(|| error!(Code::FOCH0001, "{code} is not the code point of an XML character"))?);
        Ok(())
    })?;
    Ok(text.into())
}

fn contains_token(context: &mut Context<'_>, args: Args<'_>) -> Result<Sequence> {
    let collation = context.collation(args.optional_string(2))?;
    let wanted = trim_space(args.string(1));
    let is_wanted = |token: &str| !token.is_empty() && collation.compare(token, wanted).is_eq();
    let has_it = |item: Item| item.as_str().is_some_and(|tokens| tokens.split(is_xml_space).any(is_wanted));
    Ok((!wanted.is_empty() && args[0].iter().any(has_it)).into())
}

fn append(text: &mut Text, item: &Item) -> Result<()> {
    match item.as_str() {
        Some(piece) => text.push_str(piece),
        None => text.push_str(&item.to_text()?),
    }
    Ok(())
}

fn concat(_: &mut Context<'_>, args: Args<'_>) -> Result<Sequence> {
    let items = || args.iter().filter_map(Sequence::as_single);
    let mut text = Text::with_capacity(items().map(|item| item.as_str().map_or(4, str::len)).sum());
    items().try_for_each(|item| append(&mut text, item))?;
    Ok(text.into())
}

fn string_join(_: &mut Context<'_>, args: Args<'_>) -> Result<Sequence> {
    let (mut text, mut separator) = (Text::new(), "");
    args[0].try_each(|item| {
        text.push_str(std::mem::replace(&mut separator, args.string(1)));
        append(&mut text, item)
    })?;
    Ok(text.into())
}

fn substring(context: &mut Context<'_>, args: Args<'_>) -> Result<Sequence> {
    Ok(args.item(0).map_or("", |string| context.host.bookmarks().substring(string, selected_range(args))).into())
}

fn normalize_unicode(_: &mut Context<'_>, args: Args<'_>) -> Result<Sequence> {
    let text = args.string(0);
    let normalized = match trim_space(args.optional_string(1).unwrap_or("NFC")).to_uppercase().as_str() {
        "" => Cow::Borrowed(text),
        "NFC" => ComposingNormalizerBorrowed::new_nfc().normalize(text),
        "NFKC" => ComposingNormalizerBorrowed::new_nfkc().normalize(text),
        "NFD" => DecomposingNormalizerBorrowed::new_nfd().normalize(text),
        "NFKD" => DecomposingNormalizerBorrowed::new_nfkd().normalize(text),
        form => bail!(Code::FOCH0003, "the normalization form {form:?} is not one of NFC, NFD, NFKC and NFKD"),
    };
    Ok(normalized.as_ref().into())
}

fn change_case(text: &str, ascii: fn(&mut str), unicode: fn(&str) -> String) -> Text {
    if !text.is_ascii() {
        return unicode(text).into();
    }
    let mut text = Text::from(text);
    ascii(text.make_mut());
    text
}

fn translate(_: &mut Context<'_>, args: Args<'_>) -> Result<Sequence> {
    let (from, to) = (args.string(1), args.string(2));
    let replace = |c: char| match from.chars().position(|mapped| mapped == c) {
        Some(position) => to.chars().nth(position),
        None => Some(c),
    };
    Ok(args.string(0).chars().filter_map(replace).collect::<Text>().into())
}
