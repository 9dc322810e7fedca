//! Flowgraph files. Those that need a device are run beside that device's tests.

use crate::program::{Folder, ROOT};
use crate::rig::count_ok;

#[test]
fn every_shipped_file_is_run_by_a_test() {
    let tests =
        [include_str!("flowgraphs.rs"), include_str!("sound_card.rs"), include_str!("sdr.rs"), include_str!("node.rs")]
            .concat();
    for entry in std::fs::read_dir(format!("{ROOT}/flowgraphs")).unwrap() {
        let name = entry.unwrap().file_name().into_string().unwrap();
        assert!(tests.contains(&format!("g3plc run $ROOT/flowgraphs/{name}")), "{name}");
    }
}

#[test]
fn file_loopback_and_replay() {
    let folder = Folder::new();
    let sent =
        folder.json("g3plc run $ROOT/flowgraphs/file-loopback.toml --json --set frames.count=7 --set band=cenelec-a");
    let replayed = folder.json("g3plc run $ROOT/flowgraphs/replay.toml --json --set capture.input=loopback.sigmf-meta");
    assert!(count_ok(&sent) == 7 && sent.iter().all(|frame| frame["own"] == true));
    assert!(sent.iter().map(|frame| &frame["time_s"]).eq(replayed.iter().map(|frame| &frame["time_s"])));
    assert_eq!(count_ok(&folder.json("g3plc run $ROOT/flowgraphs/replay.toml --json")), 6);
    assert_eq!(folder.try_run("g3plc run $ROOT/flowgraphs/file-loopback.toml --set line.snr=-20").code, Some(1));
}

#[test]
fn printing_opens_nothing() {
    let folder = Folder::new();
    let printed = folder.run("g3plc run $ROOT/flowgraphs/file-loopback.toml --print --set line.snr=3").stdout;
    assert!(
        printed.contains("└─> line: channel snr=3\n        ├─> file: sink") && folder.names().is_empty(),
        "{printed}"
    );
}

#[test]
fn a_mistake_is_named_with_its_line() {
    const GOOD: &str = "version = 1\nconnections = [\n'tx > line',\n'line > rx',\n]\n\
        [blocks.tx]\ntype = 'transmitter'\nhex = '01'\ntone_map = 0x3f\n[blocks.line]\ntype = 'channel'\nsnr = 9\n[blocks.rx]\ntype = 'receiver'\n";
    let folder = Folder::new();
    folder.write("graph.toml", GOOD);
    assert_eq!(count_ok(&folder.json("g3plc run graph.toml --json")), 1);
    for (good, bad, cause) in [
        ("version = 1", "version = 7", "version 7"),
        ("version = 1", "version = 1\nband = 'x'", "line 2: invalid value 'x'"),
        ("version = 1", "version = 1\nbnad = 'fcc'", "line 2: a flowgraph has no key \"bnad\""),
        ("snr = 9", "snr = ", "line 12"),
        ("snr = 9", "snr = 'loud'", "line 12: invalid value 'loud'"),
        ("snr = 9", "snrr = 9", "line 12: a channel has no key \"snrr\""),
        ("'channel'", "'chanel'", "line 11: unknown type"),
        ("type = 'channel'", "", "line 10: block \"line\" has no type"),
        ("hex = '01'", "", "line 6: the following keys are missing"),
        ("hex = '01'", "random = 200", "line 6: the PSDU is too long"),
        ("line > rx", "line > rxx", "line 4: there is no block \"rxx\""),
        ("line > rx", "line > rx > line", "line 4: \"rx\" is a receiver, which has no output"),
        ("line > rx", "line > tx", "line 4: \"tx\" is a transmitter, which has no input"),
        ("line > rx", "line > line", "line 4: \"line\" has one input"),
        ("'line > rx',", "'tx > rx',", "line 10: the output of \"line\" goes nowhere"),
        ("'tx > line',", "", "line 10: nothing feeds \"line\""),
        ("'tx > line',\n'line > rx',", "'tx > rx',\n'line > line',", "line 10: \"line\" is fed by a circle"),
        ("'channel'\nsnr = 9", "'resampler'\nrate = '48k'", "line 10: the sample rate is too low"),
        (
            "'transmitter'\nhex = '01'\ntone_map = 0x3f",
            "'source'\ninput = 'gone.wav'",
            "line 6: gone.wav: No such file",
        ),
    ] {
        folder.write("graph.toml", GOOD.replace(good, bad));
        folder.refuses("g3plc run graph.toml", cause);
    }
    folder.write("graph.toml", GOOD);
    folder.refuses("g3plc run graph.toml --set lien.snr=3", "--set lien.snr: there is no block");
    folder.refuses("g3plc run graph.toml --set line.snr=x", "--set line.snr: invalid value");
}
