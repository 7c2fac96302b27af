//! The store against the files that a crash, a bad disk or a stranger can leave.

use std::fs;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use rdfs_core::ErrorKind;
use rdfs_core::checksum::{self, chunk_start};
use rdfs_core::settings::DataNodeSettings;
use rdfs_proto::v1::Packet;
use tempfile::{TempDir, tempdir};

use super::name::{Extent, Record};
use super::*;

const ID: BlockId = BlockId(7);

fn load(dirs: &[&Path]) -> Result<Arc<Store>> {
    let mut settings = DataNodeSettings::default();
    settings.dirs = dirs.iter().map(PathBuf::from).collect();
    Store::load(&settings).map(Arc::new)
}

fn fresh() -> (TempDir, Arc<Store>) {
    let dir = tempdir().unwrap();
    let store = load(&[dir.path()]).unwrap();
    (dir, store)
}

fn restart(dir: &TempDir, store: Arc<Store>) -> Arc<Store> {
    drop(store);
    load(&[dir.path()]).unwrap()
}

fn content(length: usize) -> Vec<u8> {
    (0..length as u32).map(|at| (at.wrapping_mul(2_654_435_761) >> 13) as u8).collect()
}

fn block(stamp: u64, length: usize) -> Block {
    Block { id: ID, stamp: GenerationStamp(stamp), length: length as u64 }
}

fn begin(store: &Arc<Store>, stamp: u64, length: usize) -> Writer {
    let origin = if length == 0 { Origin::New } else { Origin::Survivor };
    let mut writer =
        Writer::begin(store.clone(), Opening { block: block(stamp, length), origin, expected_length: 0 }).unwrap();
    writer.write(&[]).unwrap();
    writer
}

fn packet(from: usize, to: usize) -> Packet {
    let offset = chunk_start(from as u64);
    let data = content(to).split_off(offset as usize);
    Packet { offset, checksums: checksum::compute(&data).into(), data: data.into(), ..Packet::default() }
}

fn finalized(store: &Arc<Store>, stamp: u64, length: usize) {
    begin(store, stamp, 0).write(&[Packet { last: true, ..packet(0, length) }]).unwrap();
}

fn held(store: &Store) -> Vec<u8> {
    let reader = store.open(ID, GenerationStamp(0)).unwrap();
    reader.read_verified(0..reader.replica.length(), Patience::Wait).unwrap().data.into()
}

fn paths(store: &Store) -> [PathBuf; 2] {
    let replica = store.get(ID).unwrap();
    [replica.name(), Name::Checksums(ID)].map(|name| store.disk(replica.disk).path(name))
}

fn listing(dir: &TempDir) -> Vec<String> {
    let entries = fs::read_dir(dir.path().join("replicas/000")).unwrap();
    let mut names: Vec<_> = entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
    names.sort();
    names
}

/// A file after a power cut: each sector is the synced one or the latest, and its size lies between theirs.
fn torn(synced: &[u8], latest: &[u8], luck: u64) -> Vec<u8> {
    let size = synced.len() + (luck >> 32) as usize % (latest.len() - synced.len() + 1);
    let byte =
        |at: usize| if luck >> (at / 512 % 32) & 1 == 1 { latest[at] } else { synced.get(at).copied().unwrap_or(0) };
    (0..size).map(byte).collect()
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 96, rng_seed: RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn synced_bytes_survive_a_power_cut_at_any_later_moment(
        appended_to in prop_oneof![Just(0), 1..2000usize, 32_000..34_000usize, 70_000..71_000usize],
        steps in prop::collection::vec((prop_oneof![0..700usize, 0..40_000usize], any::<bool>()), 1..6),
        luck: [u64; 2],
    ) {
        let (dir, store) = fresh();
        if appended_to > 0 {
            finalized(&store, 1, appended_to);
        }
        let mut writer = begin(&store, 2, appended_to);
        let files = paths(&store);
        let snapshot = || files.each_ref().map(|path| fs::read(path).unwrap());
        // Of a reopened small replica, only the data file is on the disk for certain.
        let [data, sums] = snapshot();
        let mut on_disk = [data, if appended_to as u64 > SMALL_BYTES { sums } else { Vec::new() }];
        let (mut length, mut synced) = (appended_to, appended_to);
        for (step, &(bytes, sync)) in steps.iter().enumerate() {
            writer.write(&[Packet { sync, ..packet(length, length + bytes) }]).unwrap();
            length += bytes;
            // The power fails during the last step, even if that is a sync.
            if sync && step + 1 < steps.len() {
                (on_disk, synced) = (snapshot(), length);
            }
        }
        drop(writer);
        for (file, latest) in snapshot().iter().enumerate() {
            fs::write(&files[file], torn(&on_disk[file], latest, luck[file])).unwrap();
        }

        let store = restart(&dir, store);
        let (found, intact) = store.stop(ID, GenerationStamp(3)).unwrap().unwrap();
        prop_assert!(!intact && (synced..=length).contains(&(found.length as usize)), "{found:?} of {synced}..={length}");
        store.seal(block(3, found.length as usize)).unwrap();
        prop_assert_eq!(held(&restart(&dir, store)), content(found.length as usize));
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 4096, rng_seed: RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn a_name_is_read_only_as_it_is_written(
        text in r"blk_[+0-9]{1,21}(_[0-9]{0,3})?(_[0-9]{1,11}_[0-9a-fA]{7,9})?(\.(open|cut|corrupt|crc|fence|part|\PC{0,3}))?",
    ) {
        if let Some(name) = Name::parse(&text) {
            prop_assert_eq!(name.to_string(), text);
        }
    }

    #[test]
    fn every_record_survives_its_name(id: u64, stamp: u64, length in 0..=2u64 << 30, crc: u32, state in 0..4usize) {
        let state = [State::Corrupt, State::Cut, State::Open, State::Finalized][state];
        let name = Name::Data(BlockId(id), Record { stamp: GenerationStamp(stamp), extent: Extent { length, crc }, state });
        prop_assert_eq!(Name::parse(&name.to_string()), Some(name));
    }

    #[test]
    fn any_header_gives_possible_marks_or_damage(magic in 0..=8usize, rest in prop::collection::vec(prop_oneof![Just(0), any::<u8>()], 0..40)) {
        match checksums::parse_marks(&[&b"rdfscrc\x01"[..magic], &rest].concat()) {
            Ok(marks) => prop_assert!(marks.len() <= 2 && marks.iter().all(|mark| mark.length <= 2 << 30)),
            Err(error) => prop_assert!(magic < 8 && is_damage(&error)),
        }
    }

    #[test]
    fn a_damaged_identity_is_never_taken_for_a_fresh_one(at in 0..100usize, byte: u8) {
        let identity = Identity { node: NodeUuid::random(), cluster: Some(ClusterId::random()) };
        let mut text = identity.to_string().into_bytes();
        prop_assert_eq!(Identity::parse(&text), Ok(identity));
        text[at] = byte;
        prop_assert!(Identity::parse(&text).ok().is_none_or(|read| read.cluster.is_some()));
    }
}

#[test]
fn a_killed_writer_keeps_what_it_had_not_synced() {
    for length in [1, 700, 40_000] {
        let (dir, store) = fresh();
        begin(&store, 1, 0).write(&[packet(0, length)]).unwrap();
        assert_eq!(held(&restart(&dir, store)), content(length));
    }
}

#[test]
fn a_replica_is_its_plain_bytes_and_only_a_large_one_has_a_second_file() {
    for (length, files) in [(0, 1), (32_768, 1), (32_769, 2)] {
        let (dir, store) = fresh();
        finalized(&store, 1, length);
        assert_eq!((fs::read(&paths(&store)[0]).unwrap(), listing(&dir).len()), (content(length), files));
    }
}

#[test]
fn any_length_can_be_cut_and_grown_again() {
    let lengths = [1, 511, 512, 32_768, 32_769, 33_280, 70_001];
    let (dir, mut store) = fresh();
    let mut stamp = 0;
    for (cut, first) in
        lengths.into_iter().flat_map(|cut| lengths.map(|first| (cut, first))).filter(|(cut, first)| cut <= first)
    {
        stamp += 2;
        finalized(&store, stamp, first);
        begin(&store, stamp + 1, cut).write(&[Packet { last: true, ..packet(cut, cut + 600) }]).unwrap();
        store = restart(&dir, store);
        assert_eq!(held(&store), content(cut + 600), "{first} cut to {cut}");
        assert_eq!(fs::read(&paths(&store)[0]).unwrap().len(), cut + 600);
    }
}

#[test]
fn bytes_past_a_cut_stay_void_after_a_crash() {
    let (dir, store) = fresh();
    finalized(&store, 1, 70_000);
    let extent = Extent::new(40_000, &content(40_000)[chunk_start(40_000) as usize..]);
    store.rename(&store.get(ID).unwrap(), Record { stamp: GenerationStamp(2), extent, state: State::Cut }).unwrap();
    assert_eq!(held(&restart(&dir, store)), content(40_000));
}

#[test]
fn damage_is_not_given_a_new_checksum_by_an_append() {
    for length in [700, 70_000] {
        let (_dir, store) = fresh();
        finalized(&store, 1, length);
        fs::File::options()
            .write(true)
            .open(&paths(&store)[0])
            .unwrap()
            .write_all_at(b"rot", length as u64 - 9)
            .unwrap();
        let opening = Opening { block: block(2, length - 1), origin: Origin::Survivor, expected_length: 0 };
        assert_eq!(Writer::begin(store.clone(), opening).err().unwrap().kind(), ErrorKind::Corrupt);
    }
}

#[test]
fn a_short_replica_or_one_without_checksums_is_corrupt_at_the_start() {
    for damaged in 0..2 {
        let (dir, store) = fresh();
        finalized(&store, 1, 70_000);
        let [data, sums] = paths(&store);
        if damaged == 0 { fs::write(data, content(5000)) } else { fs::remove_file(sums) }.unwrap();
        let store = restart(&dir, store);
        assert_eq!(store.get(ID).unwrap().record.state, State::Corrupt);
        let (found, intact) = store.stop(ID, GenerationStamp(2)).unwrap().unwrap();
        assert_eq!((found.length, intact), ([4608, 0][damaged], false));
    }
}

#[test]
fn a_start_clears_away_what_a_crash_left_and_nothing_else() {
    let (dir, store) = fresh();
    finalized(&store, 5, 70_000);
    let mut kept = listing(&dir);
    for stray in ["blk_7_4_0_00000000", "blk_7_5_0_00000000.corrupt", "blk_7_9.part", "blk_8.crc", "notes.txt"] {
        fs::write(dir.path().join("replicas/000").join(stray), "").unwrap();
    }
    let store = restart(&dir, store);
    kept.push("notes.txt".to_owned());
    assert_eq!((listing(&dir), held(&store), store.index.lock().used), (kept, content(70_000), 70_000));
}

#[test]
fn a_fence_and_the_term_outlast_a_restart() {
    let (dir, store) = fresh();
    assert_eq!(store.obey(Term(4), || store.stop(ID, GenerationStamp(3))), Ok(Ok(None)));
    let store = restart(&dir, store);
    let admit = |stamp| store.admit(&Opening { block: block(stamp, 0), origin: Origin::New, expected_length: 0 });
    assert_eq!(admit(2).unwrap_err().kind(), ErrorKind::Stale);
    assert!(admit(4).is_ok());
    assert_eq!(store.obey(Term(3), || ()).unwrap_err().kind(), ErrorKind::Stale);
}

#[test]
fn a_directory_that_is_not_this_nodes_to_use_is_refused_by_name() {
    let refusal = |dirs: &[&Path]| load(dirs).err().unwrap().to_string();
    let ((one, first), (other, second)) = (fresh(), fresh());
    assert!(refusal(&[one.path()]).contains("locked by another daemon"));
    let [ours, theirs] = [ClusterId::random(), ClusterId::random()];
    first.join(ours).and(second.join(theirs)).unwrap();
    assert_eq!(first.join(theirs).unwrap_err().kind(), ErrorKind::Incompatible);
    finalized(&first, 1, 1);
    drop((first, second));

    assert!(refusal(&[one.path(), other.path()]).contains(&format!("belongs to cluster {theirs}")));
    assert!(refusal(&[one.path(), &one.path().join(".")]).contains("twice"));
    fs::write(other.path().join("identity"), "rdfs datanode format 2\n").unwrap();
    assert!(refusal(&[one.path(), other.path()]).contains("format 2"));
    fs::remove_file(one.path().join("identity")).unwrap();
    assert!(refusal(&[one.path()]).contains("no identity file"));
}

#[test]
fn a_new_directory_joins_and_a_broken_one_is_left_out() {
    let (dir, store) = fresh();
    let (node, added) = (store.node, tempdir().unwrap());
    drop(store);
    let store = load(&[added.path(), &dir.path().join("lock/x"), dir.path()]).unwrap();
    assert_eq!((store.node, store.stats(&store.index.lock()).failed_disks), (node, 1));
    assert_eq!(restart(&added, store).node, node);
}

#[test]
fn space_taken_ahead_never_shows_and_is_given_back_however_the_replica_ends() {
    const LENGTH: usize = 5 << 20;
    fn finish(mut writer: Writer) {
        writer.write(&[Packet { last: true, ..Packet::default() }]).unwrap();
    }
    let endings: [fn(&Arc<Store>, Writer); 3] = [
        |_, writer| finish(writer),
        |store, _| finish(begin(store, 2, LENGTH)),
        |store, _| store.seal(block(2, LENGTH)).unwrap(),
    ];
    for (number, end) in endings.into_iter().enumerate() {
        let (dir, mut settings) = (tempdir().unwrap(), DataNodeSettings::default());
        (settings.dirs, settings.sync) = (vec![dir.path().into()], false);
        let store = Arc::new(Store::load(&settings).unwrap());
        let mut writer = begin(&store, 1, 0);
        writer.write(&[packet(0, LENGTH)]).unwrap();
        assert_eq!(paths(&store)[0].metadata().unwrap().len(), LENGTH as u64);

        end(&store, writer);
        let space = paths(&store)[0].metadata().unwrap().blocks() * 512;
        assert!(space < 6 << 20, "ending {number} leaves {space} bytes taken");
        assert!(held(&store) == content(LENGTH), "ending {number}");
    }
}
