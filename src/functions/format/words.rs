//! Numbers in English words.

#[derive(Clone, Copy)]
pub enum Case {
    Lower,
    Upper,
    Title,
}

impl Case {
    pub fn apply(self, text: &str) -> String {
        match self {
            Self::Lower => text.to_lowercase(),
            Self::Upper => text.to_uppercase(),
            Self::Title => text.split_inclusive([' ', '-']).map(capitalized).collect(),
        }
    }
}

fn capitalized(word: &str) -> String {
    let mut chars = word.chars();
    match chars.next() {
        Some(first) if word != "and " => first.to_uppercase().chain(chars).collect(),
        _ => word.to_owned(),
    }
}

#[rustfmt::skip]
const SMALL: [&str; 20] = [
    "zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine", "ten",
    "eleven", "twelve", "thirteen", "fourteen", "fifteen", "sixteen", "seventeen", "eighteen", "nineteen",
];
const TENS: [&str; 8] = ["twenty", "thirty", "forty", "fifty", "sixty", "seventy", "eighty", "ninety"];
/// Each with its power of ten.
const SCALES: [(u32, &str); 7] = [
    (18, "quintillion"),
    (15, "quadrillion"),
    (12, "trillion"),
    (9, "billion"),
    (6, "million"),
    (3, "thousand"),
    (2, "hundred"),
];

pub fn cardinal(value: u64) -> String {
    let scale = SCALES.into_iter().map(|(power, name)| (10_u64.pow(power), name)).find(|&(worth, _)| value >= worth);
    let (head, rest, joint) = match scale {
        Some((worth, name)) => {
            let rest = value % worth;
            (format!("{} {name}", cardinal(value / worth)), rest, if rest < 100 { " and " } else { " " })
        }
        None if value < 20 => return SMALL[value as usize].to_owned(),
        None => (TENS[value as usize / 10 - 2].to_owned(), value % 10, "-"),
    };
    if rest == 0 { head } else { format!("{head}{joint}{}", cardinal(rest)) }
}

pub fn ordinal(value: u64) -> String {
    const ENDINGS: [(&str, &str); 8] = [
        ("one", "first"),
        ("two", "second"),
        ("three", "third"),
        ("five", "fifth"),
        ("eight", "eighth"),
        ("nine", "ninth"),
        ("twelve", "twelfth"),
        ("y", "ieth"),
    ];
    let words = cardinal(value);
    let irregular = ENDINGS.into_iter().find_map(|(from, to)| Some(format!("{}{to}", words.strip_suffix(from)?)));
    irregular.unwrap_or_else(|| format!("{words}th"))
}

pub fn ordinal_suffix(digits: &str) -> &'static str {
    match digits.as_bytes() {
        [.., b'1', _] => "th",
        [.., b'1'] => "st",
        [.., b'2'] => "nd",
        [.., b'3'] => "rd",
        _ => "th",
    }
}
