//! Long sweeps: searches, checkpoints and shards.

use serde_json::json;

use crate::program::{Folder, assert_fields, number};

const SWEEP: &str = "g3plc ber --mode dbpsk,qpsk --receiver fast,deep --bytes 30 --preset multipath --snr 0:1.5:3";

#[test]
fn a_search_finds_the_snr_for_a_rate() {
    let (folder, ber) = (Folder::new(), "g3plc ber --receiver fast --bytes 30 --json");
    let found = folder.json(&format!("{ber} --find-fer 0.3")).pop().unwrap();
    assert_fields(&found, json!({ "mode": "dbpsk", "receiver": "fast", "target_fer": 0.3 }));
    let check = &folder.json(&format!("{ber} --snr {} --frames 1000 --seed 9", found["snr_db"]))[0];
    assert!((number(check, "fer") - 0.3).abs() < 0.08, "{check}");

    let outside = folder.try_run(&format!("{ber} --find-fer 0.3 --snr 10:2:12 --frames 30"));
    assert!(outside.code == Some(1) && outside.objects().pop().unwrap()["snr_db"].is_null());
    folder.refuses("g3plc ber --find-fer 1e-4", "does not show in 2000 frames");
}

#[test]
fn a_killed_sweep_resumes_to_the_same_counts() {
    let (folder, sweep) = (Folder::new(), "g3plc ber --receiver fast --snr 1.5:0.5:2 --frames 4000 --json");
    folder.run(&format!(
        "{sweep} --threads 1 --checkpoint saved > /dev/null & job=$!
         until grep -qs '\"frames\"' saved; do sleep 0.01; done; kill -KILL $job; ! wait $job"
    ));
    assert!(number(&folder.json("cat saved")[0]["points"][0], "frames") > 0.0);
    assert_eq!(folder.json(&format!("{sweep} --checkpoint saved")), folder.json(sweep));
    folder.refuses(&format!("{sweep} --seed 2 --checkpoint saved"), "belongs to another sweep");

    folder.write("notes", "keep me");
    folder.refuses(&format!("{sweep} --checkpoint notes"), "not a checkpoint");
    assert_eq!(folder.read("notes"), b"keep me");
}

#[test]
fn stored_checkpoints_and_shards_of_version_1_open() {
    let folder = Folder::new();
    // With a count that no run would give, to show that it came from the file.
    let point = &folder.json(
        "sed s/351134/7/ $ROOT/tests/formats/checkpoint-1.json > saved
         g3plc ber --receiver fast --bytes 10 --preset s-fsk,bursts --snr 9 --frames 500k --checkpoint saved --json",
    )[0];
    assert_fields(point, json!({ "frames": 500_000, "missed": 7, "bit_errors": 19_791_331 }));
    assert_eq!(folder.json("g3plc merge $ROOT/tests/formats/shards-1.jsonl --json")[0]["frames"], 50);
}

#[test]
fn shards_under_gnu_parallel_merge_to_the_unsharded_counts() {
    for limit in ["--frames 25", "--errors 5 --max-frames 40"] {
        let folder = Folder::new();
        folder.run(&format!("PARALLEL_HOME=$PWD parallel '{SWEEP} {limit} --shard {{}}/3 > {{}}.jsonl' ::: 1 2 3"));
        let whole = folder.json(&format!("{SWEEP} {limit} --json"));
        assert!(whole.len() == 12 && whole[0]["frame_errors"] != 0);
        assert_eq!(folder.json("g3plc merge 3.jsonl 1.jsonl 2.jsonl --json --plot ber.svg"), whole);
        assert_eq!(folder.run(&format!("{SWEEP} {limit} --shard 0/3")).stdout.as_bytes(), folder.read("3.jsonl"));
    }
}

#[test]
fn merge_refuses_what_is_not_one_whole_sweep() {
    let folder = Folder::new();
    folder.run(&format!(
        "shard() {{ {SWEEP} --frames 4 --shard \"$@\"; }}
         shard 1/2 > one; shard 2/2 > two; shard 2/2 --seed 2 > seed; shard 2/3 > third
         shard 2/2 --tone 50k:0 > tone; head -n 5 two > cut; head -c 100 two > torn"
    ));
    for (files, cause) in [
        ("one", "shard 2 of 2 is missing"),
        ("one two one", "shard 1 is repeated"),
        ("one seed", "another sweep"),
        ("one third", "another sweep"),
        ("one tone", "another sweep"),
        ("one cut", "shard 2 is incomplete"),
        ("one torn", "torn: line 1"),
        ("/dev/null", "no shard"),
        ("one two --csv two", "it is also an input"),
    ] {
        folder.refuses(&format!("g3plc merge {files}"), cause);
    }
}
