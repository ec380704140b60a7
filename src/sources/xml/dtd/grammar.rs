//! The productions of XML 1.0 for the declarations in a DTD, with the names that Namespaces in XML allows.
//!
//! They only check, and `read` takes the meaning. A fault quotes nothing, since a document may name any file as its DTD.

use super::{split_character_reference, split_name, split_reference};
use crate::model::name::{is_name_start, is_ncname, is_xml_space, split_qname};

pub type Checked<T = ()> = Result<T, &'static str>;

const KEYWORD_TYPES: [&str; 8] = ["CDATA", "ID", "IDREF", "IDREFS", "ENTITY", "ENTITIES", "NMTOKEN", "NMTOKENS"];

pub const UNKNOWN_TYPE: &str =
    "the type of an attribute is CDATA, ID, IDREF(S), ENTITY, ENTITIES, NMTOKEN(S), NOTATION or a list of values";

pub fn is_attribute_type(keyword: &str) -> bool {
    keyword == "NOTATION" || KEYWORD_TYPES.contains(&keyword)
}

/// `doctypedecl`, up to its internal subset.
pub fn doctype(text: &str) -> Checked {
    let mut rest = Rest(text);
    rest.eat("<!DOCTYPE");
    rest.space()?;
    rest.qname()?;
    if rest.optional_space() && !rest.0.starts_with(['[', '>']) {
        rest.external_id(false)?;
    }
    Ok(())
}

/// `Comment`.
pub fn comment(markup: &str) -> Checked {
    let text = &markup["<!--".len()..markup.len() - "->".len()];
    require(!text.contains("--"), "a comment may not hold `--`")
}

/// `markupdecl`, from after its keyword to before its `>`, with parameter entities replaced.
pub fn declaration(keyword: &str, text: &str) -> Checked {
    let mut rest = Rest(text);
    rest.space()?;
    match keyword {
        "ELEMENT" => rest.element_decl(),
        "ATTLIST" => rest.attlist_decl(),
        "ENTITY" => rest.entity_decl(),
        _ => rest.notation_decl(),
    }?;
    rest.optional_space();
    require(rest.0.is_empty(), "a declaration in the DTD has too much before its `>`")
}

fn require(holds: bool, fault: &'static str) -> Checked {
    if holds { Ok(()) } else { Err(fault) }
}

/// The text that is still to be checked.
struct Rest<'t>(&'t str);

impl<'t> Rest<'t> {
    fn eat(&mut self, word: &str) -> bool {
        self.0.strip_prefix(word).map(|rest| self.0 = rest).is_some()
    }

    fn optional_space(&mut self) -> bool {
        let has_space = self.0.starts_with(is_xml_space);
        self.0 = self.0.trim_start_matches(is_xml_space);
        has_space
    }

    fn space(&mut self) -> Checked {
        let fault = if self.0.is_empty() { "a declaration in the DTD ends too soon" } else { "the DTD lacks a space" };
        require(self.optional_space(), fault)
    }

    fn word(&mut self) -> &'t str {
        let word;
        (word, self.0) = split_name(self.0);
        word
    }

    fn nmtoken(&mut self) -> Checked {
        require(!self.word().is_empty(), "a list of values in the DTD holds only name tokens")
    }

    fn qname(&mut self) -> Checked {
        require(split_qname(self.word()).is_some(), "the DTD needs the name of an element or an attribute")
    }

    fn ncname(&mut self) -> Checked {
        require(is_ncname(self.word()), "an entity or a notation needs a valid name, without a colon")
    }

    /// Gives it without its quotes.
    fn literal(&mut self) -> Checked<&'t str> {
        let quote = self.0.chars().next().filter(|quote| matches!(quote, '"' | '\''));
        let literal;
        (literal, self.0) =
            quote.and_then(|quote| self.0[1..].split_once(quote)).ok_or("the DTD needs a quoted value")?;
        Ok(literal)
    }

    fn element_decl(&mut self) -> Checked {
        self.qname()?;
        self.space()?;
        if !self.eat("(") {
            return require(matches!(self.word(), "EMPTY" | "ANY"), "a content model is EMPTY, ANY, or in brackets");
        }
        self.optional_space();
        if self.eat("#PCDATA") { self.mixed() } else { self.children() }
    }

    /// `Mixed`, after `#PCDATA`.
    fn mixed(&mut self) -> Checked {
        const FORM: &str = "mixed content is declared as (#PCDATA) or (#PCDATA | a | b)*";
        let has_names = self.further_alternatives(Self::qname).map_err(|_| FORM)?;
        require(self.eat("*") || !has_names, FORM)
    }

    /// `children`, after its first bracket. It takes no stack, however deep the brackets are.
    fn children(&mut self) -> Checked {
        // The separator of each open group, once it is known.
        let mut groups: Vec<Option<&str>> = vec![None];
        loop {
            self.optional_space();
            if self.eat("(") {
                groups.push(None);
                continue;
            }
            self.qname()?;
            self.occurrence();
            self.optional_space();
            while self.eat(")") {
                self.occurrence();
                self.optional_space();
                groups.pop();
                if groups.is_empty() {
                    return Ok(());
                }
            }
            let separator = ["|", ","].into_iter().find(|separator| self.eat(separator));
            let separator = separator.ok_or("a content model needs `,`, `|` or `)` after each of its parts")?;
            let earlier = groups.last_mut().and_then(|group| group.replace(separator));
            require(earlier.is_none_or(|earlier| earlier == separator), "a group may not mix `,` and `|`")?;
        }
    }

    fn occurrence(&mut self) {
        self.0 = self.0.strip_prefix(['?', '*', '+']).unwrap_or(self.0);
    }

    /// `(S? '|' S? item)* S? ')'`. Tells whether there was an item.
    fn further_alternatives(&mut self, item: fn(&mut Self) -> Checked) -> Checked<bool> {
        let mut has_item = false;
        loop {
            self.optional_space();
            if self.eat(")") {
                return Ok(has_item);
            }
            require(self.eat("|"), "the values in a list in the DTD are separated by `|`")?;
            self.optional_space();
            item(self)?;
            has_item = true;
        }
    }

    fn alternatives(&mut self, item: fn(&mut Self) -> Checked) -> Checked {
        require(self.eat("("), UNKNOWN_TYPE)?;
        self.optional_space();
        item(self)?;
        self.further_alternatives(item).map(drop)
    }

    fn attlist_decl(&mut self) -> Checked {
        self.qname()?;
        while !self.0.chars().all(is_xml_space) {
            self.space()?;
            self.qname()?;
            self.space()?;
            self.att_type()?;
            self.space()?;
            self.default_decl()?;
        }
        Ok(())
    }

    fn att_type(&mut self) -> Checked {
        match self.word() {
            "" => self.alternatives(Self::nmtoken),
            "NOTATION" => self.space().and_then(|()| self.alternatives(Self::ncname)),
            keyword => require(is_attribute_type(keyword), UNKNOWN_TYPE),
        }
    }

    fn default_decl(&mut self) -> Checked {
        if self.eat("#REQUIRED") || self.eat("#IMPLIED") {
            return Ok(());
        }
        if self.eat("#FIXED") {
            self.space()?;
        }
        att_value(self.literal()?)
    }

    fn entity_decl(&mut self) -> Checked {
        let is_parameter = self.eat("%");
        if is_parameter {
            self.space()?;
        }
        self.ncname()?;
        self.space()?;
        if self.0.starts_with(['"', '\'']) {
            return references(self.literal()?, &['&', '%']);
        }
        self.external_id(false)?;
        if self.0.trim_start_matches(is_xml_space).starts_with("NDATA") {
            require(!is_parameter, "a parameter entity may not have NDATA")?;
            self.space()?;
            self.eat("NDATA");
            self.space()?;
            self.ncname()?;
        }
        Ok(())
    }

    fn notation_decl(&mut self) -> Checked {
        self.ncname()?;
        self.space()?;
        self.external_id(true)
    }

    /// `ExternalID`, or for a notation also `PublicID`.
    fn external_id(&mut self, is_of_notation: bool) -> Checked {
        if self.eat("PUBLIC") {
            self.space()?;
            let is_pubid_char = |c: char| c.is_ascii_alphanumeric() || " \r\n-'()+,./:=?;!*#@$_%".contains(c);
            require(self.literal()?.chars().all(is_pubid_char), "a public identifier has a character that it may not")?;
            if is_of_notation && self.0.chars().all(is_xml_space) {
                return Ok(());
            }
        } else {
            require(self.eat("SYSTEM"), "the DTD needs SYSTEM or PUBLIC")?;
        }
        self.space()?;
        self.literal().map(drop)
    }
}

/// `AttValue` without its quotes, or the replacement text of an entity in one.
pub fn att_value(text: &str) -> Checked {
    require(!text.contains('<'), "the value of an attribute may not hold `<`")?;
    references(text, &['&'])
}

/// Each of these marks must start a reference.
fn references(text: &str, marks: &[char]) -> Checked {
    let is_reference = |text: &str| {
        let is_named = split_reference(text).is_some_and(|(name, _)| name.starts_with(is_name_start));
        is_named || split_character_reference(text).is_some()
    };
    let all_are = text.match_indices(marks).all(|(at, _)| is_reference(&text[at..]));
    require(all_are, "a value in the DTD has an `&` or a `%` that starts no valid reference")
}
