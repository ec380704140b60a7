//! Common idioms take work in proportion to their input. Work is counted in steps and in allocated bytes, not in time.

use std::num::NonZero;

use crate::{Options, Script};

const SMALL: usize = 400;
const FACTOR: u64 = 4;
/// Halfway between linear and quadratic growth, which leaves room for a logarithm.
const MOST_GROWTH: u64 = 2 * FACTOR;

const ITEMS: &str = "<l>{for $i in 1 to $n return <x k='{$i idiv 2}'/>}</l>";
const CHAIN: &str = "{ for $i in 1 to $n construct { ex:{'n' || $i} ex:next ex:{'n' || $i + 1} ; ex:a {'K' || $i} ; ex:b {'k' || $i} } }";

/// The result, and the work.
fn run(text: &str, size: usize, rules: Option<&str>) -> (String, [u64; 2]) {
    let folder = tempfile::tempdir().unwrap();
    let write = |name: &str, text: &str| std::fs::write(folder.path().join(name), text).unwrap();
    write("script.xq", &format!("prefix ex: <http://example.org/> declare variable $n := {size}; {text}"));
    let chain: String = (1..=size).map(|i| format!("ex:n{i} ex:next ex:n{} ; a ex:Node .\n", i + 1)).collect();
    write(
        "g.xttl",
        &format!("@prefix ex: <http://example.org/> .\nex:n{size} a ex:Good .\n{chain}{}", rules.unwrap_or_default()),
    );
    let script =
        Script::load(folder.path().join("script.xq").to_str().unwrap(), crate::compile::Environment::default());
    let (script, options) = (script.unwrap().optimized(), Options::new().threads(NonZero::<usize>::MIN));
    let (sources, mut output) = (options.test_sources(Some(folder.path())).unwrap(), Vec::new());
    sources.run.steps.limit.set(u64::MAX).unwrap();
    let allocated = allocation_counter::measure(|| {
        drop(script.run_with(&options, &sources, &mut output, &mut |_| Ok(())).unwrap())
    });
    (String::from_utf8(output).unwrap().trim().to_owned(), [sources.run.steps.taken(), allocated.bytes_total])
}

fn is_linear(text: &str, rules: Option<&str>, result: usize) -> bool {
    let ((small_result, small), (_, large)) = (run(text, SMALL, rules), run(text, SMALL * FACTOR as usize, rules));
    assert_eq!(small_result, result.to_string(), "{text}");
    small.into_iter().zip(large).all(|(small, large)| large <= MOST_GROWTH * small)
}

#[test]
fn the_measure_tells_quadratic_work() {
    assert!(!is_linear("count(for $i in 1 to $n, $j in 1 to $n where $i * $j = 1 return 1)", None, 1));
    assert!(!is_linear("count(fold-left(1 to $n, (), function($all, $i) { reverse(($i * 2, $all)) }))", None, SMALL));
}

#[test]
fn sequences_and_arrays_grow_without_being_copied() {
    for text in [
        "count(fold-left(1 to $n, (), function($all, $i) { ($all, $i * 2) }))",
        "count(fold-right(1 to $n, (), function($i, $all) { ($i * 2, $all) }))",
        "array:size(fold-left(1 to $n, [], array:append#2))",
        "array:size(fold-left(1 to $n, array { 1 to $n }, function($all, $i) { array:put($all, $i, $all($i) + 1) }))",
        "array:size(fold-left(1 to $n, [], function($all, $i) { array:insert-before($all, 1, $i) }))",
        "array:size(fold-left(1 to $n, array { 1 to 2 * $n }, function($all, $i) { array:remove($all, 1) }))",
        "array:size(fold-left(1 to $n, array { 1 to 2 * $n }, function($all, $i) { array:remove($all, array:size($all)) }))",
        "array:size(fold-left(1 to $n, array { 1 to $n }, function($all, $i) { array:subarray($all, 1, $n - 1) => array:append($i) }))",
        "array:size(fold-left(1 to $n, [], function($all, $i) { array:join(([$i], $all)) }))",
        "map:size(fold-left(1 to $n, map {}, function($all, $i) { map:merge((map { $i: 1 }, $all)) }))",
        "count(fold-left(1 to $n, map {}, function($all, $i) { map:merge(($all, map { 1: $i }), map { 'duplicates': 'combine' }) })?1)",
        "declare function local:f($all) { if (empty($all)) then 0 else 1 + local:f($all[position() != 1]) }; local:f((1 to $n) ! (. * 2))",
        "map:size(fold-left(1 to $n, map {}, function($all, $i) { map:put($all, $i, $i) }))",
        "declare function local:f($i, $all) { if ($i = 0) then $all else local:f($i - 1, ($all, $i)) }; count(local:f($n, ()))",
        "declare function local:f($i) as xs:integer* { if ($i = 0) then () else (local:f($i - 1), $i) }; count(local:f($n))",
        "declare function local:f($all) { if (empty($all)) then 0 else 1 + local:f(tail($all)) }; local:f((1 to $n) ! (. * 2))",
    ] {
        assert!(is_linear(text, None, SMALL), "{text}");
    }
}

#[test]
fn searches_in_a_loop_use_an_index() {
    for (text, result) in [
        ("let $all := $l/x/@k return count(for $k in $all return index-of($all, $k)[1])", SMALL),
        ("max(for $x in $l/x return count($x/preceding-sibling::x))", SMALL - 1),
        ("count($l/x[not(@k = preceding-sibling::x/@k)])", SMALL / 2 + 1),
        ("count(for $x in $l/x where not($x/preceding-sibling::x[@k = $x/@k]) return 1)", SMALL / 2 + 1),
        ("count($l/x[not(@k = following::x/@k)])", SMALL / 2 + 1),
        ("count(for $x in $l/x return $x/preceding-sibling::x[@k = $x/@k][1])", SMALL / 2 - 1),
        ("count(for $a in $l/x, $b at $i in $l/x where $b/@k = $a/@k return $i)", 2 * SMALL - 2),
        ("count(for $a in $l/x, $b as element() in $l/x where $b/@k = $a/@k return 1)", 2 * SMALL - 2),
        ("count(for $a at $i in $l/x, $b at $j in $l/x where $j = $i + 1 return $b)", SMALL - 1),
        ("count(for $a at $i in $l/x, $b at $j in $l/x where $j - 1 = $i return $b)", SMALL - 1),
        ("count(for $x in $l/x return $l/x[xs:integer(@k) = $x/@absent])", 0),
        ("count(for $x in $l/x return $l/x[@*[. = $x/@k]])", 2 * SMALL - 2),
        ("count(for $x in $l/x return $l/x[some $k in @* satisfies $k = $x/@k])", 2 * SMALL - 2),
        ("count(for $a in $l/x, $b in $l/x return if ($b/@k = $a/@k) then 1 else ())", 2 * SMALL - 2),
        ("count(for $a in $l/x where every $b in $l/x satisfies not($b/@k = $a/@k + 1) return 1)", 1),
        ("count($l/x[@k = max(../x/@k)])", 1),
        ("count(for $x in $l/x return sum($x/../x/@k))", SMALL),
        ("count(document { $l }//x[@k + 1 = //x/@k])", SMALL - 1),
        ("let $all := $l/x return count(for $x in $all return $all[. is $x])", SMALL),
        ("count(for $x in $l/x where some $y in $l/x satisfies $y is $x return 1)", SMALL),
        ("count(for $h in $l/x return $h/following-sibling::x[preceding-sibling::x[1] is $h])", SMALL - 1),
        (
            "let $all := $l/x return count(for $x in $all return ($x intersect $all, $all intersect $x, $x except $all))",
            2 * SMALL,
        ),
    ] {
        assert!(is_linear(&format!("let $l := {ITEMS} return {text}"), None, result), "{text}");
    }
}

#[test]
fn positions_are_found_without_a_look_at_the_items() {
    for (predicate, result) in [
        ("position() >= $i and position() < $i + 3", 3 * SMALL - 3),
        ("$i <= position() and $i + 1.5 > position()", 2 * SMALL - 1),
        ("position() >= $i and position() < $i + 3 and . > 0", 3 * SMALL - 3),
        ("position() = $i to $i + 1", 2 * SMALL - 1),
        ("position() = ($i, $i + 2)", 2 * SMALL - 2),
        ("position() = $i or position() = last()", 2 * SMALL - 1),
    ] {
        let text = format!("let $all := (1 to $n) ! (. * 2) return count(for $i in 1 to $n return $all[{predicate}])");
        assert!(is_linear(&text, None, result), "{predicate}");
    }
}

#[test]
fn steps_among_many_neighbours_do_not_visit_them_all() {
    let check =
        |text: &str, result| assert!(is_linear(&format!("let $l := {ITEMS} return {text}"), None, result), "{text}");
    for axis in ["following-sibling", "preceding-sibling", "following", "preceding"] {
        for (search, result) in [
            ("$x/AXIS::x[position() < 3]", 2 * SMALL - 3),
            ("$x/AXIS::x[last()]", SMALL - 1),
            ("$x/AXIS::*[@k][last() - 1]", SMALL - 2),
            ("$x/AXIS::*[self::h or @y][1]", 0),
            ("try { $x/AXIS::x[starts-with(@k, '')][1] } catch * { () }", SMALL - 1),
            ("$x/AXIS::x[@k + $x/@k >= 0][position() <= 2]", 2 * SMALL - 3),
            ("$x[exists(AXIS::x[@k + $x/@k >= 0])]", SMALL - 1),
            ("$x[AXIS::x/@k]", SMALL - 1),
            ("$x[not(AXIS::x[@k < 0])]", SMALL),
        ] {
            check(&format!("count(for $x in $l/x return {})", search.replace("AXIS", axis)), result);
        }
        check(&format!("count($l/x/{axis}::x)"), SMALL - 1);
    }
    for text in [
        "count(for $i in 1 to $n return $l/x[count(.) * 1 = 1][$i])",
        "count($l/x[count(../x) > 1])",
        "let $all := $l/x return count(for $x in $all return ($all[. >> $x][1], $x)[1])",
        "count(for $x in $l/x return (($l//x)[. >> $x][1], $x)[1])",
        "count(for $x in $l/x let $end := ($x/following-sibling::x[2], $x)[1] return ($x/following-sibling::x[not(. >> $end)], $x)[1])",
        "count(for $x in $l/x let $end := $x/following-sibling::x[2] return ($x, $x/following-sibling::x[not($end) or . << $end])[last()])",
        "count(for $x in $l/x return ($x, $x/following-sibling::x intersect $x/following-sibling::x[2]/preceding-sibling::x)[last()])",
        "count(for $x in $l/x return $x/../x[last()])",
        "count(document { $l }/l/x[count(//x) > 1])",
        "let $all := $l/x return count(for $x in $all return $all[@k + $x/@k >= 0][1])",
        "let $all := $l/x return count(for $x in $all where exists($all[@k + $x/@k >= 0]) return 1)",
    ] {
        check(text, SMALL);
    }
}

#[test]
fn sparql_joins_computed_keys_and_tests_paths() {
    for (pattern, result) in [
        ("?s ex:a ?a . ?t ex:b ?b FILTER (LCASE(?a) = LCASE(?b))", SMALL),
        ("?s ex:a ?a . ?t ex:b ?b BIND (LCASE(?a) AS ?x) BIND (LCASE(?b) AS ?y) FILTER (?x = ?y)", SMALL),
        ("{ ?s ex:a ?a BIND (LCASE(?a) AS ?k) } { ?t ex:b ?b BIND (LCASE(?b) AS ?k) }", SMALL),
        ("?s ex:a [] FILTER NOT EXISTS { ?s ex:next+ ?any }", 0),
        ("?s ex:a [] FILTER NOT EXISTS { ?s ex:next+ ex:n3 }", SMALL - 2),
        ("?s ex:a [] FILTER NOT EXISTS { ex:n3 ex:next* ?s }", 2),
    ] {
        assert!(
            is_linear(&format!("count(for $s from {CHAIN} where {{ {pattern} }} return $s)"), None, result),
            "{pattern}"
        );
    }
}

#[test]
fn rules_recur_through_exists_from_what_is_new() {
    for body in
        ["?s ex:next ?t FILTER EXISTS { ?t a ex:Good }", "?s a ex:Node FILTER EXISTS { ?s ex:next ?t . ?t a ex:Good }"]
    {
        let rule = format!("CONSTRUCT {{ ?s a ex:Good }} WHERE {{ {body} }}");
        assert!(
            is_linear("count(for $s from <g.xttl> where { $s a ex:Good } return $s)", Some(&rule), SMALL),
            "{body}"
        );
    }
}
