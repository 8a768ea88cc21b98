//! `baton demo`, and what other tools make of its capture.

use std::fs;
use std::io::{BufRead, BufReader};
use std::path::PathBuf;
use std::process::{Command, Stdio};

use anyhow::Result;
use baton_lab::{Outcome, wait_for};
use baton_signalling::Protocol;
use serde_json::Value;

use crate::support::{baton, tshark};

fn run(arguments: &str) -> Result<Outcome> {
    Outcome::of(Command::new(baton()).args(arguments.split_whitespace()), &[])
}

/// Runs a demo, which must be lossless, and returns what it counted.
fn lossless(arguments: &str) -> Result<Value> {
    let counts = run(&format!("demo --json {arguments}"))?.json();
    let counts = counts.map_err(|error| error.context(format!("baton demo {arguments}")))?;
    for way in [&counts["downlink"], &counts["uplink"]] {
        assert_eq!([&way["lost"], &way["duplicated"], &way["reordered"]], [0; 3], "{arguments}");
        assert_eq!(way["delivered"], way["sent"], "{arguments}");
        let [in_kernel, waited] =
            ["in_kernel", "after_waiting"].map(|key| way[key].as_u64().unwrap());
        assert_eq!(way["delivered"], in_kernel + waited, "{arguments}: {counts}");
    }
    // A transfer's uplink is only its acknowledgements, of which none need wait.
    let held = if counts["tcp"].is_null() { &["downlink", "uplink"][..] } else { &["downlink"] };
    for way in held {
        assert!(counts[way]["after_waiting"].as_u64() > Some(0), "{arguments}: no {way} was held");
    }
    Ok(counts)
}

/// A short demo, whose capture `baton check` must pass.
fn short(arguments: &str) -> Result<()> {
    let capture = tempfile::NamedTempFile::new()?;
    let capture = capture.path().display();
    lossless(&format!("--packets 600 --pcap {capture} {arguments}"))?;
    let audit = run(&format!("check {capture}"))?;
    assert_eq!(audit.code, 0, "{arguments}:\n{}{}", audit.stdout, audit.stderr);
    Ok(())
}

/// A short demo without forwarding, in whose capture `baton check` must find the same loss.
fn lossy(arguments: &str) -> Result<()> {
    let capture = tempfile::NamedTempFile::new()?;
    let capture = capture.path().display();
    let demo = format!("demo --json --no-forwarding --packets 600 --pcap {capture} {arguments}");
    let counts = run(&demo)?.json()?;
    assert!(counts["downlink"]["lost"].as_u64() >= Some(12), "{counts}");
    assert_eq!(counts["uplink"]["lost"], 0, "the UE repeats what was not forwarded");

    let audit = run(&format!("check --json {capture}"))?;
    let report: Value = serde_json::from_str(&audit.stdout)?;
    assert_eq!((audit.code, report["faults"].as_array().map(Vec::len)), (1, Some(1)), "{report}");
    assert_eq!(report["handovers"][0]["lost_packets"], counts["downlink"]["lost"], "{report}");
    Ok(())
}

/// The folders in /proc of the processes that `parent` has started.
fn children_of(parent: u32) -> Result<Vec<PathBuf>> {
    let is_child = |process: &PathBuf| {
        let status = fs::read_to_string(process.join("status")).unwrap_or_default();
        status.contains(&format!("\nPPid:\t{parent}\n"))
    };
    Ok(fs::read_dir("/proc")?.flatten().map(|entry| entry.path()).filter(is_child).collect())
}

#[test]
fn ten_thousand_packets_each_way_survive_in_every_protocol_and_few_leave_the_kernel() -> Result<()>
{
    for protocol in Protocol::ALL {
        let counts = lossless(&format!("--protocol {protocol}"))?;
        for way in [&counts["downlink"], &counts["uplink"]] {
            let number = |key: &str| way[key].as_u64().unwrap();
            assert!(number("sent") >= 10_000, "{counts}");
            assert!(number("in_kernel") >= number("sent") * 9 / 10, "{counts}");
        }
    }
    Ok(())
}

#[test]
fn it_is_lossless_in_every_mode_wiring_and_sn_length() -> Result<()> {
    short("--protocol x2ap --sn-bits 15 --mode generic")?;
    short("--protocol s1ap --sn-bits 18 --ipv6")?;
    short("--protocol xnap --sn-bits 12 --split")?;
    short("--protocol ngap --mode generic --ipv6 --split")
}

#[test]
fn scenarios_with_qos_flows_are_lossless() -> Result<()> {
    for protocol in ["xnap", "ngap"] {
        short(&format!("--protocol {protocol} --scenario session-tunnel"))?;
        short(&format!("--protocol {protocol} --scenario remap"))?;
    }
    Ok(())
}

#[test]
fn life_cycle_scenarios_are_lossless() -> Result<()> {
    for protocol in ["s1ap", "xnap"] {
        short(&format!("--protocol {protocol} --scenario cancel"))?;
        short(&format!("--protocol {protocol} --scenario chain"))?;
    }
    Ok(())
}

#[test]
fn early_forwarding_is_lossless_in_every_protocol() -> Result<()> {
    Protocol::ALL.iter().try_for_each(|name| short(&format!("--protocol {name} --scenario early")))
}

#[test]
fn tapped_signalling_is_enough_in_every_protocol() -> Result<()> {
    Protocol::ALL.iter().try_for_each(|name| short(&format!("--protocol {name} --tap")))
}

#[test]
fn a_du_that_delays_and_drops_acknowledgements_loses_nothing() -> Result<()> {
    short("--radio f1u")?;
    // What the DU has acknowledged, which is nearly all of the first half, is not forwarded.
    let counts = lossless("--radio f1u --packets 6000")?;
    assert!(counts["downlink"]["after_waiting"].as_u64() < Some(1500), "{counts}");
    short("--radio f1u --protocol ngap --sn-bits 12")
}

#[test]
fn without_forwarding_downlink_is_lost_and_the_demo_says_so() -> Result<()> {
    lossy("")?;
    lossy("--radio f1u --protocol ngap")
}

#[test]
fn over_e1_it_is_lossless_and_few_ciphered_packets_leave_the_kernel() -> Result<()> {
    let counts = lossless("--e1")?;
    for way in [&counts["downlink"], &counts["uplink"]] {
        let number = |key: &str| way[key].as_u64().unwrap();
        assert!(number("sent") >= 10_000, "{counts}");
        assert!(number("in_kernel") >= number("sent") / 2, "{counts}");
    }
    Ok(())
}

#[test]
fn over_e1_the_capture_has_well_formed_e1ap_and_only_ciphertext_on_f1u() -> Result<()> {
    let capture = tempfile::NamedTempFile::new()?;
    let path = capture.path().display();
    lossless(&format!(
        "--e1 --protocol ngap --sn-bits 12 --ipv6 --split --packets 600 --pcap {path}"
    ))?;
    let count =
        |filter: &str| tshark(capture.path(), filter, &["frame.number"]).map(|all| all.len());
    // Each node has two E1 Setup PDUs, and a request and an answer for four procedures or three.
    assert_eq!(count("e1ap && !_ws.malformed && !(_ws.expert.severity >= warning)")?, 18);
    let f1u = "gtp.ext_hdr.next == 0x84";
    assert!(count(f1u)? >= 1200);
    assert_eq!(count(&format!(r#"{f1u} && frame contains "baton""#))?, 0);
    let report = run(&format!("check --json {path}"))?.json()?;
    let handover = &report["handovers"][0];
    assert_eq!((&handover["protocol"], &handover["lost_packets"]), (&"e1ap".into(), &0.into()));
    Ok(())
}

#[test]
fn over_e1_downlink_is_lost_without_neighbours() -> Result<()> {
    lossy("--e1")
}

#[test]
fn a_tcp_transfer_is_repeated_in_part_only_without_forwarding() -> Result<()> {
    for options in ["--traffic tcp --packets 600", "--traffic tcp --packets 600 --e1"] {
        let kept = lossless(options)?;
        let lost = run(&format!("demo --json --no-forwarding {options}"))?.json()?;
        for tcp in [&kept["tcp"], &lost["tcp"]] {
            assert!(tcp["bytes"] == 600 * 1400 && tcp["intact"] == true, "{options}: {tcp}");
        }
        // A machine that stands still can make TCP time out too.
        let stood_still = |way: &str| kept[way]["longest_interruption_us"].as_u64() > Some(150_000);
        assert!(kept["tcp"]["retransmitted"] == 0 || stood_still("uplink"), "{options}: {kept}");
        let missing = lost["downlink"]["lost"].as_u64();
        assert!(missing > Some(0) && lost["tcp"]["retransmitted"].as_u64() >= missing, "{lost}");
    }
    Ok(())
}

#[test]
fn tshark_finds_nothing_malformed_and_the_same_counts() -> Result<()> {
    for (protocol, sn, hfn) in [
        ("x2ap", "x2ap.pDCP_SN", "x2ap.hFN"),
        ("s1ap", "s1ap.pDCP_SN", "s1ap.hFN"),
        ("xnap", "xnap.pdcp_SN18", "xnap.hfn_PDCP_SN18"),
        ("ngap", "ngap.pDCP_SN18", "ngap.hFN_PDCP_SN18"),
    ] {
        let capture = tempfile::NamedTempFile::new()?;
        let path = capture.path().display();
        lossless(&format!("--protocol {protocol} --packets 600 --pcap {path}"))?;
        let decoded = run(&format!("decode --json {path}"))?.success()?;
        let messages =
            decoded.lines().map(serde_json::from_str::<Value>).collect::<Result<Vec<_>, _>>()?;
        let statuses = messages.iter().filter_map(|message| message["bearers"].get(0));
        let ours = statuses.map(|status| {
            let (ul, dl) = (&status["ul"], &status["dl"]);
            assert_eq!(
                (ul["hfn"].as_u64() >= Some(3), dl["hfn"].as_u64() >= Some(7)),
                (true, true)
            );
            format!("\t{},{}\t{},{}", ul["sn"], dl["sn"], ul["hfn"], dl["hfn"])
        });
        let ours: Vec<_> = ours.collect();
        assert!(!ours.is_empty(), "no status transfer in:\n{decoded}");

        // Any frame that tshark complains of would be one more line.
        let filter = format!("{sn} || _ws.malformed || _ws.expert.severity >= warning");
        assert_eq!(tshark(capture.path(), &filter, &["_ws.expert.message", sn, hfn])?, ours);
    }
    Ok(())
}

#[test]
fn options_that_do_not_go_together_exit_2() -> Result<()> {
    for options in [
        "--protocol x2ap --radio f1u",
        "--protocol s1ap --scenario remap",
        "--sn-bits 15",
        "--e1 --protocol s1ap",
        "--e1 --tap",
        "--e1 --radio sdu",
        "--e1 --scenario chain",
        "--traffic tcp --scenario cancel",
        "--traffic tcp --interactive",
    ] {
        assert_eq!(run(&format!("demo {options}"))?.code, 2, "{options}");
    }
    Ok(())
}

#[test]
fn nothing_outlives_a_demo_that_is_interrupted_or_killed() -> Result<()> {
    for signal in ["INT", "KILL"] {
        let mut command = Command::new(baton());
        let mut demo =
            command.args(["demo", "--packets", "200000"]).stdout(Stdio::piped()).spawn()?;
        let mut steps = BufReader::new(demo.stdout.take().unwrap()).lines();
        steps.find(|line| line.as_ref().is_ok_and(|line| line.contains("Prepared"))).unwrap()?;

        let controllers = children_of(demo.id())?;
        assert_eq!(controllers.len(), 2);

        let mut kill = Command::new("sh");
        assert!(kill.args(["-c", &format!("kill -{signal} {}", demo.id())]).status()?.success());
        assert!(!demo.wait()?.success());
        // They were all that held the namespaces. A process that has ended has none.
        let in_a_namespace = |process: &PathBuf| process.join("ns/net").exists();
        wait_for("the controllers to end", || Ok(!controllers.iter().any(in_a_namespace)))?;
    }
    Ok(())
}
