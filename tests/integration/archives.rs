//! Zip and tar archives as folders, and the compressions.

use std::io::{self, Cursor, Write};

use itertools::Itertools;
use xsparql::{Options, Script};
use zip::write::SimpleFileOptions;

use crate::support::{Folder, gzip};

type Members<'m> = &'m [(&'m str, &'m [u8])];

const MEMBERS: Members<'static> = &[
    ("d/b.xml", b"<!DOCTYPE b SYSTEM '../b.dtd'><b>&e;</b>"),
    ("d/a.xml", b"<a>1</a>"),
    ("d/deep/é #1.xml", b"<c>3</c>"),
    ("d/.hidden.xml", b"not XML"),
    ("__MACOSX/d/a.xml", b"not XML"),
    ("b.dtd", b"<!ENTITY e '2'>"),
    ("stops.txt", b"id,name\n7,Oslo\n"),
    ("g.ttl", b"<urn:s> <urn:p> 5 ."),
];

fn zip_with(members: Members<'_>, options: SimpleFileOptions) -> Vec<u8> {
    let mut writer = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (name, content) in members {
        writer.start_file(*name, options).unwrap();
        writer.write_all(content).unwrap();
    }
    writer.finish().unwrap().into_inner()
}

fn zip(members: Members<'_>) -> Vec<u8> {
    zip_with(members, SimpleFileOptions::default())
}

fn stored_zip(members: Members<'_>) -> Vec<u8> {
    zip_with(members, SimpleFileOptions::default().compression_method(zip::CompressionMethod::Stored))
}

/// The name is written as it is, even with `..`.
fn tar_header(name: &str, size: u64, kind: tar::EntryType) -> tar::Header {
    let mut header = tar::Header::new_gnu();
    header.as_old_mut().name[..name.len()].copy_from_slice(name.as_bytes());
    header.set_size(size);
    header.set_entry_type(kind);
    header.set_cksum();
    header
}

fn tar(members: Members<'_>) -> Vec<u8> {
    let mut builder = tar::Builder::new(Vec::new());
    for (name, content) in members {
        builder
            .append(&tar_header(&format!("./{name}"), content.len() as u64, tar::EntryType::Regular), *content)
            .unwrap();
    }
    builder.into_inner().unwrap()
}

fn bzip2(content: &[u8]) -> Vec<u8> {
    let mut writer = bzip2::write::BzEncoder::new(Vec::new(), bzip2::Compression::fast());
    writer.write_all(content).unwrap();
    writer.finish().unwrap()
}

fn xz(content: &[u8]) -> Vec<u8> {
    let mut writer = lzma_rust2::XzWriter::new(Vec::new(), lzma_rust2::XzOptions::with_preset(0)).unwrap();
    writer.write_all(content).unwrap();
    writer.finish().unwrap()
}

fn zstd(content: &[u8]) -> Vec<u8> {
    zstd::encode_all(content, 1).unwrap()
}

fn every_kind(members: Members<'_>) -> [(&'static str, Vec<u8>); 9] {
    let plain = tar(members);
    [
        ("a.zip", zip(members)),
        ("stored.ZIP", stored_zip(members)),
        ("wide.zip", zip_with(members, SimpleFileOptions::default().large_file(true))),
        ("program.zip", [&b"#!/bin/sh\n"[..], &zip(members)].concat()),
        ("a.tgz", gzip(&plain)),
        ("a.tar.zst", zstd(&plain)),
        ("a.tar.bz2", bzip2(&plain)),
        ("a.tar.xz", xz(&plain)),
        ("a.tar", plain),
    ]
}

fn replaced(bytes: &[u8], old: &[u8], new: &[u8]) -> Vec<u8> {
    let mut result = bytes.to_vec();
    memchr::memmem::find_iter(bytes, old).for_each(|at| result[at..at + new.len()].copy_from_slice(new));
    result
}

#[test]
fn every_kind_of_archive_is_a_folder() {
    let folder = Folder::new();
    for (name, content) in every_kind(MEMBERS) {
        let script = format!(
            "string-join(for $d in collection('{name}/d/*.xml')/* return string($d)),
             string-join(collection('{name}?select=*.xml')), string-join(collection('{name}/d')),
             count(uri-collection('{name}')), doc('{name}/d/a.xml') is collection('{name}/**/a.xml'),
             uri-collection('{name}/d/deep') ! string(doc(.)), string(xsparql:csv-doc('{name}/stops.txt')?name),
             count(xsparql:csv-doc('{name}/*.txt')), for $o where {{ ?s ?p $o }} return $o"
        );
        let outcome =
            folder.write(name, content).evaluate(&script, &["--load-dtd", "--data", &format!("{name}/g.ttl")]);
        assert_eq!(outcome.output().trim(), "12 123 12 6 true 3 Oslo 1 5", "{name}");
    }
    assert_eq!(folder.evaluate("string-join(collection('*.zip/d/a.xml'))", &[]).output().trim(), "111");
}

#[test]
fn an_archive_in_memory_is_a_folder() {
    for (name, content) in every_kind(MEMBERS) {
        let text = format!("string-join((collection('{name}/d/*.xml'), doc(uri-collection('{name}/d/deep'))))");
        let (options, mut output) = (Options::new().source(name, content).load_dtd(), Vec::new());
        Script::compile(&text).unwrap().run(&options, &mut output).unwrap();
        assert_eq!(output.trim_ascii(), b"123", "{name}");
    }
}

#[test]
fn an_archive_on_the_web_is_fetched_once() {
    let server = tiny_http::Server::http("127.0.0.1:0").unwrap();
    let url = format!("http://{}/a.zip", server.server_addr());
    let script =
        format!("string(doc('{url}/d/a.xml')), count(uri-collection('{url}/d/?.xml')), count(uri-collection('{url}'))");
    let (outcome, requests) = std::thread::scope(|threads| {
        let serving = threads.spawn(|| {
            let answer = |request: tiny_http::Request| {
                let path = request.url().to_owned();
                let (status, body) = if path == "/a.zip" { (200, zip(MEMBERS)) } else { (404, Vec::new()) };
                request.respond(tiny_http::Response::from_data(body).with_status_code(status)).unwrap();
                path
            };
            server.incoming_requests().map(answer).collect_vec()
        });
        let outcome = Folder::new().evaluate(&script, &[]);
        server.unblock();
        (outcome, serving.join().unwrap())
    });
    assert_eq!(outcome.output().trim(), "1 2 6");
    assert_eq!(requests, ["/a.zip/d/a.xml", "/a.zip"]);
}

#[test]
fn compressed_streams_may_follow_one_another_and_a_cut_is_noticed() {
    let folder = Folder::new();
    for compress in [gzip, zstd, bzip2, xz] {
        let content = [compress(b""), compress(b"<a>1"), compress(b"2</a>")].concat();
        assert_eq!(folder.write("in", &content).evaluate("string(doc('in'))", &[]).output().trim(), "12");
        folder.write("a.zip", zip(&[("in", &content)]));
        assert_eq!(folder.evaluate("string(doc('a.zip/in'))", &[]).output().trim(), "12");
        folder.write("in", &content[..content.len() - 3]).evaluate("doc('in')", &[]).assert_fails(1, &["truncated"]);
    }
}

#[test]
fn a_missing_member_or_folder_is_named() {
    let folder = Folder::new();
    folder.write("a.zip", zip(MEMBERS)).write("plain.xml", "<a/>").write("outer.zip", zip(&[("a.zip", &zip(MEMBERS))]));
    for (script, message) in [
        ("doc('a.zip/a.xml')", "a.zip has no member a.xml"),
        ("doc('a.zip/Stops.txt')", "did you mean `stops.txt`"),
        ("doc('a.zip/d')", "it is a folder"),
        ("collection('a.zip/e/*.xml')", "no folder a.zip/e"),
        ("doc('plain.xml/a')", "nor a zip or tar archive"),
        ("doc('outer.zip/a.zip/d/a.xml')", "an archive within an archive"),
    ] {
        folder.evaluate(script, &[]).assert_fails(1, &[message]);
    }
    folder.evaluate("collection('a.zip/*.json')", &[]).assert_fails(0, &["matches no file"]);
}

#[test]
fn a_binary_file_is_named_with_what_reads_it() {
    let folder = Folder::new();
    for (content, message) in [
        (zip(MEMBERS), "a zip archive; name a file in it, as in in/FILE"),
        (gzip(&tar(MEMBERS)), "a tar archive"),
        (zip(&[("[Content_Types].xml", b"")]), "`xsparql:sheet-doc`"),
        (b"\xD0\xCF\x11\xE0\xA1\xB1".into(), "`xsparql:sheet-doc`"),
        (b"PAR1\x15\x04".into(), "`xsparql:parquet-doc`"),
        (b"SQLite format 3\0".into(), "`--db`"),
    ] {
        for function in ["doc", "xsparql:csv-doc", "json-doc"] {
            folder.write("in", &content).evaluate(&format!("{function}('in')"), &[]).assert_fails(1, &[message]);
        }
    }
    let outcome = folder.write("in", "PAR1,PAR2\n1,2\n").evaluate("string(xsparql:csv-doc('in')?PAR1)", &[]);
    assert_eq!(outcome.output().trim(), "1");
}

#[test]
fn links_repeated_names_and_names_that_lead_out_are_reported() {
    let folder = Folder::new();
    let members: Members<'_> = &[("a.xml", b"<a>old</a>"), ("b.xml", b"<a>new</a>"), ("../c.xml", b"<c>out</c>")];
    let mut link = tar::Builder::new(Vec::new());
    link.append(&tar_header("link.xml", 0, tar::EntryType::Symlink), io::empty()).unwrap();
    let mut zipped = zip::ZipWriter::new_append(Cursor::new(zip(members))).unwrap();
    zipped.add_symlink("link.xml", "b.xml", SimpleFileOptions::default()).unwrap();
    folder.write("a.zip", replaced(&zipped.finish().unwrap().into_inner(), b"b.xml", b"a.xml"));
    folder
        .write("a.tar", [tar(&[members[0], ("a.xml", members[1].1), members[2]]), link.into_inner().unwrap()].concat());
    for name in ["a.zip", "a.tar"] {
        let outcome = folder.evaluate(&format!("string-join(collection('{name}'))"), &[]);
        outcome.assert_fails(0, &["several members named a.xml", "../c.xml", "link.xml is left out: it is a link"]);
        assert_eq!(outcome.stdout.trim(), "new");
        folder.evaluate(&format!("doc('{name}/link.xml')"), &[]).assert_fails(1, &["it is a link"]);
    }
}

#[test]
fn a_zip_member_that_is_encrypted_or_damaged_is_refused() {
    let (folder, sound) = (Folder::new(), stored_zip(&[("a.xml", b"<a>1</a>")]));
    let mut encrypted = sound.clone();
    encrypted[memchr::memmem::find(&sound, b"PK\x01\x02").unwrap() + 8] |= 1;
    for (content, message) in [(encrypted, "encrypted"), (replaced(&sound, b"<a>1", b"<a>2"), "checksum")] {
        folder.write("a.zip", content).evaluate("doc('a.zip/a.xml')", &[]).assert_fails(1, &["a.zip/a.xml", message]);
    }
}

#[test]
fn names_from_old_windows_are_read() {
    let content = replaced(&stored_zip(&[("d_Zo_.xml", b"<a>1</a>")]), b"d_Zo_", b"d\\Zo\x89");
    let outcome = Folder::new().write("a.zip", content).evaluate("string(doc('a.zip/d/Zoë.xml'))", &[]);
    assert_eq!(outcome.output().trim(), "1");
}

#[test]
fn no_cut_gives_fewer_members_in_silence_and_no_change_panics() {
    let script = Script::compile("string-join(uri-collection('in.zip/*') ! unparsed-text(.))").unwrap();
    let folder = Folder::new();
    let run = |content: &[u8]| {
        let (mut output, options) = (Vec::new(), Options::new().source("in.zip", content).sandbox(folder.path("")));
        let summary = script.run(&options, &mut output).ok()?;
        summary.warnings().is_empty().then_some(output)
    };
    for (name, sound) in every_kind(&[("a", b"one"), ("b", b"two")]) {
        assert_eq!(run(&sound).unwrap().trim_ascii(), b"onetwo");
        for at in (0..sound.len()).step_by(1 + sound.len() / 300) {
            assert!(run(&sound[..at]).is_none_or(|output| output.trim_ascii() == b"onetwo"), "{name} cut at {at}");
            let mut changed = sound.clone();
            changed[at] ^= 0xFF;
            // A changed name may change the order.
            let is_whole = |output: Vec<u8>| matches!(output.trim_ascii(), b"onetwo" | b"twoone");
            assert!(run(&changed).is_none_or(is_whole), "{name} changed at {at}");
        }
    }
}

#[test]
fn what_an_archive_unpacks_to_is_bounded() {
    let folder = Folder::new();
    let header = tar_header("zeros", 2 << 30, tar::EntryType::Regular);
    folder.write("a.tar.zst", [zstd(header.as_bytes()), zstd(&vec![0; 16 << 20]).repeat(128)].concat());
    let mut stated = stored_zip(&[("zeros", b"0")]);
    let size = memchr::memmem::find(&stated, b"PK\x01\x02").unwrap() + 24;
    stated[size..size + 4].copy_from_slice(&(2u32 << 30).to_le_bytes());
    folder.write("a.zip", stated);
    for name in ["a.tar.zst", "a.zip"] {
        let outcome = folder.evaluate(&format!("try {{ collection('{name}') }} catch * {{ }}"), &[]);
        outcome.assert_fails(1, &["XSPL0001", name, "unpacks to more than 1 GB"]);
    }
}

#[test]
fn the_sandbox_and_the_care_for_inputs_hold_for_members() {
    let folder = Folder::new();
    folder.write("a.zip", zip(MEMBERS)).write("box/b.zip", zip(MEMBERS)).write("outside.xml", "<a/>");
    assert_eq!(folder.evaluate("string(doc('box/b.zip/d/a.xml'))", &["--sandbox=box"]).output().trim(), "1");
    for script in [
        "doc('a.zip/d/a.xml')",
        "collection('a.zip')",
        "collection('box/../*.zip/*')",
        "doc('box/b.zip/../../outside.xml')",
    ] {
        folder.evaluate(script, &["--sandbox=box"]).assert_fails(1, &["outside the sandbox"]);
    }
    folder.evaluate("collection('a.zip/d/*')", &["--sandbox=box"]).assert_fails(1, &["outside the sandbox"]);
    folder.write("a.tar.gz", gzip(&tar(MEMBERS)));
    folder.evaluate("doc('a.tar.gz/d/a.xml')", &["-o", "a.tar.gz"]).assert_fails(1, &["is an input"]);
    folder.evaluate("1", &["--data", "a.tar.gz/g.ttl", "-o", "a.tar.gz"]).assert_fails(1, &["is an input"]);
}

#[test]
fn shards_divide_the_members() {
    let files = (0..12).rev().map(|number| (format!("{number:02}.xml"), format!("<r>{number}</r>"))).collect_vec();
    let members = files.iter().map(|(name, text)| (name.as_str(), text.as_bytes())).collect_vec();
    let folder = Folder::new();
    folder.write("a.tgz", gzip(&tar(&members)));
    let script = "for $r in collection('a.tgz/*.xml')/r construct { ex:s ex:p {string($r)} }";
    let run = |more: &[&str]| folder.evaluate(script, &[&["--format=ntriples"], more].concat()).output();
    let shards = ["0/2", "1/2"].map(|shard| run(&["--shard", shard]));
    assert!(shards.iter().all(|part| part.lines().count() == 6), "{shards:?}");
    assert_eq!(shards.concat().lines().sorted().collect_vec(), run(&[]).lines().sorted().collect_vec());
}
