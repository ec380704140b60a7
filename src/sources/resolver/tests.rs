use super::*;

fn folder_with(names: &[&str]) -> tempfile::TempDir {
    let folder = tempfile::tempdir().unwrap();
    for name in names {
        let path = folder.path().join(name);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(path, name).unwrap();
    }
    folder
}

fn read(resolver: &Resolver, reference: &str, base: Option<&str>) -> Result<String> {
    let opened = resolver.open(&resolver.locate(reference, base)?, "*/*")?;
    Ok(io::read_to_string(opened.reader).unwrap())
}

#[test]
fn odd_file_names_work_as_paths_and_as_uris() {
    let names = ["a b.xml", "é#1.xml", "100%.xml", "a%41.xml", "dump-12:30.xml", "[1].xml"];
    let folder = folder_with(&names);
    let resolver = Resolver::new(Vec::new(), vec![folder.path().into()], HttpSettings::default());
    for name in names {
        assert_eq!(read(&resolver, name, None).unwrap(), name);
        let location = resolver.locate(name, None).unwrap();
        assert_eq!(location.to_string(), name);
        assert!(oxiri::Iri::parse(location.uri()).is_ok(), "{}", location.uri());
        assert_eq!(read(&resolver, location.uri(), None).unwrap(), name);
    }
    assert_eq!(read(&resolver, "a%20b.xml", None).unwrap(), "a b.xml");
    assert_eq!(read(&resolver, "missing.xml", None).unwrap_err().code(), "FODC0002");
    assert_eq!(read(&resolver, "%gg", None).unwrap_err().code(), "FODC0005");
}

#[test]
fn the_base_comes_before_the_folders() {
    let folder = folder_with(&["lib/a", "a", "b"]);
    let resolver = Resolver::new(Vec::new(), vec![folder.path().into()], HttpSettings::default());
    let base = Url::from_file_path(folder.path().join("lib/module.xq")).unwrap();
    assert_eq!(read(&resolver, "a", Some(base.as_str())).unwrap(), "lib/a");
    assert_eq!(read(&resolver, "b", Some(base.as_str())).unwrap(), "b");
    assert_eq!(resolver.locate("lib/../a", None).unwrap(), resolver.locate("a", None).unwrap());
}

#[test]
fn the_longest_map_wins_and_keeps_its_url() {
    let folder = folder_with(&["site/a b", "special"]);
    let maps = vec![
        ("urn:site/".into(), folder.path().join("site")),
        ("urn:site/special".into(), folder.path().join("special")),
    ];
    let resolver = Resolver::new(maps, Vec::new(), HttpSettings::default());
    assert_eq!(read(&resolver, "urn:site/a%20b", None).unwrap(), "site/a b");
    assert_eq!(read(&resolver, "urn:site/special#part", None).unwrap(), "special");
    assert_eq!(resolver.locate("urn:site/a%20b", None).unwrap().uri(), "urn:site/a%20b");
    assert!(read(&resolver, "urn:site/..%2Fspecial", None).unwrap_err().message().contains("leads out of"));
}

#[test]
fn folders_and_globs_are_listed_in_order() {
    let folder = folder_with(&["in/b.xml", "in/a.xml", "in/c.txt", "in/.hidden", "in/deep/d.xml"]);
    let resolver = Resolver::new(Vec::new(), vec![folder.path().into()], HttpSettings::default());
    let names = |reference| -> Vec<String> {
        let found = resolver.list(reference, None).unwrap();
        found.iter().map(|file| file.uri().rsplit('/').next().unwrap().to_owned()).collect()
    };
    assert_eq!(names("in"), ["a.xml", "b.xml", "c.txt"]);
    assert_eq!(names("in/**/*.xml"), ["a.xml", "b.xml", "d.xml"]);
    assert!(names("in/*.json").is_empty());
    assert_eq!(resolver.list("out", None).unwrap_err().code(), "FODC0002");
}

#[cfg(unix)]
#[test]
fn a_link_back_to_an_outer_folder_repeats_no_file() {
    let folder = folder_with(&["in/deep/a.xml"]);
    std::os::unix::fs::symlink("..", folder.path().join("in/deep/up")).unwrap();
    let resolver = Resolver::new(Vec::new(), vec![folder.path().into()], HttpSettings::default());
    assert_eq!(resolver.list("in/**/*.xml", None).unwrap().len(), 1);
    assert_eq!(resolver.list("in?recurse=yes", None).unwrap().len(), 1);
}

#[test]
fn sources_in_memory_are_listed_as_files_are() {
    for access in [Access::Everything, Access::Nothing] {
        let mut resolver = Resolver { access, ..Resolver::default() };
        for name in ["given/b.xml", "./given/a.txt", "given/deep/c.xml"] {
            resolver.memory.insert(name.into(), Arc::from([]), None);
        }
        let names =
            |reference| resolver.list(reference, None).unwrap().iter().map(Location::to_string).collect::<Vec<_>>();
        assert_eq!(names("given"), ["./given/a.txt", "given/b.xml"]);
        assert_eq!(names("given/*.xml"), ["given/b.xml"]);
        assert_eq!(names("given?select=*.xml;recurse=yes"), ["given/b.xml", "given/deep/c.xml"]);
        assert_eq!(resolver.run.warnings.take(), [""; 0]);
        assert_eq!(names("given/*.json"), [""; 0]);
        assert_eq!(resolver.run.warnings.take(), ["`given/*.json` matches no file"]);
        assert!(resolver.list("gievn/*.xml", None).unwrap_err().message().contains("gievn"));
    }
}
