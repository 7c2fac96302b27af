//! The manual and the example settings say what the binary does.

use std::path::{Path, PathBuf};

use rdfs_core::{Settings, settings};

use crate::harness::{rdfs, run};

fn in_project(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../..").join(path)
}

#[test]
fn the_settings_page_is_what_the_binary_prints() {
    let (page, printed) = (in_project("docs/settings.md"), run(&mut rdfs(&["settings"])).ok().text());
    if std::env::var_os("RDFS_REWRITE_DOCS").is_some() {
        std::fs::write(&page, &printed).unwrap();
    }
    let is_current = std::fs::read_to_string(page).unwrap() == printed;
    assert!(is_current, "docs/settings.md is out of date (run this test with RDFS_REWRITE_DOCS=1)");
}

#[test]
fn the_example_settings_are_valid_also_with_every_line_in_use() {
    let example = std::fs::read_to_string(in_project("deploy/rdfs.toml")).unwrap();
    let uncomment = |line| str::strip_prefix(line, "# ").filter(|line| line.contains(" = ")).unwrap_or(line);
    let whole = example.lines().map(uncomment).collect::<Vec<_>>().join("\n");
    let read = |text: &str| Settings::from_pairs(settings::from_toml(text.as_bytes()).unwrap()).unwrap();
    assert_eq!((read(&example).namenode.peers.len(), read(&whole).namenode.peers.len()), (0, 3));
}

#[test]
fn the_containers_set_only_settings_that_exist() {
    let manifests = ["settings", "namenodes", "datanodes"].map(|name| format!("deploy/kubernetes/{name}.yaml"));
    for file in manifests.iter().map(String::as_str).chain(["docker-compose.yml"]) {
        let text = std::fs::read_to_string(in_project(file)).unwrap();
        let words = text.split(|c: char| !c.is_ascii_uppercase() && c != '_');
        let set = settings::from_environment(words.map(|word| (word.to_owned(), String::new())));
        assert!(!set.is_empty(), "{file}");
        for (key, _) in set {
            assert!(Settings::reference().any(|setting| setting.key == key), "{file} sets {key}");
        }
    }
}
