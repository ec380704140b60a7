//! The tokens of a template: SPARQL's, with enclosed expressions joined to the terms they are part of.

use super::{DEEPEST_NESTING, Lexeme, Lexer, too_deep};
use crate::error::{Result, Span};
use crate::model::name::is_name_char;
use crate::model::{AtomicType, Text};
use crate::syntax::slips::recognizing_rdf_12;
use crate::syntax::sparql::actions::{iri_ref, prefixed_name, type_of_number, unescape};
use crate::syntax::sparql::token::Token as RdfToken;
use crate::syntax::sparql::{parse_template_term, set_aggregate, take_iri_call, token_at};
use crate::syntax::xquery::ast::{Clause, Embedded, Expr, ExprKind, Name, Part, Term, TermKind};
use crate::syntax::xquery::token::{Goal, Spanned, TemplateToken};
use crate::syntax::xquery::{explain, template_grammar};

type Tokens<'a> = Vec<Spanned<TemplateToken<'a>>>;

impl<'a> Lexer<'a, '_> {
    pub(super) fn is_construct(&self, word: Lexeme<'a>) -> bool {
        word.text.eq_ignore_ascii_case("construct") && self.peek_at(word.end()).is_ok_and(|next| next.text == "{")
    }

    /// `construct { … }`, with its `from … where { … }` if it has one.
    pub(super) fn construct(&mut self, keyword: Lexeme<'a>) -> Result<Expr> {
        self.at = self.peek_at(keyword.end())?.start;
        let mut tokens = Vec::new();
        let fault = self.template_tokens(&mut tokens).err();
        let parsed = template_grammar::TemplateParser::new().parse(tokens.into_iter().map(Ok).chain(fault.map(Err)));
        let statements = parsed.map_err(|fault| recognizing_rdf_12(explain(self.text, fault), self.text))?;
        let template = Expr::new(keyword.start, ExprKind::Construct(statements), self.at);
        Ok(match self.construct_source()? {
            Some(clause) => Expr::new(keyword.start, ExprKind::Flwor(vec![clause], template), self.at),
            None => template,
        })
    }

    fn template_tokens(&mut self, tokens: &mut Tokens<'a>) -> Result<()> {
        let mut depth = 0_usize;
        while let Some((start, next, end)) = token_at(self.text, self.at) {
            let opens_block =
                matches!(tokens[..], [] | [.., (_, TemplateToken::Fixed("graph"), _), (_, TemplateToken::Term(_), _)]);
            self.at = end;
            let token = match next {
                RdfToken::Symbol("{") if opens_block => TemplateToken::Fixed("{"),
                RdfToken::Symbol(symbol @ ("}" | "[" | "]" | ")" | "." | ";" | ",")) => TemplateToken::Fixed(symbol),
                RdfToken::Open => TemplateToken::Fixed("("),
                RdfToken::Word(word) if word.eq_ignore_ascii_case("graph") => TemplateToken::Fixed("graph"),
                _ => {
                    self.at = start;
                    let begins_statement = matches!(
                        tokens.last(),
                        Some((_, TemplateToken::Fixed("{" | "}" | "." | ";") | TemplateToken::Nested(_), _))
                    );
                    let call = if is_at_predicate(tokens) { None } else { self.call()? };
                    match call.map_or_else(|| self.term(), |call| Ok(Some(call)))? {
                        Some(Term { kind: TermKind::Value(value), .. })
                            if is_construct(&value) || (begins_statement && self.is_at_end_of_statement()) =>
                        {
                            TemplateToken::Nested(value)
                        }
                        Some(term) => TemplateToken::Term(term),
                        None => {
                            tokens.push((start, TemplateToken::Stray, self.text.ceil_char_boundary(end)));
                            return Ok(());
                        }
                    }
                }
            };
            match token {
                TemplateToken::Fixed("{" | "[" | "(") if depth == DEEPEST_NESTING => return Err(too_deep(start)),
                TemplateToken::Fixed("{" | "[" | "(") => depth += 1,
                TemplateToken::Fixed("}" | "]" | ")") => depth -= 1,
                _ => {}
            }
            tokens.push((start, token, self.at));
            if depth == 0 {
                break;
            }
        }
        Ok(())
    }

    fn is_at_end_of_statement(&self) -> bool {
        matches!(token_at(self.text, self.at), Some((_, RdfToken::Symbol("." | "}"), _)))
    }

    /// A function call or an aggregate. It is SPARQL's if it has a keyword for a name or a `?variable`.
    fn call(&mut self) -> Result<Option<Term>> {
        let Some((start, token, end)) = token_at(self.text, self.at) else { return Ok(None) };
        let has_arguments = self.text.get(end..).is_some_and(|rest| rest.starts_with('('));
        let (mut in_sparql, end_of_call) = match token {
            RdfToken::Word(word) if set_aggregate(word, self.text, end).is_some() => {
                parse_template_term(self.text, start)?
            }
            RdfToken::Word(word) if has_arguments && matches!(RdfToken::for_word(word), RdfToken::Builtin(_)) => {
                parse_template_term(self.text, start)?
            }
            RdfToken::PrefixedName(name) if has_arguments => match parse_template_term(self.text, start) {
                Ok((clause, end)) if has_question_mark_variable(&self.text[start..end]) => (clause, end),
                _ => return self.xquery_call(name, start, end).map(Some),
            },
            _ => return Ok(None),
        };
        self.at = end_of_call;
        // The template makes the IRI, so that it is validated as any other.
        let is_iri = take_iri_call(&mut in_sparql);
        let (span, columns) = (in_sparql.span, &in_sparql.select.projection.columns);
        let read = |name| Expr::new(start, ExprKind::Variable(Name::lexical(name, span)), end_of_call);
        let values = columns.iter().map(|column| read(&column.variable.name)).collect();
        let clause = Clause::Sparql(Box::new(Embedded { clause: in_sparql, expressions: Vec::new() }));
        let value = ExprKind::Flwor(vec![clause], Expr::new(start, ExprKind::Sequence(values), end_of_call));
        let value = Expr::new(start, value, end_of_call);
        Ok(Some(Term {
            kind: if is_iri { TermKind::Iri(Part::Computed(value)) } else { TermKind::Value(value) },
            span,
        }))
    }

    fn xquery_call(&mut self, name: &str, start: usize, parenthesis: usize) -> Result<Term> {
        let (mut arguments, end) = self.nested(Goal::Arguments, parenthesis)?;
        self.at = end;
        let kind = if name == "rdf:Resource" && arguments.len() == 1 {
            TermKind::Iri(Part::Computed(arguments.remove(0)))
        } else {
            let name = Name::lexical(name, Span::new(start, parenthesis));
            TermKind::Value(Expr::new(start, ExprKind::Call(name, arguments.into_iter().map(Some).collect()), end))
        };
        Ok(Term { kind, span: Span::new(start, end) })
    }

    /// A term that has no brackets, with its language or datatype.
    fn term(&mut self) -> Result<Option<Term>> {
        let Some(term) = self.plain_term()? else { return Ok(None) };
        let start = term.span.start as usize;
        let Some((mark, next, end)) = token_at(self.text, self.at) else { return Ok(Some(term)) };
        let is_annotated = self.text[mark..].starts_with('@') || next == RdfToken::Symbol("^^");
        let text = match term.kind {
            TermKind::Value(value) if is_annotated => Part::Computed(value),
            TermKind::String(text) if is_annotated => Part::Fixed(text),
            _ => return Ok(Some(term)),
        };
        self.at = end;
        let kind = match next {
            RdfToken::LanguageTag(tag) => TermKind::Tagged { text, language: Part::Fixed(tag[1..].into()) },
            RdfToken::Symbol("^^") => {
                let datatype = self.plain_term()?.ok_or_else(|| self.here("expected a datatype after `^^`"))?;
                TermKind::Typed { text, datatype: Box::new(datatype) }
            }
            _ => {
                self.at = mark + 1;
                match self.plain_term()? {
                    Some(Term { kind: TermKind::Value(tag), .. }) => {
                        TermKind::Tagged { text, language: Part::Computed(tag) }
                    }
                    _ => return Err(self.here("expected a language tag after `@`")),
                }
            }
        };
        Ok(Some(Term { kind, span: Span::new(start, self.at) }))
    }

    fn plain_term(&mut self) -> Result<Option<Term>> {
        let Some((start, token, end)) = token_at(self.text, self.at) else { return Ok(None) };
        let span = Span::new(start, end);
        self.at = self.text.ceil_char_boundary(end);
        let kind = match token {
            RdfToken::Symbol("{") => {
                self.at = start;
                let value = self.enclosed()?;
                match token_at(self.text, self.at) {
                    Some((at, RdfToken::PrefixedName(name), end)) if at == self.at && name.starts_with(':') => {
                        self.at = end;
                        self.prefixed(Part::Computed(value), prefixed_name(name, span).text)?
                    }
                    _ => TermKind::Value(value),
                }
            }
            RdfToken::Symbol("<") if self.rest().starts_with('{') => {
                let iri = self.enclosed()?;
                self.demand(">", "expected `>` after the `}`")?;
                TermKind::Iri(Part::Computed(iri))
            }
            RdfToken::Variable(_) => TermKind::Value(self.template_variable(start)),
            RdfToken::IriRef(iri) => TermKind::Iri(Part::Fixed(iri_ref(iri, span)?.text)),
            RdfToken::Word("a") => TermKind::Iri(Part::Fixed(oxrdf::vocab::rdf::TYPE.as_str().into())),
            RdfToken::PrefixedName(name) => {
                let name = prefixed_name(name, span);
                self.prefixed(Part::Fixed(name.prefix.unwrap_or_default()), name.text)?
            }
            RdfToken::BlankLabel(label) if self.rest().starts_with('{') => {
                TermKind::Keyed(label[2..].into(), self.enclosed()?)
            }
            RdfToken::BlankLabel(label) => TermKind::Labelled(label[2..].into()),
            RdfToken::Invalid if self.text[start..].starts_with("_:{") => {
                self.at = start + 2;
                TermKind::Keyed(Text::new(), self.enclosed()?)
            }
            RdfToken::String(text) => TermKind::String(unescape(text, span)?),
            RdfToken::Integer(number) | RdfToken::Fractional(number) | RdfToken::SignedNumber(number) => {
                TermKind::Bare(number.into(), type_of_number(number))
            }
            RdfToken::Word(word) if word.eq_ignore_ascii_case("true") || word.eq_ignore_ascii_case("false") => {
                TermKind::Bare(word.to_ascii_lowercase().into(), AtomicType::Boolean)
            }
            _ => return Ok(None),
        };
        Ok(Some(Term { kind, span: Span::new(start, self.at) }))
    }

    /// The variable just read, and the rest of its name if it has a prefix.
    fn template_variable(&mut self, start: usize) -> Expr {
        if let Some(local) = self.rest().strip_prefix(':').filter(|_| self.text[start..].starts_with('$')) {
            let length = local.find(|c| !is_name_char(c)).unwrap_or(local.len());
            let length = local[..length].trim_end_matches('.').len();
            self.at += if length > 0 { 1 + length } else { 0 };
        }
        let name = Name::lexical(&self.text[start + 1..self.at], Span::new(start, self.at));
        Expr::new(start, ExprKind::Variable(name), self.at)
    }

    fn prefixed(&mut self, prefix: Part, local: Text) -> Result<TermKind> {
        let is_computed = local.is_empty() && self.rest().starts_with('{');
        Ok(TermKind::Prefixed {
            prefix,
            local: if is_computed { Part::Computed(self.enclosed()?) } else { Part::Fixed(local) },
        })
    }
}

/// There, `ex:p(1 2)` is a name and a list.
fn is_at_predicate(tokens: &Tokens<'_>) -> bool {
    let (mut depth, mut terms) = (0_usize, 0);
    for (_, token, _) in tokens.iter().rev() {
        match token {
            TemplateToken::Fixed("]" | ")") => depth += 1,
            TemplateToken::Fixed("[" | "(") if depth > 0 => {
                (depth, terms) = (depth - 1, terms + usize::from(depth == 1))
            }
            _ if depth > 0 => {}
            TemplateToken::Term(_) if terms < 2 => terms += 1,
            TemplateToken::Fixed("[" | ";") => return terms == 0,
            // Nor are the members of a list calls.
            TemplateToken::Fixed("(") => return true,
            TemplateToken::Fixed("." | "{" | "}") | TemplateToken::Nested(_) => return terms == 1,
            _ => return terms == 2,
        }
    }
    false
}

fn has_question_mark_variable(call: &str) -> bool {
    let mut tokens = std::iter::successors(token_at(call, 0), |(_, _, end)| token_at(call, *end));
    tokens.any(|(start, token, _)| matches!(token, RdfToken::Variable(_)) && call[start..].starts_with('?'))
}

/// Whether an expression plainly yields triples, and so cannot be meant as a term.
fn is_construct(expression: &Expr) -> bool {
    crate::model::with_stack(|| match &*expression.kind {
        ExprKind::Construct(_) => true,
        ExprKind::Flwor(_, body) => is_construct(body),
        ExprKind::If(_, then, otherwise) => is_construct(then) || is_construct(otherwise),
        ExprKind::Sequence(items) => items.iter().any(is_construct),
        _ => false,
    })
}
