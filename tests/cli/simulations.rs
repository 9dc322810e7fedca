//! `sim`, `plan` and `study`.

use serde_json::{Value, json};

use crate::program::{Folder, ROOT, assert_fields, number};

fn share(run: &Value) -> f64 {
    number(run, "delivered") / number(run, "sent")
}

#[test]
fn every_scenario_runs_and_is_built_in() {
    let folder = Folder::new();
    for entry in std::fs::read_dir(format!("{ROOT}/scenarios")).unwrap() {
        let name = entry.unwrap().path().file_stem().unwrap().to_str().unwrap().to_owned();
        if name.ends_with("-feeder") {
            assert!(!folder.json(&format!("g3plc powerflow {name} --json")).is_empty());
            continue;
        }
        let run = &folder.json(&format!("g3plc sim {name} --duration 200 --medium table --json"))[0];
        let has_no_traffic = run["kinds"] == json!([]);
        assert!(number(run, "joined") > 2.0 && (has_no_traffic || number(run, "delivered") > 0.0), "{name}: {run}");
    }
}

#[test]
fn a_run_leaves_its_table_its_frames_and_a_page_that_a_browser_shows() {
    let folder = Folder::new();
    let title = "--set 'title=<script>document.title=1</script>'";
    let files = "--csv nodes.csv --pcap frames.pcapng --report page.html";
    let run =
        &folder.json(&format!("g3plc sim $ROOT/scenarios/access-25.toml --duration 400 --json {title} {files}"))[0];
    assert_fields(run, json!({ "simulated_s": 400.0, "nodes": 26, "joined": 26 }));
    assert!(
        number(run, "sent") > 100.0 && share(run) > 0.95 && number(run, "delay_p50_s") < number(run, "delay_p99_s")
    );
    assert_eq!(folder.run("cat nodes.csv").stdout.lines().count(), 27);
    let options = "-o 6lowpan.rfc4944_short_address_format:TRUE -o udp.check_checksum:TRUE";
    let packets = folder.run(&format!("tshark -r frames.pcapng {options} -Y 'udp.checksum.status == 1'")).stdout;
    assert!(packets.lines().count() as f64 >= number(run, "delivered"));
    let shown = folder.run("chromium --headless --no-sandbox --user-data-dir=browser --dump-dom page.html").stdout;
    assert!(
        shown.contains("<h1>&lt;script&gt;") && shown.matches("<circle").count() >= 26 && !shown.contains("<script")
    );
}

#[test]
fn shards_of_a_sweep_merge_into_the_whole() {
    let (folder, sweep) = (Folder::new(), "g3plc sim access-25 --duration 200 --sweep band=cenelec-a,fcc --seeds 3");
    let whole = folder.json(&format!("{sweep} --json"));
    folder.run(&format!("{sweep} --shard 1/2 > a; {sweep} --shard 2/2 --threads 1 > b"));
    assert_eq!(folder.json("g3plc merge b a --json"), whole);
    assert!(whole.len() == 8 && number(&whole[6], "delay_p50_s_ci") > 0.0);
    assert!(number(&whole[7], "delay_p50_s") < number(&whole[6], "delay_p50_s"));
    folder.refuses("g3plc merge a", "a shard is missing");
}

#[test]
fn a_mistake_in_a_scenario_is_named_with_its_line() {
    const GOOD: &str = "version = 1\n[[lines]]\nfrom = 'A'\nto = 'B'\nlength_m = 50\ncable = 'NAYY50SE'\n\
        [[loads]]\nnode = 'B'\nr = 10\n[[traffic]]\nkind = 'batch'\npackets = 3\n[[events]]\nat_s = 100\nfail = 'B'\n";
    let folder = Folder::new();
    folder.write("s.toml", GOOD);
    assert_fields(&folder.json("g3plc sim s.toml --json")[0], json!({ "sent": 3, "delivered": 3, "joined": 1 }));
    for (good, bad, cause) in [
        ("version = 1", "version = 2", "line 1: this g3plc reads scenarios of version 1"),
        ("= 50", "= -50", "line 5: it must be from 0"),
        ("= 50", "= nan", "line 5: it must be from 0"),
        ("NAYY50SE", "string", "line 6: there is no cable"),
        ("node = 'B'", "node = 'C'", "line 8: the network has no node"),
        ("r = 10", "ohm = 10", "line 9: unknown key"),
        ("'batch'", "'bursty'", "line 11: \"bursty\" is none of"),
        ("'batch'\npackets = 3", "'poisson'", "line 10: this kind of traffic needs interval_s"),
        ("'batch'\npackets = 3", "'greedy'", "line 10: greedy traffic and pings are for the UPA model"),
        ("fail = 'B'", "", "line 13: an event needs"),
        ("to = 'B'", "to = 'A'", "line 3"),
    ] {
        folder.write("s.toml", GOOD.replace(good, bad));
        folder.refuses("g3plc sim s.toml", cause);
    }
    folder.refuses("g3plc sim access-25 --set noise.dbm=3", "noise.dbm=3: unknown key");
    folder.refuses("g3plc sim nowhere.toml", "the built-in scenarios are");
}

#[test]
fn plan_brings_every_meter_within_reach() {
    let folder = Folder::new();
    for scenario in ["rural", "upa-street"] {
        let plan = &folder.json(&format!("g3plc plan {scenario} --json --report plan.html"))[0];
        assert!(plan["out_of_reach"] != json!([]) && plan["before"]["unheard"] != json!([]), "{plan}");
        assert!(plan["still_out_of_reach"] == json!([]) && plan["after"]["unheard"] == json!([]), "{plan}");
        assert!(
            (1..=3).contains(&plan["repeaters"].as_array().unwrap().len()) && share(&plan["after"]) > 0.9,
            "{plan}"
        );
    }
    let ranking = folder.json("g3plc plan metering-50 --sweep layout.pattern=sequential,parallel-1,parallel-2 --json");
    assert!(ranking.len() == 3 && ranking.is_sorted_by_key(|row| -number(row, "mean_bits_per_s")));
    folder.refuses("g3plc plan upa-four-nodes", "planning needs cables");
}

#[test]
fn each_study_runs_from_its_command() {
    let folder = Folder::new();
    for (study, tables) in [("access", 3), ("topologies", 2), ("microgrid", 2), ("upa", 8)] {
        let rows = folder.json(&format!("g3plc study {study} --effort 0.001 --json --report {study}.html"));
        let names = std::collections::BTreeSet::from_iter(rows.iter().map(|row| row["table"].to_string()));
        assert!(names.len() >= tables, "{study}: {names:?}");
    }
}

#[test]
fn the_ieee_feeder_does_not_carry_the_load_as_printed_but_a_smaller_one() {
    let run = &Folder::new().json("g3plc sim ieee34-stress --json")[0];
    let shares = Vec::from_iter(run["kinds"].as_array().unwrap().iter().map(share));
    assert!(shares[0] < 0.5 && shares[2] > 0.98 && shares[3] > 0.95, "{shares:?}");
}
