//! `baton decode` and `baton check`, which need no controller.

use std::fs;
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Duration;

use anyhow::Result;
use baton_capture::craft::{Association, End, PcapWriter};
use baton_lab::Outcome;
use serde_json::{Value, json};

use crate::support::{baton, corpus};

/// An XnAP SN Status Transfer for the UE ids 1 and 2, with DL COUNT 724288.
const STATUS: &str = "00014022000003004900020001004f00020002000c400f00028003a06400014100030d400002";

fn run(arguments: &[&str], input: &[u8]) -> Result<Outcome> {
    Outcome::of(Command::new(baton()).args(arguments), input)
}

fn objects(outcome: &Outcome) -> Vec<Value> {
    outcome.stdout.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

/// A capture of a handshake and then of the status, some times over.
fn capture(statuses: usize) -> Result<Vec<u8>> {
    let mut xn = Association::new("192.0.2.1:38422".parse()?, "192.0.2.2:38422".parse()?, 61);
    let (mut packets, status) = (xn.handshake().to_vec(), hex::decode(STATUS)?);
    packets.extend((0..statuses).flat_map(|_| xn.data(End::Client, &status)));
    let mut file = PcapWriter::new(Vec::new())?;
    for packet in packets {
        file.write(Duration::from_secs(1), &packet.frame([2; 6], [4; 6]))?;
    }
    Ok(file.into_inner())
}

#[test]
fn every_form_of_input_decodes_alike() -> Result<()> {
    let file = tempfile::NamedTempFile::new()?;
    let path = file.path().to_str().unwrap();
    let mut outcomes = vec![run(&["decode", "--json", STATUS], &[])?];
    for content in [format!("# status\r\n{STATUS}\r\n").into(), hex::decode(STATUS)?, capture(1)?] {
        fs::write(path, &content)?;
        outcomes.push(run(&["decode", "--json", path], &[])?);
        outcomes.push(run(&["decode", "--json", "--protocol", "xnap", "-"], &content)?);
    }
    for outcome in outcomes {
        assert_eq!((outcome.code, outcome.stderr.as_str()), (0, ""));
        let [message] = &objects(&outcome)[..] else { panic!("{}", outcome.stdout) };
        let dl = json!({"hfn": 2, "sn": 200_000, "count": 724_288, "sn_bits": 18});
        assert_eq!(message["bearers"][0]["dl"], dl);
    }
    let text = run(&["decode", "-"], &capture(1)?)?.success()?;
    assert!(text.starts_with("frame 5 ") && text.contains("DRB 1: DL COUNT 724288"), "{text}");
    assert_eq!(run(&["decode", "--protocol", "ngap", "-"], &capture(1)?)?.success()?, "");
    Ok(())
}

#[test]
fn bad_input_exits_2_and_names_its_place() -> Result<()> {
    let second_is_cut = format!("{STATUS}\n{}\n", &STATUS[..40]);
    for (arguments, input, place) in [
        (["decode", "missing.pcap"], "", "neither a file nor hex"),
        (["decode", "-"], "", "standard input"),
        (["decode", "-"], &second_is_cut, "line 2"),
        (["decode", "/"], "", "cannot read /"),
        (["check", "-"], STATUS, "not a capture"),
        (["check", "missing.pcap"], "", "missing.pcap"),
    ] {
        let outcome = run(&arguments, input.as_bytes())?;
        assert_eq!(outcome.code, 2, "{arguments:?}");
        assert!(outcome.stderr.contains(place), "{arguments:?}: {}", outcome.stderr);
    }
    Ok(())
}

#[test]
fn a_cut_off_capture_gives_what_it_has_and_a_warning() -> Result<()> {
    let file = capture(3)?;
    let outcome = run(&["decode", "--json", "-"], &file[..file.len() - 9])?;
    assert_eq!((outcome.code, objects(&outcome).len()), (0, 2));
    assert!(outcome.stderr.contains("cut off after frame 6"), "{}", outcome.stderr);
    Ok(())
}

#[test]
fn a_closed_pipe_is_no_error() -> Result<()> {
    let file = tempfile::NamedTempFile::new()?;
    fs::write(&file, capture(2000)?)?;
    let mut decode = Command::new(baton());
    decode.arg("decode").arg(file.path()).stdout(Stdio::piped()).stderr(Stdio::piped());
    let mut decode = decode.spawn()?;
    drop(decode.stdout.take());
    let output = decode.wait_with_output()?;
    assert_eq!((output.status.code(), output.stderr), (Some(0), vec![]));
    Ok(())
}

#[test]
fn check_exits_1_on_a_fault_and_never_writes_over_its_capture() -> Result<()> {
    let (page, file) = (tempfile::NamedTempFile::new()?, capture(1)?);
    let path = page.path().to_str().unwrap();
    let outcome = run(&["check", "--json", "--html", path, "-"], &file)?;
    let fault = &objects(&outcome)[0]["faults"][0];
    assert_eq!((outcome.code, &fault["check"]), (1, &json!("preparation")));
    assert_eq!((&fault["frames"], &fault["clause"]), (&json!([5]), &json!("TS 38.423 8.2.2")));
    assert!(fs::read_to_string(path)?.contains("is for no prepared handover"));
    assert_eq!(run(&["check", "-"], &capture(0)?)?.code, 0);

    fs::write(path, &file)?;
    assert_eq!(run(&["check", "--html", path, path], &[])?.code, 2);
    assert_eq!(run(&["check", "--html", path, "-"], &file)?.code, 2);
    assert_eq!(fs::read(path)?, file);
    Ok(())
}

#[test]
fn check_takes_several_files_and_exits_2_if_it_can_read_none() -> Result<()> {
    let folder = tempfile::tempdir()?;
    let paths = ["empty.pcap", "stray.pcap"].map(|name| folder.path().join(name));
    fs::write(&paths[0], PcapWriter::new(Vec::new())?.into_inner())?;
    fs::write(&paths[1], capture(1)?)?;
    let [empty, stray] = paths.each_ref().map(|path| path.to_str().unwrap());

    let outcome = run(&["check", empty], &[])?;
    assert_eq!((outcome.code, outcome.stdout.as_str()), (2, ""));
    assert!(outcome.stderr.contains("empty.pcap: nothing could be read"), "{}", outcome.stderr);
    assert_eq!(run(&["check", stray, stray], &[])?.code, 2);

    // The same status in a file and on standard input is one message.
    let outcome = run(&["check", empty, stray, "-"], &capture(1)?)?;
    assert!(outcome.stdout.starts_with("Note: empty.pcap: the capture has no frames\n"));
    assert!(outcome.stdout.contains("Frames 6 to 10 are those of standard input"));
    assert_eq!((outcome.code, outcome.stdout.matches("FAULT").count()), (1, 1));
    Ok(())
}

#[test]
fn check_finds_the_handovers_of_other_implementations() -> Result<()> {
    let names = ["s1-handover-ttm4133.pcapng", "n2-handover-1ue-ueransim.pcap"];
    let [Some(s1), Some(n2)] = names.map(corpus) else { return Ok(()) };
    // Of each handover: its first and last frame, and its bearer's UL and DL COUNT.
    let handovers = |path: &Path| -> Result<Value> {
        let report = run(&["check", "--json", path.to_str().unwrap()], &[])?.json()?;
        let all = report["handovers"].as_array().unwrap().iter().map(|handover| {
            let (steps, bearer) = (handover["steps"].as_array().unwrap(), &handover["bearers"][0]);
            let frames = [&steps[0], &steps[steps.len() - 1]].map(|step| &step["frame"]);
            json!([frames[0], frames[1], bearer["ul"]["count"], bearer["dl"]["count"]])
        });
        Ok(all.collect())
    };
    assert_eq!(
        handovers(&s1)?,
        json!([[11, 19, 10, 9], [26, 34, 2 * 4096 + 3734, 6 * 4096 + 2262]])
    );
    assert_eq!(handovers(&n2)?, json!([[31, 64, null, null]]));
    Ok(())
}

type Pair = (&'static str, &'static str);

/// For each protocol: its handover procedures, and tshark's fields for the two UE ids.
const DISSECTORS: [(&str, &str, [Pair; 2]); 3] = [
    ("x2ap", "0, 1, 4, 5", [("old", "UE_X2AP_ID"), ("new", "UE_X2AP_ID")]),
    ("s1ap", "0..4, 23..25", [("mme", "MME_UE_S1AP_ID"), ("enb", "ENB_UE_S1AP_ID")]),
    ("ngap", "7, 10..13, 25, 41, 49", [("amf", "AMF_UE_NGAP_ID"), ("ran", "RAN_UE_NGAP_ID")]),
];

/// Checks that tshark finds the same messages in the same frames, and each of Baton's UE ids,
/// TEIDs, addresses, SNs and HFNs among its values. Gives the number of messages.
fn compare_with_tshark(capture: &Path) -> Result<usize> {
    let ours = objects(&run(&["decode", "--json", capture.to_str().unwrap()], &[])?);
    let filter = DISSECTORS.map(|(name, codes, _)| format!("{name}.procedureCode in {{{codes}}}"));
    let mut tshark = Command::new("tshark");
    tshark
        .args(["-n", "-V", "-O", "x2ap,s1ap,ngap", "-Y", &filter.join(" || "), "-r"])
        .arg(capture);
    let dissection = format!("\n{}", Outcome::of(&mut tshark, &[])?.success()?);
    let frames: Vec<_> = dissection.split("\nFrame ").skip(1).collect();
    assert_eq!(ours.len(), frames.len(), "{}", capture.display());
    for (message, frame) in ours.iter().zip(frames) {
        assert!(frame.starts_with(&format!("{}:", message["frame"])), "{message}\n{frame}");
        let frame = frame.to_lowercase();
        let mut lines = vec![format!(" {}\n", message["message"].as_str().unwrap())];
        lines_of("", message, &mut lines);
        for line in lines {
            assert!(frame.contains(&line.to_lowercase()), "no {line:?} for {message} in\n{frame}");
        }
    }
    Ok(ours.len())
}

/// How tshark's lines end for the values within `value`.
fn lines_of(key: &str, value: &Value, lines: &mut Vec<String>) {
    let id = DISSECTORS.iter().flat_map(|dissector| dissector.2).find(|id| id.0 == key);
    match (key, value) {
        (_, Value::Object(map)) => map.iter().for_each(|(key, value)| lines_of(key, value, lines)),
        (_, Value::Array(items)) => items.iter().for_each(|item| lines_of(key, item, lines)),
        ("teid", teid) => lines.push(format!("TEID: {:08x}\n", teid.as_u64().unwrap())),
        ("ipv4" | "ipv6", Value::String(address)) => lines.push(format!(": {address}")),
        ("sn" | "hfn", number) => lines.push(format!(": {number}\n")),
        (_, number) => lines.extend(id.map(|id| format!("{}: {number}\n", id.1.replace('_', "-")))),
    }
}

#[test]
fn decode_agrees_with_tshark_on_other_implementations() -> Result<()> {
    let Some(folder) = corpus("") else { return Ok(()) };
    let (wrapped, mut messages) = (tempfile::NamedTempFile::new()?, 0);
    for entry in fs::read_dir(folder)? {
        let path = entry?.path();
        let name = path.file_name().unwrap().to_str().unwrap();
        if name.ends_with(".pcap") || name.ends_with(".pcapng") {
            messages += compare_with_tshark(&path)?;
        } else if let Ok(protocol) = name[..4].parse::<baton_signalling::Protocol>() {
            let ends = ["192.0.2.1:1", "192.0.2.2:2"].map(|end| end.parse().unwrap());
            let mut file = PcapWriter::new(Vec::new())?;
            let pdu = hex::decode(fs::read_to_string(&path)?.trim())?;
            for packet in
                Association::new(ends[0], ends[1], protocol.ppid()).data(End::Client, &pdu)
            {
                file.write(Duration::ZERO, &packet.frame([2; 6], [4; 6]))?;
            }
            fs::write(&wrapped, file.into_inner())?;
            let found = compare_with_tshark(wrapped.path())?;
            let guessed = run(&["decode", "--json", path.to_str().unwrap()], &[])?;
            assert_eq!((guessed.code, objects(&guessed).len()), (0, found), "{name}");
            messages += found;
        }
    }
    assert!(messages >= 48, "only {messages} messages were compared");
    Ok(())
}
