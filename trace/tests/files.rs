//! Trace files: written, updated, cut and damaged.

use std::fs;
use std::path::Path;

use proptest::prelude::*;
use proptest::sample::Index;
use ulpscope_trace::config::{ColorTarget, Target};
use ulpscope_trace::layout::{Counters, Event, Key, Region, Witness, entry};
use ulpscope_trace::model::{
    Author, Authorship, Device, Process, Program, Shader, ShaderHash, ShaderText, Stage, Status,
    Trace,
};
use ulpscope_trace::table::*;
use ulpscope_trace::{ReadError, Writer, read, read_file, write};
use xxhash_rust::xxh64::xxh64;

fn table() -> Table {
    let site = Site { offset: 9, op: Operation::Mul, precision: Precision::Mediump, strict: false };
    let value = |real, origin| Value { real, narrow: Some(1), origin };
    let values =
        vec![value(Place::Constant(0.1), Origin::Leaf), value(Place::F32(0), Origin::Check(0))];
    let check = Check { site: 1, op: Operation::Mul, shape: [1, 1, 0], values: vec![0, 0, 1] };
    Table {
        sites: vec![site; 2],
        sinks: vec![Sink { offset: 12, kind: SinkKind::Store { scale: 1 } }],
        segments: vec![Segment { values, checks: vec![check] }],
        finding_entries: 4,
        ..Table::default()
    }
}

fn sample() -> Trace {
    let (spirv, table) = (vec![0x0723_0203, 1, 2, 3], table());
    let key = Key { site: 1, event: Event::Overflow, flipped: false, sink: 0 }.encode();
    let mut counters = vec![0; Region::of(&table).findings() as usize * entry::WORDS];
    counters[entry::COUNT] = 64;
    counters.extend([key, 3, 0, 0x7f80_0000]);
    let hash = ShaderHash::of(&spirv);
    let audited = Program {
        shader: hash,
        stage: Stage::Fragment,
        entry_point: "main".into(),
        names: vec!["sky".into()],
        target: Target { colors: Some(vec![ColorTarget::RGBA8]), ..Target::default() },
        status: Status::Instrumented,
        witnesses: vec![Witness { key, segment: Some(0), captured: vec![7, 8], ..<_>::default() }],
        table,
        counters,
        device: 0,
    };
    let skipped = Program { shader: hash, status: Status::Skipped("why".into()), ..<_>::default() };
    Trace {
        process: Process { executable: "/bin/a game".into(), pid: 7, layer_version: "1".into() },
        devices: vec![Device { name: "GPU".into(), extent: [4, 3], ..Device::default() }],
        shaders: vec![Shader { hash, spirv }],
        programs: vec![audited, skipped],
        gaps: Vec::new(),
        authorship: Vec::new(),
    }
}

fn bytes_of(trace: &Trace) -> Vec<u8> {
    let folder = tempfile::tempdir().unwrap();
    fs::read(write(folder.path(), trace).unwrap()).unwrap()
}

fn open(bytes: &[u8]) -> Result<Trace, ReadError> {
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, bytes).unwrap();
    read_file(file.path())
}

#[track_caller]
fn assert_is_sample(trace: &Trace) {
    let Trace { process, devices, shaders, programs, gaps, authorship } = sample();
    assert_eq!(trace.authorship, authorship);
    assert_eq!((&trace.process, &trace.devices, &trace.shaders), (&process, &devices, &shaders));
    assert_eq!((&trace.programs, &trace.gaps), (&programs, &gaps));
}

/// A writer that has the sample's first program, without counters or witnesses.
fn writer(folder: &Path) -> Writer {
    let Trace { process, devices, shaders, mut programs, .. } = sample();
    let mut writer = Writer::create(folder, &process).unwrap();
    writer.add_device(&devices[0]);
    writer.add_shader(shaders[0].hash, &shaders[0].spirv);
    let mut program = Program { counters: vec![], witnesses: vec![], ..programs.remove(0) };
    program.table.has_scatter = true;
    writer.add_program(&program);
    writer.flush().unwrap();
    writer
}

#[test]
fn a_trace_reads_back_as_it_was_written() {
    assert_is_sample(&open(&bytes_of(&sample())).unwrap());
}

/// The file is `sample()` as the first release wrote it, and is never written again.
#[test]
fn a_trace_of_version_1_keeps_opening() {
    let stored = open(include_bytes!("version-1.ulpscope")).unwrap();
    // It has the default settings of its day.
    let devices =
        stored.devices.iter().map(|device| Device { config: <_>::default(), ..device.clone() });
    assert_is_sample(&Trace { devices: devices.collect(), ..stored });
}

#[test]
fn the_hash_is_xxh64() {
    // The empty input's digest, from xxHash's documentation.
    assert_eq!(ShaderHash::of(&[]).to_string(), "ef46db3751d8e999");
    assert_eq!(ShaderHash::of(&[0x6463_6261]).0, xxh64(b"abcd", 0));
}

#[test]
fn runs_with_the_same_name_and_pid_keep_their_own_files() {
    let folder = tempfile::tempdir().unwrap();
    let paths = [(); 3].map(|()| write(folder.path(), &sample()).unwrap());
    let names = paths.each_ref().map(|path| path.file_name().unwrap().to_str().unwrap());
    assert_eq!(names, ["a_game-7.ulpscope", "a_game-7-2.ulpscope", "a_game-7-3.ulpscope"]);
    fs::rename(&paths[0], folder.path().join("renamed")).unwrap();
    fs::write(folder.path().join("report.json"), "{}").unwrap();
    let traces = read(folder.path()).unwrap();
    assert_eq!(traces.len(), 3);
    traces.iter().for_each(assert_is_sample);
}

#[test]
fn each_kind_of_bad_input_has_its_error() {
    let folder = tempfile::tempdir().unwrap();
    assert!(matches!(read(&folder.path().join("absent")), Err(ReadError::Missing(_))));
    assert!(matches!(read(folder.path()), Err(ReadError::NoTraces(_))));
    assert!(matches!(open(b"{}"), Err(ReadError::Foreign(_))));
    let mut newer = bytes_of(&sample());
    newer[8] = 3;
    assert!(matches!(open(&newer), Err(ReadError::Newer(_, 3))));

    fs::write(folder.path().join("empty.ulpscope"), "").unwrap();
    assert!(matches!(read(folder.path()), Err(ReadError::Empty(_))));
    let path = write(folder.path(), &sample()).unwrap();
    assert!(read(folder.path()).unwrap()[0].gaps[0].contains("empty.ulpscope is empty"));
    let file = fs::File::options().write(true).open(&path).unwrap();
    file.set_len(ulpscope_trace::MAX_FILE_BYTES + 1).unwrap();
    assert!(matches!(read(&path), Err(ReadError::TooLarge(_))));
}

#[test]
fn a_trace_cut_at_any_byte_opens_with_a_warning() {
    let bytes = bytes_of(&sample());
    let programs = (1..bytes.len()).map(|length| {
        let trace = open(&bytes[..length]).unwrap();
        assert!(trace.gaps.len() == 1 && trace.gaps[0].contains("cut short"), "at {length}");
        trace.programs.len()
    });
    let programs: Vec<_> = programs.collect();
    assert!(programs.is_sorted() && programs.last() == Some(&2));
}

#[test]
fn a_file_that_stops_growing_fails_once_and_says_so() {
    let folder = tempfile::tempdir().unwrap();
    let mut writer = writer(folder.path());
    writer.limit_to(2000);
    let failures = (0..500).filter(|_| {
        writer.add_witness(0, &Witness::default());
        writer.flush().is_err()
    });
    assert_eq!(failures.count(), 1);
    let trace = read_file(writer.path()).unwrap();
    assert!(trace.gaps[0].contains("incomplete") && trace.programs[0].witnesses.len() > 10);
    assert_eq!(fs::metadata(writer.path()).unwrap().len(), 2000);
}

#[test]
fn nonsense_from_the_gpu_costs_only_itself() {
    let mut trace = sample();
    trace.programs[0].witnesses.insert(0, Witness { segment: Some(1), ..Witness::default() });
    trace.programs[1].table.finding_entries = 3;
    let read = open(&bytes_of(&trace)).unwrap();
    assert_eq!(read.programs[0], sample().programs[0]);
    assert!(matches!(&read.programs[1].status, Status::Skipped(why) if why.contains("damaged")));
    assert!(read.gaps[0].contains("damaged and were left out"));
}

/// Makes every record's checksum right again, as `docs/trace-format.md` defines it.
fn mend_checksums(bytes: &mut [u8]) {
    let mut rest = &mut bytes[24..];
    while let Some((frame, tail)) = rest.split_first_chunk_mut::<12>() {
        let [length, kind] = [0, 1].map(|word| u32::from_le_bytes(frame.as_chunks().0[word]));
        let size = length as usize;
        let Some((payload, next)) = tail.split_at_mut_checked(size.next_multiple_of(4)) else {
            return;
        };
        let covered = &payload[..if kind == 7 { size.min(4) } else { size }];
        let checksum = xxh64(covered, u64::from(kind) << 32 | u64::from(length)) as u32;
        frame[8..].copy_from_slice(&checksum.to_le_bytes());
        rest = next;
    }
}

/// Follows every index as the analyzer would, and so panics on one that is out of range.
fn follow_indices(trace: &Trace) {
    for Program { device, shader, table, counters, witnesses, .. } in &trace.programs {
        assert!(*device < trace.devices.len() && trace.shaders.iter().any(|s| s.hash == *shader));
        let tallies: Vec<_> = Counters::new(table, counters).tallies().map(|t| t.key).collect();
        for key in witnesses.iter().filter_map(|witness| Key::decode(witness.key)).chain(tallies) {
            assert!(
                (key.site as usize) < table.sites.len() && (key.sink as usize) < table.sinks.len()
            );
        }
        for segment in witnesses.iter().filter_map(|witness| witness.segment) {
            let Segment { values, checks } = &table.segments[segment as usize];
            for check in checks {
                assert!((check.site as usize) < table.sites.len());
                assert!(check.values.iter().all(|&value| usize::from(value) < values.len()));
            }
        }
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: proptest::test_runner::RngSeed::Fixed(1),
        ..ProptestConfig::default()
    })]

    #[test]
    fn damage_never_gives_an_index_out_of_range(
        changes in prop::collection::vec((any::<Index>(), prop_oneof![0..4u8, any::<u8>()]), 1..4),
    ) {
        let mut bytes = bytes_of(&sample());
        for (place, value) in changes {
            *place.get_mut(&mut bytes[12..]) = value;
        }
        follow_indices(&open(&bytes).unwrap());
        mend_checksums(&mut bytes);
        follow_indices(&open(&bytes).unwrap());
    }
}

#[test]
fn mending_changes_nothing_in_a_sound_file() {
    let mut bytes = bytes_of(&sample());
    mend_checksums(&mut bytes);
    assert_eq!(bytes, bytes_of(&sample()));
}

#[test]
fn counters_are_current_after_every_flush_and_take_bounded_room() {
    let folder = tempfile::tempdir().unwrap();
    let mut writer = writer(folder.path());
    let start = fs::metadata(writer.path()).unwrap().len();
    let mut region = vec![0; 300 * entry::WORDS];
    for step in 0..1500 {
        region[step * 7 % 300 * entry::WORDS + entry::PEAK] += 1;
        writer.set_counters(0, &region);
        if step % 3 != 0 {
            writer.flush().unwrap();
            let mut stored = read_file(writer.path()).unwrap().programs.remove(0).counters;
            stored.resize(region.len(), 0);
            assert_eq!(stored, region);
        }
    }
    let mut restored = vec![0; region.len()];
    writer.restore_counters(0, &mut restored);
    assert_eq!(restored, region);
    let slots = (fs::metadata(writer.path()).unwrap().len() - start) / 20;
    assert!(slots < 4 * 300, "{slots} slots");
}

#[test]
fn authorship_reads_back() {
    let text = ShaderText { name: "a/fragment.glsl".into(), text: "// größe\r\n".into() };
    let authors = [Author::Tool("the browser".into()), Author::Page(text)];
    let authorship =
        Vec::from(authors.map(|author| Authorship { shader: ShaderHash(u64::MAX), author }));
    let notes = Trace { authorship: authorship.clone(), ..Trace::default() };
    assert_eq!(open(&bytes_of(&notes)).unwrap().authorship, authorship);
}
