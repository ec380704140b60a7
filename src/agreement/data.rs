//! Small sources whose keys overlap, repeat, are missing, and are spelt in several ways.

use std::fmt::Write;
use std::path::Path;

use fastrand::Rng;
use itertools::Itertools;

pub fn write(folder: &Path, random: &mut Rng) {
    let write = |name: &str, text: String| std::fs::write(folder.join(name), text).unwrap();
    std::fs::create_dir(folder.join("parts")).unwrap();
    // The parts have one order by their paths, and the other by their URIs.
    for name in ["shop.xml", "other.xml", "piped.xml", "parts/a[1].xml", "parts/aB.xml"] {
        write(name, document(random));
    }
    write("broken.xml", document(random).replace("</shop>", "</group>"));
    let rows: Vec<_> = (0..12).map(|_| (random.u8(..8), random.u8(..8))).collect();
    let objects = || rows.iter().map(|(key, other)| format!(r#"{{"k": {key}, "v": {other}}}"#));
    write("rows.csv", rows.iter().fold("k,s\n".to_owned(), |text, (key, other)| format!("{text}{key},{other}\n")));
    write("swapped.csv", rows.iter().fold("s;k\n".to_owned(), |text, (key, other)| format!("{text}{key};{other}\n")));
    // With little memory, a join keeps this table on disk.
    let padded = rows.iter().map(|(key, other)| format!("{key},{other},{}\n", "x".repeat(150)));
    write("large.txt", format!("k,s,padding\n{}", padded.format("")));
    write("rows.jsonl", objects().join("\n"));
    write("tree.json", format!("[{}]", objects().map(|object| format!(r#"{{"item": {object}}}"#)).join(", ")));
    let members = objects().join(",\n");
    let others = r#""title": "a \"]\\", "mixed": [null, [1, 2], "x,", {"k": 1}]"#;
    write("nested.json", format!(r#"{{{others}, "data": {{"first": [], "rows": [{members}]}}, "last": 1}}"#));
    write("broken.json", format!("[{members},]"));
    let mut turtle = "@prefix ex: <http://example.org/> .\n".to_owned();
    let database = rusqlite::Connection::open(folder.join("shop.db")).unwrap();
    database
        .execute_batch("pragma synchronous = off; create table t (id integer primary key, k integer, s text)")
        .unwrap();
    for id in 0..30 {
        let (key, other) = (random.u8(..8), random.u8(..8));
        let subject = if id % 5 == 0 { format!("_:n{id}") } else { format!("ex:n{id}") };
        writeln!(turtle, "{subject} ex:k {key} ; ex:s \"{other}\" ; ex:to ex:n{} .", random.u8(..30)).unwrap();
        let row = (id, (id % 7 != 0).then_some(key), other.to_string());
        database.execute("insert into t values (?, ?, ?)", row).unwrap();
    }
    write("graph.ttl", turtle);
}

fn key(random: &mut Rng) -> String {
    let digit = random.u8(..8);
    match random.u8(..12) {
        0 => format!("0{digit}"),
        1 => format!(" {digit}"),
        2 => format!("{digit}.0"),
        _ => digit.to_string(),
    }
}

fn document(random: &mut Rng) -> String {
    let mut text = "<!-- start --><shop k='1' xmlns:x='urn:x'><v>3</v>".to_owned();
    for _ in 0..random.u8(2..4) {
        write!(text, "\n<group k='{}'><v>{}</v>", key(random), key(random)).unwrap();
        (0..random.u8(3..7)).for_each(|_| item(&mut text, random, 0));
        text += "</group>";
    }
    text + "</shop>"
}

fn item(text: &mut String, random: &mut Rng, depth: u8) {
    let attribute = if random.u8(..6) == 0 { String::new() } else { format!(" k='{}'", key(random)) };
    write!(text, "\n<item{attribute}>").unwrap();
    for _ in 0..random.u8(..3) {
        write!(text, "<v k='{}'>{}</v>", key(random), key(random)).unwrap();
    }
    match random.u8(..8) {
        0 | 1 if depth < 2 => item(text, random, depth + 1),
        2 => text.push_str("<!-- <item> -->"),
        _ => {}
    }
    text.push_str("</item>");
}
