//! `--shard`: the shards' union is the whole result, and each has about its share.

use std::collections::BTreeSet;

use oxrdfio::RdfFormat;

use crate::support::{Folder, PREFIXES, dataset};

/// The lines of each shard, after checking that together they make the graph of one run.
#[track_caller]
pub fn shares(folder: &Folder, arguments: &[&str], count: usize) -> Vec<usize> {
    let run = |more: &[&str]| folder.run(&[arguments, &["--format", "nq"], more].concat()).output();
    let shards: Vec<_> = (0..count).map(|index| run(&["--shard", &format!("{index}/{count}")])).collect();
    let union: BTreeSet<_> = shards.iter().flat_map(|shard| shard.split_inclusive('\n')).collect();
    let whole = dataset(&run(&[]), RdfFormat::NQuads);
    assert!(dataset(&String::from_iter(union), RdfFormat::NQuads) == whole, "{arguments:?}");
    shards.iter().map(|shard| shard.lines().count()).collect()
}

#[track_caller]
pub fn assert_even(shares: &[usize]) {
    let mean = shares.iter().sum::<usize>() / shares.len();
    assert!(mean > 0 && shares.iter().all(|share| share.abs_diff(mean) <= mean / 4), "{shares:?}");
}

fn folder() -> Folder {
    let records = |numbers: std::ops::Range<usize>, padding: usize| {
        let records = numbers.map(|n| format!("<r id='{n}' kind='{}'>{}</r>\n", n % 3, " ".repeat(padding)));
        format!("<all>{}</all>", String::from_iter(records))
    };
    let folder = Folder::new();
    folder.write("small.xml", records(0..60, 0)).write("large.xml", records(0..600, 4000));
    (0..12).for_each(|file| _ = folder.write(&format!("parts/{file}.xml"), records(file * 9..file * 9 + 9, 0)));
    folder.write(
        "rows.csv",
        String::from_iter(["id\n".to_owned()].into_iter().chain((0..300).map(|n| format!("{n}\n")))),
    );
    folder.write("g.ttl", String::from_iter((0..600).map(|n| format!("[] <urn:n> {n} .\n"))));
    folder
}

#[test]
fn every_kind_of_loop_is_divided() {
    let folder = folder();
    for script in [
        "for $r in doc('large.xml')/all/r construct { [] ex:id {$r/@id} }",
        "for $r at $n in doc('large.xml')/all/r construct { ex:{$r/@id} ex:n $n }",
        "for $r in doc('small.xml')//r construct { [] ex:id {$r/@id} ; ex:kind _:{$r/@kind} }",
        "for $r in doc('small.xml')//r construct { ex:{$r/@id} ex:after {$r/preceding-sibling::r[1]/@id} }",
        "doc('small.xml')/all/r ! construct { [] ex:id {@id} }",
        "for $r in collection('parts')/all/r construct { [] ex:id {$r/@id} }",
        "for $r at $n in collection('parts')/all/r construct { ex:{$r/@id} ex:n $n }",
        "for $r in xsparql:csv-doc('rows.csv') construct { [] ex:id {$r?id} }",
        "for $all in doc('small.xml')/all let $set := xsparql:createBNode()
         construct { $set a ex:Set . { for $r in $all/r construct { $set ex:has [ ex:id {$r/@id} ] } } }",
        "for $file in ('small.xml', 'large.xml') for $r in doc($file)//r construct { [] ex:id {$r/@id} }",
        "for $a in 1 to 30, $b in 1 to 2 construct { [] ex:n {$a * $b} }",
        "let $all := for $n in 1 to 60 construct { [] ex:n $n } return $all",
        "for $n at $at in 11 to 70 construct { [] ex:n $n ; ex:at $at }",
        "for $s $n from <g.ttl> where { $s <urn:n> $n } construct { $s ex:m $n . [] ex:copy $n }",
        "for $n in 1 to 60 for $b where { BIND(BNODE() AS $b) } construct { $b ex:n $n }",
        "for $n in 1 to 60 construct { _:{generate-id(<a/>)} ex:n $n }",
        "declare function local:all($d) { for $r in $d/all/r construct { [] ex:id {$r/@id} } };
         construct { ex:s ex:count {count(local:all(doc('small.xml')))} }, local:all(doc('small.xml'))",
    ] {
        assert_even(&shares(&folder, &["-e", &format!("{PREFIXES}{script}")], 3));
    }
}

#[test]
fn blank_nodes_made_outside_the_loops_agree() {
    let script = "declare variable $global := xsparql:createBNode();
        construct { [] a ex:Header },
        (let $set := xsparql:createBNode()
         construct { $set a ex:Set . { for $r in doc('large.xml')/all/r construct { $set ex:has [ ex:id {$r/@id} ] } } }),
        (let $later := xsparql:createBNode()
         for $n in 1 to 9 construct { $later ex:has [ ex:n $n ; ex:in $global ] })";
    for threads in ["1", "3"] {
        let shares = shares(&folder(), &["-e", &format!("{PREFIXES}{script}"), "--threads", threads], 4);
        assert_eq!(shares.iter().sum::<usize>(), 2 + 600 * 2 + 9 * 3);
    }
}

#[test]
fn a_shard_gives_the_same_bytes_each_time() {
    let (folder, script) = (folder(), "for $r in doc('large.xml')/all/r construct { [] ex:id {$r/@id} }");
    let [one, three] =
        ["1", "3"].map(|threads| folder.evaluate(script, &["--shard", "1/2", "--threads", threads]).output());
    assert_eq!(one, three);
}

#[test]
fn a_shard_opens_only_its_own_files() {
    let folder = Folder::new();
    folder.write("parts/a.xml", "<a>good</a>").write("parts/b.xml", "<broken");
    let script = "for $a in collection('parts')/a return string($a)";
    assert_eq!(folder.evaluate(script, &["--shard", "0/2"]).output(), "good");
    folder.evaluate(script, &["--shard", "1/2"]).assert_fails(1, &["b.xml"]);
}

#[test]
fn what_cannot_be_split_is_refused_with_the_reason() {
    let folder = Folder::new();
    for (script, reason) in [
        ("for $n in 1 to 9 order by $n return $n", "order by"),
        ("for $n in 1 to 9 group by $k := $n mod 2 return sum($n)", "group by"),
        ("for $n in 1 to 9 count $c return $c", "count"),
        ("count(doc('a.xml')//r)", "aggregate"),
        ("construct { ex:s ex:count {count(doc('a.xml')//r)} }", "aggregate"),
        ("<all>{ for $n in 1 to 9 return $n }</all>", "element"),
        ("for tumbling window $w in 1 to 9 start when true() return $w", "window"),
        ("for $s where { $s ?p ?o } limit 3 return $s", "limit"),
        ("for (count(*) as $n) where { ?s ?p ?o } return $n", "aggregates"),
        ("let $all := for a from t return $a for $a in $all return $a", "SQL"),
        ("let $b := for $b where { BIND(BNODE() AS $b) } return $b for $n in 1 to 9 return $b", "BNODE"),
        ("for $s $t where { $s ?p ?o BIND(NOW() AS $t) } return $s", "time"),
        ("let $now := current-dateTime() for a from sqlQuery('SELECT ? AS a', $now) return $a", "time"),
        ("for $n in random-number-generator()?permute(1 to 9) return $n", "chance"),
        ("SELECT * { ?s ?p ?o }", "SPARQL query"),
    ] {
        let outcome = folder.evaluate(script, &["--shard", "0/2"]);
        outcome.assert_fails(1, &["XSPS0001", reason]);
        assert_eq!(outcome.stdout, "");
    }
    ["2/2", "1", "0/0", "-1/2"]
        .iter()
        .for_each(|shard| folder.evaluate("1", &[&format!("--shard={shard}")]).assert_fails(2, &["--shard"]));
}
