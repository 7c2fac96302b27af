//! `rdfs settings`: the manual's page on settings, made from their declarations.

use rdfs_core::Settings;
use rdfs_core::settings::Setting;
use serde_json::{Value, json};

const INTRODUCTION: &str = r#"# Settings

`rdfs settings` prints this page from the declarations in `crates/core/src/settings`.

Each source wins over the one before it:

| Source | Example |
|---|---|
| The defaults below | |
| A TOML file, named by `--config` | `block.size = "8MiB"`, or `size = "8MiB"` under `[block]` |
| The environment: `RDFS_`, then the key in capitals with `__` for each dot | `RDFS_BLOCK__SIZE=8MiB` |
| The command line | `--set block.size=8MiB` |

`rdfs admin set KEY=VALUE` changes a `block`, `placement`, `repair`, `popularity` or `trash` setting for a
whole running cluster, and wins over each NameNode's own until `rdfs admin unset KEY`.

Sizes read as `4096`, `64k`, `128MiB` or `1 GB`; a bare `k`, `m` or `g` is binary. Durations read as `200ms`,
`3s`, `10m` or `3weeks`. A list is a TOML array, or has commas. An unknown key is refused with the nearest
known one. Each process takes the keys that concern it, so one file can serve a whole cluster.

Where the NameNodes are is not a setting: clients and DataNodes take it from `--namenode HOST:PORT,…`, else
from `RDFS_NAMENODE`, else it is `127.0.0.1:8020`.
"#;

fn section(setting: &Setting) -> &'static str {
    setting.key.split('.').next().unwrap_or_default()
}

/// The sections come in the order in which their first keys are declared.
pub fn markdown() -> String {
    let (mut page, mut done) = (INTRODUCTION.to_owned(), Vec::new());
    for name in Settings::reference().map(section) {
        if done.contains(&name) {
            continue;
        }
        done.push(name);
        page += &format!("\n## {name}\n\n| Key | Default | Meaning |\n|---|---|---|\n");
        for Setting { key, default, description } in Settings::reference().filter(|setting| section(setting) == name) {
            let default = if default.is_empty() { "none".to_owned() } else { format!("`{default}`") };
            page += &format!("| `{key}` | {default} | {} |\n", description.replace('|', r"\|"));
        }
    }
    page
}

pub fn json() -> Value {
    let entry = |Setting { key, default, description }: &Setting| json!({ "key": key, "default": default, "description": description });
    Settings::reference().map(entry).collect()
}
