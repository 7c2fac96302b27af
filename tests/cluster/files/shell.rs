//! Pipes, terminals, help and completions.

use std::io::pipe;

use super::{small_cluster, store};
use crate::harness::{rdfs, run};

#[test]
fn a_closed_pipe_ends_a_command_quietly() {
    let cluster = small_cluster();
    store(&cluster, "/file");

    for arguments in [&["cat", "/file"][..], &["ls", "/"], &["stat", "--json", "/"], &["df"], &["completions", "bash"]]
    {
        let (reader, writer) = pipe().unwrap();
        drop(reader);
        assert_eq!(run(cluster.command(arguments).stdout(writer)).ok().stderr, "");
    }
}

#[cfg(target_os = "linux")]
#[test]
fn control_characters_are_escaped_on_a_terminal_and_exact_in_a_pipe() {
    let cluster = small_cluster();
    store(&cluster, "/a\x1b[2Jb");

    for command in ["ls /", "stat '/*'", "du /", "checksum '/*'"] {
        // util-linux's `script` gives the command a terminal.
        let mut script = std::process::Command::new("script");
        script.args(["--quiet", "--return", "--command", &format!("\"$BINARY\" {command}"), "/dev/null"]);
        let shown = run(script.env("BINARY", crate::harness::binary()).env("RDFS_NAMENODE", cluster.namenode())).ok();
        assert!(shown.text().contains(r"/a\u{1b}[2Jb") && !shown.stdout.contains(&0x1b), "{shown:?}");
    }
    assert!(cluster.ok(&["ls", "/"]).ends_with("/a\x1b[2Jb\n"));
}

#[test]
fn every_file_command_has_examples_and_is_completed() {
    let completions = run(&mut rdfs(&["completions", "fish"])).ok().text();
    for command in
        "put get cat append ls stat mkdir mv rm cp du df checksum truncate chmod chown setrep quota bench".split(' ')
    {
        let help = run(&mut rdfs(&[command, "--help"])).ok().text();
        assert!(help.contains("Examples:") && help.contains(&format!("  rdfs {command} ")), "{help}");
        assert!(completions.contains(&format!("-a \"{command}\"")), "{command}");
    }
}
