use std::io::Write;

use flate2::Compression;
use flate2::write::GzEncoder;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

const PATHS: [&str; 4] = ["/a", "/two words", "/a dst=null perm=null", "/é"];

fn line(second: usize, path: &str) -> String {
    format!(
        "2016-12-10 11:11:{second:02},693 INFO FSNamesystem.audit: allowed=true\tugi=ann (auth:SIMPLE)\t\
         ip=/10.0.0.1\tcmd=open\tsrc={path}\tdst=null\tperm=null\tproto=rpc\n"
    )
}

fn clean() -> String {
    PATHS.iter().enumerate().map(|(second, path)| line(second, path)).collect()
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

fn utf16(text: &str, unit: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(unit).collect()
}

fn read_all(bytes: impl AsRef<[u8]>) -> Result<(Vec<Read>, Tally)> {
    let mut log = AuditLog::open(bytes.as_ref())?;
    let reads = std::iter::from_fn(|| log.next_read().transpose()).collect::<Result<_>>()?;
    Ok((reads, log.tally()))
}

fn expected() -> Vec<Read> {
    let read =
        |(second, path): (u64, &str)| Read { time: Timestamp(1_481_368_260_693 + second * 1000), path: path.into() };
    (0..).zip(PATHS).map(read).collect()
}

#[test]
fn every_way_to_save_a_log_gives_the_same_reads() {
    let log = clean();
    let marked = format!("\u{feff}{log}");
    let (first, second) = log.split_at(200);
    let saved = [
        log.clone().into_bytes(),
        log.replace('\n', "\r\n").into(),
        log.replace('\n', "\r").into(),
        log.replace('\n', "\n\n").into(),
        log.trim_end().into(),
        marked.clone().into(),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(&log, u16::to_le_bytes),
        gzip(log.as_bytes()),
        gzip(&utf16(&marked, u16::to_le_bytes)),
        [gzip(first.as_bytes()), gzip(second.as_bytes())].concat(),
        log.split_inclusive('\n').rev().collect::<String>().into(),
    ];
    for (index, bytes) in saved.iter().enumerate() {
        assert_eq!(read_all(bytes), Ok((expected(), Tally { reads: 4, ..Tally::default() })), "form {index}");
    }
}

#[test]
fn every_layout_gives_the_same_reads() {
    let logger = "FSNamesystem.audit:";
    let layouts = [
        ("\t", " "),
        ("\t", "    "),
        (logger, "org.apache.hadoop.hdfs.server.namenode.FSNamesystem.audit:"),
        (logger, "[IPC Server handler 3 on 8020] FSNamesystem.audit (FSNamesystem.java:logAuditMessage(8)) -"),
        (logger, ""),
        ("INFO FSNamesystem.audit: ", ""),
        ("allowed=true\t", ""),
        ("\tproto=rpc", ""),
        ("proto=rpc", "proto=rpc\tcallerContext=job src=/b dst=null"),
        ("2016-12-10 ", "2016-12-10T"),
        ("2016-12-10", "16/12/10"),
        (",693", ".693451Z"),
        ("é", "\\u00E9"),
    ];
    for (usual, other) in layouts {
        assert_eq!(read_all(clean().replace(usual, other)).map(|(reads, _)| reads), Ok(expected()), "{other:?}");
    }
}

#[test]
fn other_lines_are_skipped_and_counted() {
    let read = line(0, "/x");
    let log = [
        read.replace("allowed=true", "allowed=false"),
        read.replace("cmd=open", "cmd=delete"),
        "java.io.IOException: no\n\tat Main.main(Main.java:1)\n".to_owned(),
        read.replace("FSNamesystem.audit:", "StateChange: cannot create /audit"),
        read.replace("-12-", "-13-"),
        line(0, &"/long".repeat(100_000)),
        clean(),
    ];
    let (reads, tally) = read_all(log.concat()).unwrap();
    assert_eq!(reads, expected());
    assert_eq!(tally.to_string(), "4 reads, 7 lines skipped (1 not a read, 1 denied, 5 not a whole audit line)");
}

#[test]
fn a_last_line_cut_anywhere_is_skipped() {
    let last = line(9, "/cut/short");
    for length in 1..last.trim_end().len() {
        let (reads, tally) = read_all(clean() + &last[..length]).unwrap();
        assert_eq!((reads, tally.skipped()), (expected(), 1), "{:?}", &last[..length]);
    }
    let packed = gzip(clean().as_bytes());
    assert_eq!(read_all(&packed[..packed.len() - 4]).unwrap().0, expected());
}

#[test]
fn escapes_are_undone_and_forge_nothing() {
    let (reads, _) = read_all(line(0, r#"/a\n\tcmd=open\tsrc=/b\\\"\uD83D\uDE00"#) + &line(1, r"/old\style")).unwrap();
    let paths: Vec<_> = reads.into_iter().map(|read| read.path).collect();
    assert_eq!(paths, ["/a\n\tcmd=open\tsrc=/b\\\"😀", r"/old\style"]);
}

#[test]
fn paths_in_a_legacy_code_page_stay_apart_and_are_counted() {
    let latin1: Vec<u8> = (line(0, "/é") + &line(1, "/è")).chars().map(|c| c as u8).collect();
    let (reads, tally) = read_all(latin1).unwrap();
    assert_eq!((reads[0].path.as_str(), reads[1].path.as_str(), tally.not_utf8), (r"/\xE9", r"/\xE8", 2));
}

#[test]
fn a_file_with_no_audit_line_says_so() {
    for text in ["", "\n", "name,size\na,1\n"] {
        assert!(read_all(text).unwrap_err().message().starts_with("it has no audit line"));
    }
    assert!(read_all("BZh91AY").unwrap_err().message().contains("bzip2"));
}

#[test]
fn memory_does_not_grow_with_the_log() {
    let text = line(0, &"/p".repeat(500)).repeat(10_000);
    let mut log = AuditLog::open(text.as_bytes()).unwrap();
    let mut most = 0;
    while log.next_read().unwrap().is_some() {
        most = most.max(log.held.len());
    }
    assert_eq!(log.tally().reads, 10_000);
    assert!(most <= REORDER_BYTES / 1000);
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 2000, rng_seed: RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn damage_to_one_line_leaves_the_others_alone(
        edits in prop::collection::vec((0..200usize, 0..6usize, r"[\\u0-9 \t=\[\],:é-]{0,4}|dst=|ugi=|\PC", any::<Option<u8>>()), 1..6),
    ) {
        let mut damaged = line(30, r"/x\u00E9\t").trim_end().as_bytes().to_vec();
        for (at, length, text, byte) in edits {
            let at = at.min(damaged.len());
            damaged.splice(at..damaged.len().min(at + length), text.bytes().chain(byte));
        }
        let (reads, _) = read_all([clean().as_bytes(), &damaged, b"\n", clean().as_bytes()].concat()).unwrap();
        prop_assert!((8..=9).contains(&reads.len()));
        prop_assert!(expected().iter().all(|read| reads.iter().filter(|other| *other == read).count() == 2));
    }

    #[test]
    fn arbitrary_bytes_are_refused(
        start in prop::sample::select(vec![&b""[..], b"\x1f\x8b\x08", b"\xff\xfe", b"2016-12-10 11:11:59"]),
        rest: Vec<u8>,
    ) {
        prop_assert!(read_all([start, &rest].concat()).is_err());
    }
}
