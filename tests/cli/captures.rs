//! Files that other programs wrote, and those that the project ships.

use crate::program::{Folder, number};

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
        (
            riff(&[format_chunk(1, 2, 2, &[]), chunk("data", &each(|sample| [&[0, 0], sample].concat()))]),
            "--channel right",
        ),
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
fn the_shipped_captures_decode() {
    let folder = Folder::new();
    for (capture, frames) in [
        ("cenelec-a-mixed.sigmf-meta", 6),
        ("cenelec-a-sound-card.wav --mask 39-49", 2),
        ("fcc-iq.sigmf-meta --band fcc", 3),
    ] {
        let heard = folder.json(&format!("g3plc rx $ROOT/captures/{capture} --json"));
        assert_eq!(
            (heard.len(), heard.iter().filter(|frame| frame["ok"] == true).count()),
            (frames, frames),
            "{capture}"
        );
    }
}
