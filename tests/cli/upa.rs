//! The broadband model and its tools.

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use serde_json::{Value, json};

use crate::program::{Folder, ROOT, assert_fields, number};

#[test]
fn four_nodes_route_as_the_paper_does_with_its_overhead() {
    let run = &Folder::new().json("g3plc sim $ROOT/scenarios/upa-four-nodes.toml --json --report page.html")[0];
    assert_eq!(run["upa"]["routes"]["TD3"], json!({ "down": ["MC", "TD3"], "up": ["TD3", "TD2", "MC"] }));
    let [down, up] = ["overhead_down", "overhead_up"].map(|field| number(&run["upa"], field));
    assert!((down - 0.4542).abs() < 0.03 && (up - 0.4729).abs() < 0.03, "{down} {up}");
}

#[test]
fn the_urban_site_runs_for_a_day() {
    let run = &Folder::new().json("g3plc sim upa-urban --json")[0];
    assert_fields(run, json!({ "simulated_s": 86400.0, "nodes": 15, "joined": 15, "delivered": run["sent"] }));
    let rate = |traffic: &str, from: &str| {
        let transfers = run["upa"]["transfers"].as_array().unwrap();
        number(transfers.iter().find(|own| own["traffic"] == traffic && own["from"] == from).unwrap(), "mbit_per_s")
    };
    assert!(rate("100 bytes up", "TD1") < 0.8 * rate("1000 bytes up", "TD1") && number(run, "retries") > 0.0);
    assert!(rate("1000 bytes up", "TD14") < rate("1000 bytes up", "TD1"));
}

/// A week of one link: day, hour, minute and rate.
fn week() -> impl Iterator<Item = (u32, u32, u32, f64)> {
    let mut random = StdRng::seed_from_u64(1);
    (0..7 * 96_u32).map(move |step| {
        let mean = if (18..47).contains(&(step % 96)) {
            80.0
        } else if (47..94).contains(&(step % 96)) {
            55.0
        } else {
            110.0
        };
        (10 + step / 96, step % 96 / 4, step % 4 * 15, mean + f64::from(random.random_range(-32..=32)) / 4.0)
    })
}

#[test]
fn fit_finds_the_same_periods_however_the_log_was_saved() {
    type Row = fn(u32, u32, u32, f64) -> String;
    let spellings: [(&str, Row); 6] = [
        ("time,from,to,rate", |day, hour, minute, rate| {
            format!("2026-03-{day}T{hour:02}:{minute:02}:00Z,MC,TD1,{rate}")
        }),
        ("Messung\r\n\r\nDatum;Uhrzeit;Link;Rate (Mbit/s)", |day, hour, minute, rate| {
            format!("{day}.03.2026;{hour}:{minute:02};MC->TD1;{}\r", format!("{rate:.4}").replace('.', ","))
        }),
        ("Timestamp\tMC->TD1 [kbps]", |day, hour, minute, rate| {
            format!(
                "3/{day}/2026 {}:{minute:02} {}\t{}",
                (hour + 11) % 12 + 1,
                ["AM", "PM"][hour as usize / 12],
                1e3 * rate
            )
        }),
        ("SRC,DST,EPOCH,TX_RATE_BIT_S", |day, hour, minute, rate| {
            format!("MC,TD1,{},{}", 1_772_323_200 + 86_400 * day + 3600 * hour + 60 * minute, 1e6 * rate)
        }),
        ("date|link|speed", |day, hour, minute, rate| {
            format!("{day} Mar 2026 {hour:02}h{minute:02}|MC->TD1|{rate} Mbps\n")
        }),
        ("\"Date\",\"MC->TD1\",\"TD1->MC\"", |day, hour, minute, rate| {
            format!("{},{rate},n/a", f64::from(46_000 + day) + f64::from(60 * hour + minute) / 1440.0)
        }),
    ];
    let (folder, mut fits) = (Folder::new(), Vec::new());
    for (index, (header, row)) in spellings.into_iter().enumerate() {
        let rows = week().map(|(day, hour, minute, rate)| row(day, hour, minute, rate) + "\n");
        let text = format!("\u{feff}{header}\n{}", rows.collect::<String>());
        folder.write(
            "log.csv",
            if index % 2 == 0 { text.into_bytes() } else { text.encode_utf16().flat_map(u16::to_le_bytes).collect() },
        );
        fits.push(folder.json("g3plc upa fit log.csv --json --plot fit.png -o links.toml"));
        assert_eq!(fits[index], fits[0], "{header}");
    }
    assert_eq!(Vec::from_iter(fits[0].iter().map(|row| &row["start"])), ["04:30", "11:45", "23:30"]);
    assert!(
        fits[0].iter().zip([80.0, 55.0, 110.0]).all(|(row, mean)| (number(row, "mean_mbit_per_s") - mean).abs() < 1.0)
    );
    assert_eq!(folder.json("g3plc sim links.toml --json")[0]["nodes"], 2);
    for (text, cause) in [
        ("time,rate\n10:00,5\n10:15,fast\n", "line 3: rate is \"fast\""),
        ("time,rate\n10:00,5\nsoon,5\n", "line 3: \"soon\" holds no time of day"),
        ("time,rate\n2026-01-01,5\n2026-01-02,5\n", "several times of day"),
        ("link,rate\nA,5\n", "with time among them"),
    ] {
        folder.write("log.csv", text);
        folder.refuses("g3plc upa fit log.csv", cause);
    }
}

#[test]
fn calibrate_recovers_hidden_constants_and_predicts_what_it_was_not_given() {
    let folder = Folder::new();
    let site = "upa.links = [\n{ from = 'MC', to = 'A', mbit_per_s = 160, both_ways = true },\n{ from = 'MC', to = 'B', mbit_per_s = 50, both_ways = true },\n\
        { from = 'MC', to = 'C', mbit_per_s = 120, both_ways = true },\n{ from = 'A', to = 'D', mbit_per_s = 90, both_ways = true },\n]\n";
    let hidden = json!({
        "poll_interval_s": 0.04, "gap_s": 150e-6, "header_bytes": 60, "repeater_share": 0.5, "up_share": 1.6, "fairness": 0.6, "longest_grant_symbols": 64,
    });
    let constants = hidden.as_object().unwrap().iter().map(|(name, value)| format!("upa.constants.{name} = {value}\n"));
    folder.write("site.toml", site);
    folder.write("field.toml", constants.collect::<String>() + site);
    let measure = |scenario: &str, kind: &str, bytes: u32, flows: &str| {
        let table = |flow: &str| format!("{{ {kind}, bytes = {bytes}, from = '{}' }}", flow.replace('>', "', to = '"));
        let traffic = Vec::from_iter(flows.split(' ').map(table)).join(",");
        folder
            .json(&format!("g3plc sim {scenario} --json --seed 9 --duration 200 --set \"traffic=[{traffic}]\""))
            .remove(0)
    };
    let rates = |run: Value| {
        Vec::from_iter(run["upa"]["transfers"].as_array().unwrap().iter().map(|own| number(own, "mbit_per_s")))
    };
    let round_trip_s = number(&measure("field.toml", "kind = 'ping', interval_s = 0.3", 100, "MC>A"), "delay_mean_s");
    let mut log = format!("Case;From;To;Bytes;Rate (Mbit/s);RTT (ms)\nidle;MC;A;100;;{:.2}\n", 1e3 * round_trip_s);
    let cases = [
        (100, "MC>A"),
        (1000, "MC>A"),
        (1000, "MC>D"),
        (1000, "A>MC"),
        (1000, "MC>A MC>B"),
        (1000, "MC>A MC>C MC>D A>MC"),
    ];
    for (case, (bytes, flows)) in cases.into_iter().enumerate() {
        for (flow, rate) in flows.split(' ').zip(rates(measure("field.toml", "kind = 'greedy'", bytes, flows))) {
            log += &format!("{case};{};{bytes};{rate};\n", flow.replace('>', ";"));
        }
    }
    folder.write("log.csv", log);
    let rows = folder.json("g3plc upa calibrate site.toml log.csv -o fitted.toml --json");
    for (name, value) in hidden.as_object().unwrap() {
        let row = rows.iter().find(|row| row["constant"] == *name).unwrap();
        assert!(
            (number(row, "value") / value.as_f64().unwrap() - 1.0).abs() < 0.15 && number(row, "rms_error") < 0.03,
            "{row}"
        );
    }
    folder.write("model.toml", format!("upa.calibration = 'fitted.toml'\n{site}"));
    let [field, model, uncalibrated] = ["field.toml", "model.toml", "site.toml"]
        .map(|name| rates(measure(name, "kind = 'greedy'", 400, "C>MC MC>B MC>D")));
    let worst = |rates: &[f64]| {
        rates.iter().zip(&field).map(|(own, true_one)| (own / true_one - 1.0).abs()).fold(0.0, f64::max)
    };
    assert!(worst(&model) < 0.1 && worst(&uncalibrated) > 0.1, "{field:?} {model:?} {uncalibrated:?}");
}

#[test]
fn the_shipped_fit_is_what_its_command_makes() {
    let folder = Folder::new();
    folder.run("g3plc upa fit $ROOT/calibration/upa-rates.csv -o links.toml");
    let shipped = std::fs::read_to_string(format!("{ROOT}/scenarios/upa-urban-links.toml")).unwrap();
    assert!(folder.run("cat links.toml").stdout.lines().skip(1).eq(shipped.lines().skip(1)));
    folder.run("g3plc sim upa-urban --duration 10 --set upa.calibration=$ROOT/calibration/upa-urban.toml");
}

#[test]
fn one_report_compares_upa_and_g3() {
    let folder = Folder::new();
    let rows = folder.json("g3plc upa compare upa-street --json --report both.html");
    assert!(rows.len() == 10 && rows[..2].iter().all(|row| number(row, "delivered_share") > 0.95), "{rows:#?}");
    assert!(
        number(&rows[0], "delay_p50_s") < number(&rows[1], "delay_p50_s")
            && number(&rows[0], "repeaters") > number(&rows[1], "repeaters")
    );
    assert_eq!(folder.run("cat both.html").stdout.matches("<figure>").count(), 2);
}
