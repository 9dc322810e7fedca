//! WAV files in all their forms.

use crate::program::{Folder, number};
use crate::signals::{as_i16, hears, iq};

fn chunk(id: &str, body: &[u8]) -> Vec<u8> {
    [id.as_bytes(), &(body.len() as u32).to_le_bytes(), body, &[0][..body.len() % 2]].concat()
}

fn format_chunk(tag: u16, channels: u16, slot_bytes: u16, extension: &[u8]) -> Vec<u8> {
    let block = channels * slot_bytes;
    let fields: [&[u8]; 7] = [
        &tag.to_le_bytes(),
        &channels.to_le_bytes(),
        &400_000_u32.to_le_bytes(),
        &(400_000 * u32::from(block)).to_le_bytes(),
        &block.to_le_bytes(),
        &(8 * slot_bytes).to_le_bytes(),
        extension,
    ];
    chunk("fmt ", &fields.concat())
}

fn riff(chunks: &[Vec<u8>]) -> Vec<u8> {
    chunk("RIFF", &[b"WAVE".to_vec(), chunks.concat()].concat())
}

/// A frame from the second transmitter, as 16-bit samples.
const FRAME: &[u8] = include_bytes!("../vectors/cenelec-a-dbpsk.sigmf-data");
const PSDU: &str = "a8dcd963bc8bf3353c6c";

#[test]
fn wav_files_in_any_layout() {
    let (folder, mono) = (Folder::new(), format_chunk(1, 1, 2, &[]));
    let each = |widen: fn(&[u8]) -> Vec<u8>| FRAME.chunks(2).flat_map(widen).collect::<Vec<u8>>();
    let extensible = format_chunk(
        0xFFFE,
        1,
        4,
        &[22, 0, 24, 0, 0, 0, 0, 0, 1, 0, 0, 0, 0, 0, 16, 0, 128, 0, 0, 170, 0, 56, 155, 113],
    );
    let unpatched = [riff(&[mono.clone(), chunk("data", &[])]), FRAME.to_vec()].concat();
    for (wav, flags) in [
        (
            riff(&[
                chunk("JUNK", b"odd"),
                mono.clone(),
                chunk("bext", &[7; 5001]),
                chunk("data", FRAME),
                chunk("LIST", b"tags"),
            ]),
            "",
        ),
        (riff(&[extensible, chunk("data", &each(|sample| [&[0, 0], sample].concat()))]), ""),
        (riff(&[format_chunk(1, 2, 2, &[]), chunk("data", &each(|sample| [&[0, 0], sample].concat()))]), ""),
        (
            riff(&[
                mono.clone(),
                chunk("data", &FRAME[..1024]),
                chunk("kiwi", &[0; 10]),
                chunk("data", &FRAME[1024..]),
            ]),
            "",
        ),
        (unpatched, ""),
    ] {
        folder.write("named-wrongly.raw", wav);
        for input in ["named-wrongly.raw", "- < named-wrongly.raw"] {
            let frames = folder.json(&format!("g3plc rx --json {flags} {input}"));
            assert!(
                frames.len() == 1 && frames[0]["psdu"] == PSDU && number(&frames[0], "snr_db") > 60.0,
                "{frames:?}"
            );
        }
    }
}

#[test]
fn a_cut_file_gives_what_it_holds() {
    let folder = Folder::new();
    let wav = riff(&[format_chunk(1, 1, 2, &[]), chunk("data", &[FRAME, FRAME].concat())]);
    folder.write("cut.wav", &wav[..wav.len() * 2 / 3]);
    let finished = folder.run("g3plc rx cut.wav");
    assert!(finished.stdout.contains(PSDU) && finished.stderr.contains("cut.wav is cut short by"), "{finished:?}");
    folder.write("cut.wav", &wav[..5000]);
    folder.refuses("g3plc rx cut.wav", "cut short");
}

#[test]
fn a_pipe_may_deliver_a_byte_at_a_time() {
    let folder = Folder::new();
    folder.write("frame.wav", riff(&[format_chunk(1, 1, 2, &[]), chunk("data", FRAME)]));
    let whole = folder.run("g3plc rx frame.wav --json").stdout;
    assert_eq!(folder.run("dd if=frame.wav bs=1 status=none | g3plc rx - --json").stdout, whole);
}

#[test]
fn lengths_that_cannot_be_believed() {
    let folder = Folder::new();
    let claiming = |length: u32| {
        let head = [riff(&[format_chunk(1, 1, 2, &[])]), b"data".into(), length.to_le_bytes().into()];
        [&head.concat(), FRAME, FRAME].concat()
    };
    for (length, warning) in [(0, "is 0"), (u32::MAX, "a placeholder"), (1 << 30, "cut short by"), (5001, "wrapped")] {
        folder.write("odd.wav", claiming(length));
        let finished = folder.run("g3plc rx odd.wav");
        assert!(finished.stdout.matches(PSDU).count() == 2 && finished.stderr.contains(warning), "{finished:?}");
        assert_eq!(folder.run("cat odd.wav | g3plc rx -").stdout, finished.stdout);
    }
}

#[test]
fn a_good_length_is_honoured_in_riff_and_rf64() {
    let (folder, mono, decoy) = (Folder::new(), format_chunk(1, 1, 2, &[]), chunk("smpl", FRAME));
    let sizes = [(2 * FRAME.len() + 80) as u64, FRAME.len() as u64, 0].map(u64::to_le_bytes).concat();
    let rf64 = [
        &b"RF64\xff\xff\xff\xffWAVE"[..],
        &chunk("ds64", &[sizes, vec![0; 4]].concat()),
        &mono,
        b"data\xff\xff\xff\xff",
        FRAME,
        &decoy,
    ];
    let late_format = riff(&[chunk("data", FRAME), mono.clone()]);
    for wav in [riff(&[mono.clone(), chunk("data", FRAME), decoy.clone()]), rf64.concat(), late_format] {
        folder.write("tagged.wav", wav);
        let finished = folder.run("g3plc rx tagged.wav");
        assert!(finished.stdout.matches(PSDU).count() == 1 && finished.stderr.lines().count() == 2, "{finished:?}");
    }
}

#[test]
fn twenty_four_bits_at_either_end_of_four_bytes() {
    let (folder, mut format) = (Folder::new(), format_chunk(1, 1, 4, &[]));
    format[22] = 24;
    for widen in [|[low, high]: [u8; 2]| [1, low, high, 0], |[low, high]: [u8; 2]| [0, 1, low, high]] {
        let slots: Vec<u8> = FRAME.as_chunks().0.iter().copied().flat_map(widen).collect();
        folder.write("24.wav", riff(&[format.clone(), chunk("data", &slots)]));
        let frame = &folder.json("g3plc rx 24.wav --json")[0];
        assert!(
            frame["psdu"] == PSDU && number(frame, "snr_db") > 60.0 && number(frame, "level_dbfs") > -30.0,
            "{frame}"
        );
    }
}

#[test]
fn the_centre_comes_from_a_flag_then_auxi_then_the_name() {
    let folder = Folder::new();
    let (stereo, samples) = (format_chunk(1, 2, 2, &[]), as_i16(&iq(&folder, 400_000, 65_000)));
    let binary =
        |hz: u32| chunk("auxi", &[&[0; 32][..], &hz.to_le_bytes(), &2_000_000_u32.to_le_bytes(), &[0; 124]].concat());
    let xml =
        r#"<?xml version="1.0"?><SDR-XML-Root><Definition SampleRate="1" RadioCenterFreq="65000"/></SDR-XML-Root>"#;
    let xml_16: Vec<u8> = xml.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let kiwi: Vec<u8> =
        samples.chunks(2048).flat_map(|piece| [chunk("kiwi", &[0; 10]), chunk("data", piece)].concat()).collect();
    let data = || chunk("data", &samples);
    for (name, chunks, origin) in [
        ("HDSDR_20260105_101500Z_70kHz_RF.wav", [binary(65_000), data()], "auxi"),
        ("behind.wav", [data(), binary(65_000)], "auxi"),
        ("console.wav", [chunk("auxi", xml.as_bytes()), data()], "auxi"),
        ("console-16.wav", [chunk("auxi", &xml_16), data()], "auxi"),
        ("SDRuno_20260105_101500Z_65kHz.wav", [binary(0), data()], "name"),
        ("SDRSharp_20260105_101500Z_65000Hz_IQ.wav", [vec![], data()], "name"),
        ("SDRconnect_IQ_20260105_101500_65000HZ.wav", [vec![], data()], "name"),
        ("baseband_65000Hz_10-15-00_05-01-2026.wav", [vec![], data()], "name"),
        ("20260105T101500Z_65000_iq.wav", [vec![], kiwi], "name"),
        ("wrong_80kHz.wav --centre 65k", [binary(90_000), data()], "from --centre"),
    ] {
        folder.write(name.split(' ').next().unwrap(), riff(&[stereo.clone(), chunks.concat()]));
        hears(&folder, name, origin);
    }
}

#[test]
fn whatever_sox_converts_it_to() {
    let folder = Folder::new();
    folder.run("g3plc tx --text hello --mode dqpsk --at 500 -o hello.wav");
    for (flags, name) in [
        ("-b 8", "a.wav"),
        ("-b 24 -r 192k", "a.wav"),
        ("-b 32 -c 6", "a.wav"),
        ("-e float -b 64 -r 352.8k", "a.wav"),
        ("-e float -b 32 -c 2", "a.wav"),
        ("-B", "a.wav"),
        ("-t dat", "a.dat"),
        ("-c 2 -t dat", "a.txt"),
        ("-r 250k -t s16", "a_250k.s16"),
    ] {
        folder.run(&format!("sox hello.wav {flags} {name}"));
        hears(&folder, name, "real samples");
    }
    folder.run("sox hello.wav -t s16 - | sox -V1 -t s16 -r 400k -c 1 - -t wav - | cat > piped.wav");
    hears(&folder, "piped.wav", "placeholder");
}
