//! Writes random texts from a grammar that knows of variables and their scopes.
//!
//! A rule is a line `[name]` and a line for each alternative: a weight, and a text with placeholders. A line that starts
//! with a space continues the alternative.
//!
//! | Placeholder | Stands for |
//! |---|---|
//! | `%rule%` | an alternative of that rule |
//! | `%new kind%` | a new variable, or for a kind that starts with `function`, a new function |
//! | `%bind%` | nothing. The alternative's last new name that is not in scope yet comes into scope |
//! | `%focus kind%` | nothing. The context item comes into scope as a name of that kind |
//! | `%loop%` | nothing. A loop comes into scope, as it does with a focus. Too many loops would take too long to run |
//! | `%end%` | nothing. The name or the loop that came into scope last goes out of scope |
//! | `%old kind%` | a name of that kind that is in scope. Without one, the alternative is not chosen |
//! | `%1%` | the alternative's first new name, and so on |
//! | `%keep rule%`, `%again%` | an alternative of that rule, and the same text once more |
//!
//! Names go out of scope at the end of their alternative, unless the rule is written `[name] open`.

use std::collections::HashMap;

use fastrand::Rng;

/// Past this depth, after this many rules or within this many loops, the alternatives that end soonest are taken.
const DEPTH: usize = 9;
const SIZE: usize = 70;
const LOOPS: usize = 3;

pub struct Grammar(HashMap<&'static str, Rule>);

struct Rule {
    is_open: bool,
    alternatives: Vec<Alternative>,
}

struct Alternative {
    weight: usize,
    /// Text and placeholders in turn.
    parts: Vec<String>,
    /// The least depth of rules that it needs, with a loop counted as one more.
    height: usize,
}

impl Alternative {
    fn placeholders(&self) -> impl Iterator<Item = &str> {
        self.parts.iter().skip(1).step_by(2).map(String::as_str)
    }

    fn rules(&self) -> impl Iterator<Item = &str> {
        let is_rule = |name: &&str| {
            !name.contains(' ') && !["bind", "loop", "end", "again"].contains(name) && name.parse::<u8>().is_err()
        };
        self.placeholders().map(|name| name.trim_start_matches("keep ")).filter(is_rule)
    }

    /// The kinds of name that it takes from the scope around it.
    fn needs(&self) -> impl Iterator<Item = &str> {
        self.placeholders().filter_map(|name| name.strip_prefix("old "))
    }
}

impl Grammar {
    pub fn parse(text: &'static str) -> Self {
        let mut rules = HashMap::new();
        for section in text.split("\n[").skip(1) {
            let (heading, body) = section.split_once('\n').unwrap();
            let (name, mark) = heading.split_once(']').unwrap();
            let body = body.replace("\n ", " ");
            let alternatives = body.lines().filter(|line| !line.is_empty() && !line.starts_with('#')).map(|line| {
                let (weight, text) = line.split_once(' ').unwrap_or((line, ""));
                let parts = text.trim().split('%').map(str::to_owned).collect();
                Alternative { weight: weight.parse().unwrap(), parts, height: DEPTH }
            });
            rules.insert(name, Rule { is_open: mark == " open", alternatives: alternatives.collect() });
        }
        for _ in 0..DEPTH {
            let least = |rule: &Rule| rule.alternatives.iter().map(|each| each.height).min().unwrap();
            let heights: HashMap<_, _> = rules.iter().map(|(name, rule)| (*name, least(rule))).collect();
            for alternative in rules.values_mut().flat_map(|rule| &mut rule.alternatives) {
                let height = |name| heights.get(name).unwrap_or_else(|| panic!("there is no rule {name}")) + 1;
                let has_loop = alternative.placeholders().any(|name| name == "loop");
                alternative.height = alternative.rules().map(height).max().unwrap_or(0) + usize::from(has_loop);
            }
        }
        Self(rules)
    }

    pub fn write(&self, rule: &str, random: &mut Rng) -> String {
        Writer { grammar: self, random, scope: Vec::new(), names: 0, size: 0 }.rule(rule, 0)
    }
}

struct Writer<'w> {
    grammar: &'w Grammar,
    random: &'w mut Rng,
    /// Each name with its kind.
    scope: Vec<(&'w str, String)>,
    names: usize,
    size: usize,
}

impl<'w> Writer<'w> {
    fn rule(&mut self, name: &str, depth: usize) -> String {
        let rule = &self.grammar.0[name];
        let in_scope = self.scope.len();
        let alternative = self.choose(rule, depth);
        let text = self.expand(alternative, depth);
        if !rule.is_open {
            self.scope.truncate(in_scope);
        }
        text
    }

    fn choose(&mut self, rule: &'w Rule, depth: usize) -> &'w Alternative {
        self.size += 1;
        let mut possible: Vec<_> =
            rule.alternatives.iter().filter(|each| each.needs().all(|kind| !self.visible(kind).is_empty())).collect();
        let loops = self.scope.iter().filter(|(kind, name)| *kind == "loop" || name == ".").count();
        if depth > DEPTH || self.size > SIZE || loops >= LOOPS {
            let least = possible.iter().map(|each| each.height).min().unwrap();
            possible.retain(|each| each.height == least);
        }
        let mut ticket = self.random.usize(..possible.iter().map(|each| each.weight).sum::<usize>());
        let mut wins = |each: &&Alternative| ticket.checked_sub(each.weight).map(|rest| ticket = rest).is_none();
        possible.into_iter().find(&mut wins).unwrap()
    }

    /// Only the innermost focus is visible.
    fn visible(&self, kind: &str) -> Vec<&str> {
        let focus = self.scope.iter().rposition(|(_, name)| name == ".");
        let is_visible =
            |(at, (own, name)): &(usize, &(&str, String))| *own == kind && (name != "." || focus == Some(*at));
        self.scope.iter().enumerate().filter(is_visible).map(|(_, (_, name))| name.as_str()).collect()
    }

    fn expand(&mut self, alternative: &'w Alternative, depth: usize) -> String {
        let (mut text, mut kept) = (String::new(), String::new());
        let (mut new_names, mut unbound) = (Vec::new(), Vec::new());
        for (index, part) in alternative.parts.iter().enumerate() {
            match part.split_once(' ').unwrap_or((part, "")) {
                _ if index % 2 == 0 => text += part,
                ("new", kind) => {
                    self.names += 1;
                    let name = format!("{}{}", if kind.starts_with("function") { "local:f" } else { "$v" }, self.names);
                    text += &name;
                    new_names.push(name.clone());
                    unbound.push((kind, name));
                }
                ("bind", _) => self.scope.push(unbound.pop().unwrap()),
                ("focus", kind) => self.scope.push((kind, ".".to_owned())),
                ("loop", _) => self.scope.push(("loop", String::new())),
                ("end", _) => _ = self.scope.pop(),
                ("old", kind) => {
                    let count = self.visible(kind).len();
                    // An alternative may hide the focus that it was chosen for. The script then fails, which is a test too.
                    let chosen = self.random.usize(..count.max(1));
                    text += self.visible(kind).get(chosen).unwrap_or(&".");
                }
                ("keep", rule) => {
                    kept = self.rule(rule, depth + 1);
                    text += &kept;
                }
                ("again", _) => text += &kept,
                (name, _) => match name.parse::<usize>() {
                    Ok(number) => text += &new_names[number - 1],
                    Err(_) => text += &self.rule(name, depth + 1),
                },
            }
        }
        text
    }
}
