//! `line`, `layout` and `powerflow`: networks at rest.

use serde_json::{Value, json};

use crate::program::{Folder, ROOT, assert_fields, number};

const TREE: &str = r#"
    cables.main = { r = 0.002, l = 3.3e-7, g = 1e-6, c = 2.7e-10 }
    cables.drop = { r = 0.004, l = 2.2e-7, g = 8e-7, c = 2e-10 }
    lines = [
      { from = "A", to = "B", length_m = 200, cable = "main" },
      { from = "B", to = "C", length_m = 300, cable = "main" },
      { from = "B", to = "D", length_m = 50, cable = "drop" },
    ]
    loads = [{ node = "C", r = 50 }, { node = "D", r = 5, l = 2e-5 }]
"#;

fn vector(name: &str) -> String {
    std::fs::read_to_string(format!("{ROOT}/tests/vectors/{name}")).unwrap()
}

#[test]
fn line_agrees_with_a_second_solver() {
    let folder = Folder::new();
    folder.write("tree.toml", TREE);
    let rows =
        folder.json("g3plc line tree.toml --from A --source-ohm 2 --freq 40k,60k,90k,400k --json --plot tree.svg");
    assert_eq!(rows.len(), 16);
    for (row, line) in rows.iter().zip(vector("tree4.csv").lines().skip(1)) {
        let cells = Vec::from_iter(line.split(','));
        let [hz, size, degrees] = [0, 2, 4].map(|place| cells[place].parse::<f64>().unwrap());
        assert_fields(row, json!({ "node": cells[1], "freq_hz": hz }));
        assert!((10_f64.powf(number(row, "gain_db") / 20.0) / size - 1.0).abs() < 1e-8, "{row}");
        assert!((number(row, "phase_deg") - degrees).abs() < 1e-5, "{row}");
    }
    assert!((number(&rows[0], "zin_re_ohm") - 10.126_848_9).hypot(number(&rows[0], "zin_im_ohm") - 24.934_119) < 1e-6);
}

#[test]
fn a_network_can_be_the_channel() {
    let folder = Folder::new();
    // An open stub of a quarter wave shorts the line near 60 kHz.
    folder.write("stub.toml", TREE.replace("length_m = 300", "length_m = 441").replace("r = 50", "r = 1e6"));
    let flags = "--network stub.toml --from A --to D";
    let gains = folder.json("g3plc line stub.toml --from A --to D --json");
    let frame =
        folder.json(&format!("g3plc tx --random 100 -o - | g3plc channel - {flags} --snr 20 -o - | g3plc rx - --json"));
    let weakest = |values: Vec<f64>| (0..values.len()).min_by(|&a, &b| values[a].total_cmp(&values[b])).unwrap();
    let heard = frame[0]["carrier_snr_db"].as_array().unwrap().iter().filter_map(Value::as_f64).collect();
    assert!(
        frame[0]["ok"] == true
            && weakest(heard).abs_diff(weakest(gains.iter().map(|row| number(row, "gain_db")).collect())) <= 1
    );
    let errors = |flags| {
        number(&folder.json(&format!("g3plc ber --mode d8psk --snr 7 --frames 20 --json {flags}"))[0], "frame_errors")
    };
    assert!(errors(flags) > errors(""));
}

#[test]
fn a_feeder_is_imported_however_its_tables_were_saved() {
    let folder = Folder::new();
    folder.write(
        "lines.csv",
        "name,from,to,length_m,code\nL1,1,2,120.5,4c_70\nL2,2,3,30,2c_16\nL3,2,Haus ü,12.25,NAYY50SE\n",
    );
    folder.write("loads.csv", "name,bus\nA,3\nB,Haus ü\n");
    let other = "Netz Süd\r\n\r\nFrom Bus;TO BUS;Length (km);Type\r\n1;2;0,1205;4c_70\r\n;;;\r\n2;3;0,03;2c_16\r\n2;Haus ü;0,01225;NAYY50SE\r\n";
    folder.write("other.csv", Vec::from_iter(format!("\u{feff}{other}").encode_utf16().flat_map(u16::to_le_bytes)));
    let gains = |name: &str| {
        let rows = folder.json(&format!(
            "g3plc layout --lines {name} --loads loads.csv -o net.toml; g3plc line net.toml --freq 60k --json"
        ));
        Vec::from_iter(rows.iter().map(|row| (row["node"].clone(), (1e6 * number(row, "gain_db")).round())))
    };
    assert!(gains("lines.csv").len() == 4 && gains("lines.csv") == gains("other.csv"));
    assert_fields(&folder.json("g3plc sim net.toml --duration 5 --json")[0], json!({ "nodes": 3, "joined": 3 }));
    folder.write("ring.csv", "from,to,length_m\n1,2,5\n2,3,5\n3,1,5\n");
    folder.refuses("g3plc layout --lines ring.csv", "line 4: \"3\" and \"1\" are joined already");
    folder.refuses("g3plc layout --lines lines.csv -o lines.csv", "it is also an input");
}

#[test]
fn the_ieee_feeder_has_its_published_voltages() {
    let (folder, published) = (Folder::new(), serde_json::from_str::<Value>(&vector("ieee34.json")).unwrap());
    let rows = folder.json("g3plc powerflow $ROOT/scenarios/ieee34-feeder.toml --json --plot flow.png --csv flow.csv");
    let (mut worst_pu, mut worst_deg) = (0.0_f64, 0.0_f64);
    for (name, values) in published.as_object().unwrap() {
        let (node, phase) = name.split_once(' ').unwrap();
        let row = rows.iter().find(|row| row["node"] == node && row["phase"] == phase).expect(name);
        worst_pu = worst_pu.max((number(row, "v_pu") - values[0].as_f64().unwrap()).abs());
        worst_deg = worst_deg.max((number(row, "angle_deg") - values[1].as_f64().unwrap()).abs());
    }
    println!("within {worst_pu:.5} pu and {worst_deg:.3} degrees");
    assert!(
        rows.len() > 80 && rows.len() == published.as_object().unwrap().len() && worst_pu <= 0.0005 && worst_deg <= 0.1
    );
    folder.refuses("g3plc powerflow ieee34-feeder --load 50", "converge");
    for feeder in ["farm-feeder.toml", "valley-feeder.toml"] {
        let rows = folder.json(&format!("g3plc powerflow $ROOT/scenarios/{feeder} --json"));
        assert!(rows.iter().all(|row| (0.9..1.06).contains(&number(row, "v_pu"))), "{rows:?}");
    }
}
