//! `rdfs demo`.

use std::io::{BufRead, BufReader};
use std::os::unix::process::CommandExt;
use std::process::Stdio;

use rustix::process::{Pid, Signal, kill_process, kill_process_group, test_kill_process_group};

use crate::harness::{rdfs, run};

#[test]
fn the_demo_passes_in_an_empty_directory_and_cleans_up() {
    let place = tempfile::tempdir().unwrap();
    let story = run(rdfs(&["demo"]).current_dir(place.path()).env("TMPDIR", place.path())).ok().text();
    assert!(story.contains("is dead") && story.contains("identical") && !story.contains(" 0 replicas"), "{story}");
    assert_eq!(place.path().read_dir().unwrap().count(), 0);
    run(&mut rdfs(&["demo", "no such path"])).fails(1, "cannot read \"no such path\"");
}

#[test]
fn an_interrupted_demo_leaves_no_process_and_no_file() {
    let place = tempfile::tempdir().unwrap();
    let mut command = rdfs(&["demo", env!("CARGO_MANIFEST_DIR")]);
    let mut demo = command.env("TMPDIR", place.path()).process_group(0).stdout(Stdio::piped()).spawn().unwrap();
    let pid = Pid::from_child(&demo);
    let mut story = BufReader::new(demo.stdout.take().unwrap()).lines().map_while(Result::ok);
    story.find(|line| line.starts_with("3."));
    // Only the demo gets the signal, so its daemons go only if it ends them.
    kill_process(pid, Signal::INT).unwrap();
    let status = demo.wait().unwrap();
    let has_survivors = test_kill_process_group(pid).is_ok();
    if has_survivors {
        kill_process_group(pid, Signal::KILL).unwrap();
    }
    assert_eq!((status.code(), has_survivors, place.path().read_dir().unwrap().count()), (Some(130), false, 0));
}
