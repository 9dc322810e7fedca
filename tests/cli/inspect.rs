//! The page, the pictures and the annotations of `inspect`.

use serde_json::{Value, json};

use crate::program::{Folder, number};

/// Measures the page from inside the browser, and leaves the result as the document's text.
const PROBE: &str = "<iframe src='page.html' width='1300' height='900'></iframe><script>
onload = async () => {
  const page = frames[0].document, all = selector => [...page.querySelectorAll(selector)];
  const decoded = await Promise.all(all('image').map(element => new Promise(done => {
    const image = new Image();
    image.onload = image.onerror = () => done(image.naturalWidth);
    image.src = element.getAttribute('href');
  })));
  document.body.textContent = JSON.stringify({
    heading: page.querySelector('h1').textContent,
    figures: all('body > svg').filter(svg => svg.getBoundingClientRect().height > 200).map(svg => svg.ariaLabel.split(/[ ,:]/)[0]),
    images: decoded.filter(width => width > 0).length,
    rows: all('tr').length,
    dead_links: all('a').filter(link => !page.querySelector(link.getAttribute('href'))).length,
    foreign: all('script, img, link, iframe').length,
    overflows: page.documentElement.scrollWidth > 1300,
  });
};
</script>";

#[test]
fn the_page_in_a_browser() {
    let (folder, name) = (Folder::new(), "<img src=x onerror=alert(1)> & \"µ\".wav");
    folder.run(&format!("g3plc tx --random 40 --count 4 --gap 0.05 -o - | g3plc channel - --snr 15 -o '{name}'"));
    folder.run(&format!("g3plc inspect '{name}' -o page.html"));
    folder.write("probe.html", PROBE);
    let shown = folder.run(
        "chromium --headless --disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-component-update \
         --disable-sync --host-resolver-rules='MAP * ~NOTFOUND' --user-data-dir=profile $([ $(id -u) != 0 ] || echo --no-sandbox) \
         --allow-file-access-from-files --virtual-time-budget=10000 --dump-dom file://$PWD/probe.html",
    );
    let text = shown.stdout.split(['<', '>']).find(|text| text.starts_with('{')).unwrap_or_else(|| panic!("{shown:?}"));
    let seen: Value =
        serde_json::from_str(&text.replace("&lt;", "<").replace("&gt;", ">").replace("&amp;", "&")).unwrap();
    let figures = ["Waterfall", "Level", "Spectrum", "Noise"];
    assert_eq!(
        seen,
        json!({ "heading": name, "figures": figures, "images": 5, "rows": 5, "dead_links": 0, "foreign": 0, "overflows": false })
    );
}

#[test]
fn pictures_and_their_measurements() {
    let folder = Folder::new();
    folder.run("g3plc tx --mode dqpsk --random 200 --count 3 --gap 0.4 -o - | g3plc channel - --snr 20 -o clean.wav");
    let objects = folder.json("cat clean.wav | g3plc inspect - --json --frame 2 -o clean.svg -o clean.png");
    assert!(
        (number(&objects[1], "evm_percent") - 10.0).abs() < 0.6 && objects[3]["findings"] == json!([]),
        "{objects:?}"
    );
    let picture = |name| String::from_utf8(folder.read(name)).unwrap();
    assert!(picture("clean.svg").contains("Frame 2 at") && picture("clean.svg").contains("does not clearly follow"));
    assert!(folder.read("clean.png").starts_with(b"\x89PNG"));

    folder.run("g3plc channel clean.wav --snr 10 --noise katayama --mains 59.9 -o buzz.wav; g3plc inspect buzz.wav -o buzz.svg");
    assert!(
        ["59.89", "59.90", "59.91"]
            .iter()
            .any(|hz| picture("buzz.svg").contains(&format!("it follows the mains at {hz} Hz")))
    );
    let silent = folder.try_run("g3plc inspect /dev/zero --rate 400k --duration 0.1 -o silent.html -o silent.png");
    assert!(silent.code == Some(1) && picture("silent.html").contains("It is silent"), "{silent:?}");
    folder.refuses("g3plc inspect clean.wav -o page.pdf", ".html, .png or .svg");
    folder.refuses("cp clean.wav clean.html; g3plc inspect clean.html -o clean.html", "overwrite the input");
}

#[test]
fn annotations_go_into_a_new_recording_that_the_validator_accepts() {
    let folder = Folder::new();
    folder.run(
        "g3plc tx --random 20 --count 3 --gap 0.02 --at 8000 --rate 200k --centre 64k --format ci16 -o old.sigmf-meta",
    );
    let metadata = |name| serde_json::from_slice::<Value>(&folder.read(name)).unwrap();
    let mut old = metadata("old.sigmf-meta");
    (old["global"]["core:hw"], old["captures"][0]["core:datetime"]) =
        ("a coupler".into(), "2026-01-05T10:15:00Z".into());
    old["annotations"] = json!([{ "core:sample_start": 9000, "core:comment": "the kettle" }]);
    folder.write("old.sigmf-meta", old.to_string());
    folder.refuses("g3plc inspect old.sigmf-data --annotate old.sigmf-meta", "overwrite the input");

    folder.run("g3plc inspect old.sigmf-meta --annotate new.sigmf-meta; g3plc inspect new.sigmf-meta --start 0.01 --annotate cut");
    let (new, cut) = (metadata("new.sigmf-meta"), metadata("cut.sigmf-meta"));
    assert_eq!(
        (metadata("old.sigmf-meta"), &new["global"]["core:hw"], &new["captures"]),
        (old.clone(), &old["global"]["core:hw"], &old["captures"])
    );
    assert_eq!(
        (&new["annotations"][0]["core:sample_start"], &new["annotations"][1]),
        (&4000.into(), &old["annotations"][0])
    );
    assert_eq!(
        (&cut["annotations"][0]["core:sample_start"], cut["annotations"].as_array().unwrap().len()),
        (&2000.into(), 4)
    );
    assert_eq!(folder.run("g3plc rx new.sigmf-meta").stdout, folder.run("g3plc rx old.sigmf-meta").stdout);

    folder.run(
        "g3plc tx --hex 01 -o real.sigmf-meta; g3plc rx real.sigmf-meta --record kept
         g3plc tx --hex 01 -o - | sox -V1 -t wav - -t wav - remix 0 1 | g3plc inspect - --annotate stereo; g3plc rx stereo",
    );
    for name in ["new", "cut", "real", "kept", "stereo"] {
        folder.run(&format!("python -W error -c 'import sigmf; sigmf.fromfile(\"{name}\").validate()'"));
    }
}
