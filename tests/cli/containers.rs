//! SigMF, raw files, `.sdriq` and NumPy; and the files that come with the project.

use serde_json::{Value, json};

use crate::program::{Folder, ROOT};
use crate::signals::{as_f32, as_i16, hears, hears_times, iq, real};

fn write_sigmf(folder: &Folder, name: &str, global: Value, captures: Value, data: &[u8]) {
    folder.write(&format!("{name}.sigmf-meta"), json!({ "global": global, "captures": captures }).to_string());
    folder.write(global["core:dataset"].as_str().unwrap_or(&format!("{name}.sigmf-data")), data);
}

fn global(datatype: &str, rate_hz: u32) -> Value {
    json!({ "core:datatype": datatype, "core:sample_rate": rate_hz, "core:version": "1.0.0" })
}

fn tuned(centre_hz: u32) -> Value {
    json!([{ "core:sample_start": 0, "core:frequency": centre_hz }])
}

#[test]
fn every_sigmf_datatype() {
    let folder = Folder::new();
    for (kind, values) in [("r", real(&folder, 200_000)), ("c", iq(&folder, 200_000, 64_000))] {
        folder.write("values.f32", as_f32(&values));
        let types = ["f32", "f64", "i32", "i16", "u32", "u16"]
            .into_iter()
            .flat_map(|name| [format!("{name}_le"), format!("{name}_be")]);
        let types: Vec<String> = types.chain(["i8".into(), "u8".into()]).collect();
        folder.write(
            "convert.py",
            "import sys, numpy
values = numpy.fromfile('values.f32', '<f4').astype(float)
for name in sys.argv[1:]:
    bits = int(name[1:].split('_')[0])
    scaled = values if name[0] == 'f' else numpy.round((values + (name[0] == 'u')) * 2 ** (bits - 1))
    scaled.astype(('>' if name.endswith('be') else '<') + name[0] + str(bits // 8)).tofile(name)",
        );
        folder.run(&format!("python convert.py {}", types.join(" ")));
        for name in types {
            write_sigmf(&folder, "a", global(&format!("{kind}{name}"), 200_000), tuned(64_000), &folder.read(&name));
            hears(&folder, "a.sigmf-data", "rate from the SigMF metadata");
        }
    }
}

#[test]
fn captures_with_their_own_centres_and_headers_in_a_foreign_file() {
    let folder = Folder::new();
    let (first, second) = (iq(&folder, 200_000, 64_000), iq(&folder, 200_000, 90_000));
    let samples = first.len() / 2;
    let data =
        [&[7; 13][..], &as_i16(&second), &[7; 5], &as_i16(&first), &[7; 3], &as_i16(&second), &as_i16(&first)].concat();
    let capture = |index: usize, centre_hz: u32, header: u32| json!({ "core:sample_start": index * samples, "core:frequency": centre_hz, "core:header_bytes": header });
    let mut global = global("ci16_le", 200_000);
    (global["core:dataset"], global["core:trailing_bytes"]) = ("foreign.dat".into(), (4 * samples).into());
    write_sigmf(
        &folder,
        "foreign",
        global,
        json!([capture(0, 100_000_000, 13), capture(1, 64_000, 5), capture(2, 90_000, 3)]),
        &data,
    );
    for name in ["foreign.sigmf-meta", "foreign.dat", "foreign"] {
        let times = hears_times(&folder, name, "around 90000 Hz, which were converted", 2);
        for (time_s, index) in times.into_iter().zip([1.0, 2.0]) {
            assert!((time_s - 1e-3 - index * samples as f64 / 200e3).abs() < 1e-5, "{time_s}");
        }
    }
}

#[test]
fn the_live_one_of_several_sigmf_channels() {
    let (folder, mut global) = (Folder::new(), global("cf32_le", 200_000));
    global["core:num_channels"] = 3.into();
    let rows: Vec<f32> =
        iq(&folder, 200_000, 64_000).chunks(2).flat_map(|pair| [0.0, 0.0, 0.0, 0.0, pair[0], pair[1]]).collect();
    write_sigmf(&folder, "a", global, tuned(64_000), &as_f32(&rows));
    hears(&folder, "a.sigmf-meta", "channel 2 of 3");
    assert_eq!(folder.try_run("g3plc rx a.sigmf-meta --channel 1").code, Some(1));
}

#[test]
fn archives_of_several_recordings_packed_in_any_way() {
    let folder = Folder::new();
    let long = "b".repeat(120);
    write_sigmf(&folder, "a", global("cf32_le", 200_000), tuned(64_000), &as_f32(&iq(&folder, 200_000, 64_000)));
    write_sigmf(&folder, &long, global("ri16_le", 192_000), json!([]), &as_i16(&real(&folder, 192_000)));
    let files = format!("a.sigmf-meta a.sigmf-data sent.f32 {long}.sigmf-data {long}.sigmf-meta");
    folder.run(&format!(
        "tar cf x.sigmf {files}; tar --format=pax -czf x.sigmf.gz {files}; xz -k x.sigmf; zip -q x.sigmf.zip {files}"
    ));
    for name in ["x.sigmf", "x.sigmf.gz", "x.sigmf.xz", "x.sigmf.zip"] {
        hears_times(&folder, name, "one after another", 2);
        hears_times(&folder, &format!("- < <(cat {name})"), "one after another", 2);
        hears(&folder, &format!("{name} --recording {long}"), "real samples at 192000 Hz");
        folder.refuses(&format!("g3plc rx {name} --recording c"), "only a, bbb");
        folder.refuses(&format!("head -c 700 {name} > cut.sigmf; g3plc rx cut.sigmf"), "cut short");
    }
    folder.refuses("tar cf none.sigmf sent.f32; g3plc rx none.sigmf", "no SigMF recording");
    folder.refuses("tar cf half.sigmf a.sigmf-meta; g3plc rx half.sigmf", "not the samples");
}

#[test]
fn raw_files_by_their_names() {
    let folder = Folder::new();
    let values = iq(&folder, 250_000, 65_000);
    let bytes =
        |offset: f32| values.iter().map(|value| (value * 127.0 + offset).round() as i32 as u8).collect::<Vec<u8>>();
    for (name, contents) in [
        ("gqrx_20260105_101500_65000_250000_fc.raw", as_f32(&values)),
        ("g001_0.065M_250k.cu8", bytes(127.5)),
        ("hackrf_65kHz_250ksps.cs8", bytes(0.0)),
        ("g002_65000Hz_250000sps.CS16", as_i16(&values)),
        ("g003_0.065M_250k.cf32", as_f32(&values)),
    ] {
        folder.write(name, contents);
        hears(&folder, name, "rate from the file's name, centre from the file's name");
        hears(&folder, &format!("$(gzip -k {name}; echo {name}.gz)"), "250000 Hz");
    }
    folder.write("wrong_1M_1024k.cs16", as_i16(&values));
    hears(&folder, "wrong_1M_1024k.cs16 --rate 250k --centre 65k", "rate from --rate, centre from --centre");
    folder.write("untuned_250k.cs16", as_i16(&values));
    let finished = folder.try_run("g3plc rx untuned_250k.cs16");
    assert!(finished.code == Some(1) && finished.stderr.contains("0 Hz was assumed: give --centre"), "{finished:?}");
}

#[test]
fn sdriq_of_16_and_24_bits() {
    let folder = Folder::new();
    let values = iq(&folder, 96_000, 63_000);
    let wide: Vec<u8> = values.iter().flat_map(|value| ((value * 8_388_607.0) as i32).to_le_bytes()).collect();
    for (bits, samples) in [(16, as_i16(&values)), (24, wide)] {
        folder.write("samples", samples);
        let header = format!("h = struct.pack('<IQQII', 96000, 63000, 1767608100000, {bits}, 0)");
        let write = "sys.stdout.buffer.write(h + struct.pack('<I', zlib.crc32(h)))";
        folder.run(&format!("python -c \"import struct, sys, zlib; {header}; {write}\" | cat - samples > a.sdriq"));
        hears(&folder, "a.sdriq", "centre from the .sdriq header");
        assert!(folder.run("cat a.sdriq | g3plc rx -").stdout.contains("-18.1 dBFS"));
    }
}

#[test]
fn arrays_that_numpy_saved() {
    let folder = Folder::new();
    folder.write("real.f32", as_f32(&real(&folder, 250_000)));
    folder.write("iq.f32", as_f32(&iq(&folder, 250_000, 65_000)));
    folder.write(
        "save.py",
        "import numpy as np
x, z = np.fromfile('real.f32', '<f4'), np.fromfile('iq.f32', '<c8')
pairs = np.stack([z.real, z.imag], 1)
arrays = [x, x.astype('>f8'), (x * 3e4).astype('i2'), (x * 3e4).astype('i8'), x[None, :], np.stack([0 * x, 0 * x, x]),
          z, z.astype('c16'), pairs, np.asfortranarray(pairs), np.ascontiguousarray(pairs.T)]
for number, array in enumerate(arrays):
    np.save(f'{number}_65kHz_250ksps.npy', array)
np.save('plain.npy', x); np.save('words.npy', ['a', 'b']); np.save('cube.npy', np.ones((3, 3, 3)))",
    );
    folder.run("python save.py");
    for number in 0..11 {
        hears(&folder, &format!("{number}_65kHz_250ksps.npy"), if number < 6 { "real samples" } else { "I/Q samples" });
    }
    hears(&folder, "- --rate 250k --centre 65k < <(cat 10_*)", "I/Q samples");
    for (name, cause) in [("plain", "give --rate"), ("words", "\"<U1\""), ("cube", "(3, 3, 3)")] {
        folder.refuses(&format!("g3plc rx {name}.npy"), cause);
    }
}

#[test]
fn the_samples_of_second_writers_decode_with_no_flag() {
    let folder = Folder::new();
    let paths = std::fs::read_dir(format!("{ROOT}/tests/samples")).unwrap().map(|entry| entry.unwrap().path());
    let paths: Vec<_> = paths.filter(|path| !path.ends_with("README.md")).collect();
    assert_eq!(paths.len(), 7);
    for path in paths {
        let frames = folder.json(&format!("g3plc rx --json '{}'", path.display()));
        assert_eq!(frames[0]["psdu"], "d82022c18f68070adbaa5dbd36b59b02d127dd048d995bd45c12f7a1bd9b5a683d569d52c9");
    }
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
