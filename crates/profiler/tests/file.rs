//! The profile's file: what is written is read, and whatever else is read does no harm.

use crate::{graphs, paper};
use forkast_profiler::Purpose;
use forkast_profiler::profile::{
    Bet, Call, Distribution, LoopProfile, Profile, ProfileError, Run, Site, Source, Speculation,
    Verdict,
};
use forkast_profiler::report::{Report, Selection};
use proptest::prelude::*;
use proptest::sample::Index;
use proptest::test_runner::RngSeed;
use serde_json::{Value, json};

/// Written by the first release, and with something in every field. It must stay readable.
const VERSION_1: &[u8] = include_bytes!("version-1.profile");

fn sample() -> Profile {
    let at = graphs::position(4);
    let mut function = paper::running_example();
    function.recursion = Some(0);
    function.call_sizes = Distribution(vec![(53, 1)]);
    function.depths = Distribution(vec![(1, 1), (2, 1)]);
    let trips = Distribution(vec![(10, 1)]);
    function.loops.push(LoopProfile { at: graphs::position(1), nodes: (1..8).collect(), trips });
    function.nodes[3].stretches[0].calls.push(Call { at, callee: Some(0), work: 7 });
    function.nodes[3].stretches[0].stops.push((Some(1), 1));
    let site = Site {
        function: function.at,
        at,
        calls: vec![at],
        verdict: Verdict::Guarded,
        regions: vec!["writes a[lo..hi]".into()],
        guard: Some("a + n <= b".into()),
        reason: Some("none".into()),
        conflict: vec![at],
        entries: 1,
        tasks: 10,
        work: 50,
        span: 5,
    };
    let bets = [
        Bet::Number { variable: Some("X".into()), purpose: Purpose::Divisor, number: 7 },
        Bet::Callee { variable: None, name: "f".into(), defined: at },
        Bet::Branch { from: graphs::position(2), holds: true },
    ];
    Profile {
        exact: true,
        runs: vec![Run { status: Some(0), wall_seconds: 0.5, cycles: Some(9), ..Run::default() }],
        files: vec![Source {
            path: "é.c".into(),
            text: Some("X = Y; /* \"é\" */ '\\'';\n".repeat(9)),
        }],
        sites: vec![site],
        speculations: bets
            .map(|bet| Speculation { function: function.at, at, probability: 1.0, bet })
            .into(),
        miss_rates: vec![(at, 0.25)],
        functions: vec![function],
    }
}

#[test]
fn a_profile_is_read_as_it_was_written() {
    assert_eq!(Profile::from_bytes(&sample().to_bytes()), Ok(sample()));
    assert_eq!(Profile::from_bytes(VERSION_1), Ok(sample()));
}

#[test]
fn a_file_cut_anywhere_is_called_truncated() {
    let bytes = sample().to_bytes();
    for length in 0..bytes.len() {
        assert_eq!(Profile::from_bytes(&bytes[..length]), Err(ProfileError::Truncated(length)));
    }
}

#[test]
fn other_files_are_told_apart() {
    let read = |text: &str| Profile::from_bytes(text.as_bytes()).unwrap_err();
    assert_eq!(read("int main(void) {}"), ProfileError::Foreign);
    assert_eq!(read(r#"{"format": "forkast-report", "version": 1}"#), ProfileError::Foreign);
    assert_eq!(read(r#"{"format": "forkast-profile", "version": 2}"#), ProfileError::Newer(2));
    let incomplete = read(r#"{"format": "forkast-profile", "version": 1}"#);
    assert!(matches!(incomplete, ProfileError::Damaged(why) if why.contains("missing field")));
}

#[test]
fn merging_adds_counts_and_keeps_probabilities() {
    let (single, double) = (sample(), sample().merge(&sample()).unwrap());
    assert_eq!((double.runs.len(), double.work()), (2, 2 * single.work()));
    assert_eq!((double.sites[0].work, double.speculations.len()), (100, 3));
    let definitions = |profile: &Profile| {
        let report = Report::new(profile, &Selection::default()).unwrap();
        json!(report.functions[0].uses.iter().map(|it| &it.definitions).collect::<Vec<_>>())
    };
    assert_eq!(definitions(&double), definitions(&single));
    assert!(!sample().merge(&Profile { exact: false, ..sample() }).unwrap().exact);

    let mut edited = sample();
    edited.files[0].text = Some("other".into());
    assert_eq!(sample().merge(&edited), Err(ProfileError::Mismatched("é.c has changed".into())));
}

/// Whatever the reader lets through must do for everything that uses a profile.
fn use_if_readable(bytes: &[u8]) {
    let Ok(profile) = Profile::from_bytes(bytes) else { return };
    let report = Report::new(&profile, &Selection::default()).unwrap();
    report.write_text(std::io::sink()).unwrap();
    report.write_json(std::io::sink()).unwrap();
    report.write_html(std::io::sink()).unwrap();
    drop(profile.clone().merge(&profile));
    drop(sample().merge(&profile));
}

fn pointers(value: &Value, path: String, all: &mut Vec<String>) {
    match value {
        Value::Array(items) => {
            (0..).zip(items).for_each(|(index, it)| pointers(it, format!("{path}/{index}"), all));
        }
        Value::Object(fields) => {
            fields.iter().for_each(|(name, it)| pointers(it, format!("{path}/{name}"), all));
        }
        _ => {}
    }
    all.push(path);
}

/// Keeps the type, mostly, so that the damage gets past the parser.
fn damage(value: &mut Value, number: u64) {
    match value {
        Value::Array(items) if number % 2 == 1 && !items.is_empty() => items.push(items[0].clone()),
        Value::Array(items) => items.truncate(number as usize / 4),
        Value::String(text) => *text = format!("/*é\"'<{number}"),
        Value::Number(_) if number == 11 => *value = Value::Null,
        _ => *value = json!(number),
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 1000,
        rng_seed: RngSeed::Fixed(4),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn damaged_bytes_cause_no_panic(edits in prop::collection::vec(any::<(Index, u8)>(), 1..4)) {
        let mut bytes = VERSION_1.to_vec();
        edits.into_iter().for_each(|(place, byte)| *place.get_mut(&mut bytes) = byte);
        use_if_readable(&bytes);
    }

    #[test]
    fn damaged_values_cause_no_panic(edits in prop::collection::vec(
        (any::<Index>(), prop_oneof![3 => 0..12u64, 1 => (30..65u32).prop_map(|bits| u64::MAX >> (64 - bits))]),
        1..4,
    )) {
        let mut document: Value = serde_json::from_slice(VERSION_1).unwrap();
        let mut all = Vec::new();
        pointers(&document, String::new(), &mut all);
        for (place, number) in edits {
            document.pointer_mut(place.get::<String>(&all)).into_iter().for_each(|it| damage(it, number));
        }
        use_if_readable(document.to_string().as_bytes());
    }
}
