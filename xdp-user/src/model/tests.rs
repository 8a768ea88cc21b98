//! Documents as people write them, right and wrong.

use std::time::Duration;

use super::*;

const SOURCE: &str = include_str!("../../../examples/source.toml");
const TARGET: &str = include_str!("../../../examples/target.toml");
const RELAY: &str = include_str!("../../../examples/relay.toml");
const CONFIG: &str = include_str!("../../../packaging/baton.toml");
const LTE: &str = r#"
    ue = "ue1"
    rat = "lte"
    [[sessions]]
    id = 5
    core = { local_teid = 1, peer = "2001:db8::1", peer_teid = 0 }
    bearers = [{ id = 5, sn_bits = 15, radio = { local_teid = 2, peer = "192.0.2.2", peer_teid = 8 } }]
    [handover]
    role = "target"
    protocol = "s1ap"
    tunnels = [{ direction = "ul", bearer = 5, local_teid = 3 }]
"#;

fn parse<T: Document>(text: &str) -> T {
    T::parse(text.as_bytes()).unwrap()
}

/// Each row edits a good document, and gives how the refusal must start.
fn assert_refused<T: Document>(good: &str, rows: &[(&str, &str, &str)]) {
    parse::<T>(good);
    for (from, to, expected) in rows {
        assert!(good.contains(from), "the document has no {from:?}");
        match T::parse(good.replacen(from, to, 1).as_bytes()) {
            Err(Error::Invalid(message)) => {
                assert!(message.starts_with(expected), "{to}: {message}")
            }
            other => panic!("{to}: {:?}", other.err()),
        }
    }
}

/// The text that puts a second bearer before the handover table.
fn second_bearer(id: u32, qfis: &str) -> String {
    let radio = "{ local_teid = 7, peer = '192.0.2.7', peer_teid = 7 }";
    format!(
        "[[sessions.bearers]]\nid = {id}\nqfis = {qfis}\nsn_bits = 12\nradio = {radio}\n[handover]"
    )
}

#[test]
fn optional_keys_have_their_documented_defaults() {
    let ue: UeDocument = parse(LTE);
    let (bearer, handover) = (&ue.sessions[0].bearers[0], ue.handover.as_ref().unwrap());
    assert_eq!((bearer.mode, bearer.radio.format), (RlcMode::Am, RadioFormat::Sdu));
    assert_eq!((bearer.ul_sn_bits, bearer.t_reordering_ms), (None, 200));
    assert_eq!((handover.status_timeout_ms, handover.end_marker_timeout_ms), (1000, 500));
    assert_eq!(handover.hand_back_timeout_ms, 200);
}

#[test]
fn json_with_hex_strings_means_what_toml_does() {
    let json = r#"{"ue": "0x10", "rat": "nr", "sessions": [{"id": "0x1",
        "core": {"local_teid": "0x102", "peer": "192.0.2.1", "peer_teid": "0X901"},
        "bearers": [{"id": 1, "qfis": ["0x01"], "sn_bits": 18,
            "radio": {"local_teid": 514, "peer": "198.51.100.2", "peer_teid": "0x802"}}]}],
        "handover": {"role": "target", "protocol": "xnap", "ue_ids": {"source": "0x7", "target": 9},
            "status_timeout_ms": 600000, "arrival_timeout_ms": 600000, "end_marker_timeout_ms": 600000,
            "tunnels": [{"direction": "dl", "bearer": 1, "local_teid": "0x301"},
                {"direction": "ul", "bearer": 1, "local_teid": "0x302"}]}}"#;
    assert_eq!(parse::<UeDocument>(json), UeDocument { ue: "0x10".into(), ..parse(TARGET) });
    assert_refused::<UeDocument>(
        json,
        &[
            ("0x802", "0x100000000", "sessions[0].bearers[0].radio.peer_teid (line 4): invalid"),
            ("0x802", "0xg", "sessions[0].bearers[0].radio.peer_teid (line 4): invalid type"),
            ("\"0x802\"", "0x802", "not valid JSON (line 4)"),
            ("\"rat\"", "\"ue\": \"b\", \"rat\"", "duplicate field `ue`"),
            ("]}}", "]}} {}", "not valid JSON (line 8): trailing"),
        ],
    );
}

#[test]
fn a_name_that_quotes_hex_is_left_alone() {
    for name in [r#"a:"0x1""#, r#"["0x1","0x2"]"#, r#"x\":"0x1"#, "0x", "0"] {
        let ue = UeDocument { ue: name.into(), ..parse(SOURCE) };
        assert_eq!(parse::<UeDocument>(&serde_json::to_string(&ue).unwrap()), ue);
    }
}

#[test]
fn windows_encodings_give_the_same_document() {
    let text = format!("\u{feff}{}", SOURCE.replace('\n', "\r\n"));
    let utf16: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
    assert_eq!(parse::<UeDocument>(&text), parse(SOURCE));
    assert_eq!(UeDocument::parse(&utf16), Ok(parse(SOURCE)));
}

#[test]
#[rustfmt::skip]
fn a_wrong_session_or_bearer_is_refused_by_field() {
    assert_refused::<UeDocument>(TARGET, &[
        ("\"ue1\"", "\"\"", "ue: a name has 1 to 128 bytes"),
        ("ue1", &"é".repeat(65), "ue: a name has 1 to 128 bytes"),
        ("\"nr\"", "nr", "not valid TOML (line 3)"),
        ("rat =", "rat\u{a0}=", "not valid TOML (line 3): invalid unquoted key, expected letters, numbers, `-`, `_`, in \"rat\\u{a0}="),
        ("rat = \"nr\"", "", "missing field `rat`"),
        ("sn_bits", "snbits", "sessions[0].bearers[0].snbits (line 12): unknown field"),
        ("sn_bits = 18", "", "sessions[0].bearers[0] (line 9): missing field `sn_bits`"),
        ("id = 1", "id = 256", "sessions[0].id: a PDU session id is 0 to 255"),
        ("0x102", "0", "sessions[0].core.local_teid: TEID 0"),
        ("0x202", "0x102", "sessions[0].bearers[0].radio.local_teid: TEID 0x102 is used twice"),
        ("192.0.2.1", "224.0.0.1", "sessions[0].core.peer: 224.0.0.1 is not"),
        ("192.0.2.1", "::ffff:192.0.2.1", "sessions[0].core.peer: write the IPv4-mapped"),
        ("0x901", "1, local = '2001:db8::2'", "sessions[0].core.local: 2001:db8::2 cannot reach"),
        ("= 18", "= 15", "sessions[0].bearers[0].sn_bits: an NR SN"),
        ("= 18", "= 18\nul_sn_bits = 7", "sessions[0].bearers[0].ul_sn_bits: an NR SN"),
        ("[1]", "[]", "sessions[0].bearers[0].qfis: a PDU session needs"),
        ("[1]", "[64]", "sessions[0].bearers[0].qfis: a QFI is 0 to 63"),
        ("[1]", "[1, 1]", "sessions[0].bearers[0].qfis: QFI 1 is listed twice"),
        ("[1]", "[1, 2]", "sessions[0].bearers[0].sdap_ul: must be true"),
        ("0x802", "1, return_teid = 0x202", "sessions[0].bearers[0].radio.return_teid: TEID 0x202"),
        ("0x802", "1, return_teid = 5, format = 'f1u'", "sessions[0].bearers[0].radio.return_teid: a DU"),
        ("[handover]", &second_bearer(1, "[2]"), "sessions[0].bearers[1].id: bearer 1 is listed twice"),
        ("[handover]", &second_bearer(33, "[2]"), "sessions[0].bearers[1].id: a DRB id is 1 to 32"),
        ("[handover]", &second_bearer(2, "[1]"), "sessions[0].bearers[1].qfis: QoS flow 1 is also"),
    ]);
    assert_refused::<UeDocument>(LTE, &[
        ("id = 5", "id = 16", "sessions[0].id: an E-RAB id is 0 to 15"),
        ("{ id = 5", "{ id = 6", "sessions[0].bearers[0].id: an LTE bearer has the id"),
        ("= 15", "= 16", "sessions[0].bearers[0].sn_bits: an LTE SN"),
        ("= 15", "= 15, qfis = [1]", "sessions[0].bearers[0].qfis: this is for NR only"),
        ("= 8", "= 8, format = 'f1u'", "sessions[0].bearers[0].radio.format: this is for NR only"),
        ("bearer = 5", "session = 5", "handover.tunnels[0].session: LTE has no"),
        ("s1ap", "ngap", "handover.protocol: "),
    ]);
}

#[test]
#[rustfmt::skip]
fn a_wrong_handover_is_refused_by_field() {
    let another = |load: &str| format!("0x301\n[[handover.tunnels]]\ndirection = 'dl'\nlocal_teid = 9\n{load}");
    assert_refused::<UeDocument>(TARGET, &[
        ("xnap", "x2ap", "handover.protocol: "),
        ("source = 7", "amf = 7", "handover.ue_ids.amf: xnap has no such id"),
        ("source = 7", "source = 0x100000000", "handover.ue_ids.source: "),
        ("\"target\"", "'target'\nwait_for_du = true", "handover.wait_for_du: no bearer"),
        ("\"target\"", "'source'", "handover.tunnels[0]: a source sends"),
        ("0x301", "0x102", "handover.tunnels[0].local_teid: TEID 0x102 is used twice"),
        ("bearer = 1", "", "handover.tunnels[0]: a tunnel has either"),
        ("bearer = 1", "bearer = 2", "handover.tunnels[0].bearer: the UE has no bearer 2"),
        ("bearer = 1", "session = 1", "handover.tunnels[0].qfis: a downlink session tunnel"),
        ("bearer = 1", "session = 1\nqfis = [4]", "handover.tunnels[0].qfis: session 1 has no"),
        ("0x301", &another("bearer = 1"), "handover.tunnels[1]: bearer 1 already has"),
        ("0x301", &another("session = 1\nqfis = [1]"), "handover.tunnels[1]: QoS flow 1 is also"),
    ]);
    assert_refused::<UeDocument>(SOURCE, &[
        ("\"source\"", "'target'", "handover.tunnels[0]: a target receives"),
        ("\"source\"", "'source'\nearly = true", "handover.early: only a target"),
    ]);
}

#[test]
fn a_remap_and_an_uplink_session_tunnel_need_no_flows() {
    let text = TARGET.replace("[handover]", &second_bearer(2, "[]"));
    parse::<UeDocument>(&text.replace("\"dl\"\nbearer = 1", "'ul'\nsession = 1"));
}

#[test]
fn a_wrong_relay_or_admission_request_is_refused() {
    assert_refused::<RelayDocument>(RELAY, &[("0x401\npeer", "0\npeer", "tunnels[0].local_teid")]);
    let document = parse(TARGET);
    let request =
        AdmitRequest { document, proposal: Proposal::default(), lossless: true, address: None };
    assert!(request.validate().unwrap_err().to_string().contains("no tunnels"));
}

/// The packaged configuration with the settings behind these marks switched on.
fn uncommented(marks: &[&str]) -> String {
    let lines = CONFIG.lines().filter(|line| !line.starts_with("# "));
    let lines = lines.filter(|line| marks.contains(&"## ") || !line.starts_with("## "));
    let lines = lines.map(|line| marks.iter().find_map(|m| line.strip_prefix(m)).unwrap_or(line));
    lines.collect::<Vec<_>>().join("\n")
}

#[test]
fn the_packaged_configuration_shows_every_key_and_the_true_defaults() {
    assert_eq!(parse::<Config>(CONFIG), Config::default());
    assert_eq!(parse::<Config>(&uncommented(&["#"])), Config::default());

    let everything = uncommented(&["## ", "#"]);
    let keys = serde_json::to_value(parse::<Config>(&everything)).unwrap();
    for key in [&keys, &keys["limits"]].iter().flat_map(|table| table.as_object().unwrap().keys()) {
        let shown = |line: &str| line.trim_start_matches('[').starts_with(key);
        assert!(everything.lines().any(shown), "{key} is not in packaging/baton.toml");
    }
}

#[test]
fn a_wrong_configuration_is_refused_by_key() {
    assert_refused::<Config>(
        &uncommented(&["## ", "#"]),
        &[
            ("pool_mib", "pool_mb", "limits.pool_mb (line"),
            ("ues = 16384", "ues = 0", "limits.ues: must be at least 1"),
            ("[100]", "[100, 4095]", "vlans[0].tags"),
            ("[100]", "[]", "vlans[0].tags"),
            ("113.0/24", "113.0/33", "signalling_peers[0] (line"),
            ("\"eth1\"", "'eth1', 'eth1'", "interfaces: \"eth1\" is listed twice"),
            ("\"192.0.2.10\"", "'cu-cp.example'", "e1.cu_cp (line"),
            ("\"192.0.2.10\"", "'0.0.0.0'", "e1.cu_cp: 0.0.0.0 is not the address of one host"),
            ("\"00101\"", "'0010'", "e1.plmns: "),
            ("id = 1", "id = 1\nname = 'Zürich'", "e1.name: "),
            ("id = 1", "id = 1\nlocal = '2001:db8::1'", "e1.local: it cannot reach 192.0.2.10"),
            ("[\"192.0.2.12\"]", "[]", "neighbours.peers: give at least one"),
        ],
    );
}

#[test]
fn a_bucket_includes_its_bound() {
    let mut histogram = Histogram { bounds: vec![1.0, 2.0], counts: vec![0; 3], sum: 0.0 };
    for seconds in [1, 2, 2, 3] {
        histogram.observe(Duration::from_secs(seconds));
    }
    assert_eq!((histogram.counts, histogram.sum), (vec![1, 2, 1], 8.0));
}
