//! Commands reach the right call, and end with the right status.

use std::fs;
use std::process::{Command, Stdio};

use serde_json::json;

use crate::host::{Host, SOURCE, run};

#[test]
fn each_command_makes_its_call() {
    let host = Host::start();
    for (line, call, printed) in [
        ("handover freeze u", "freeze u", "00f0"),
        ("handover early u", "early u", "00e0"),
        ("handover discard u --bearer 2 --count 0x10", "discard u 2 16", "00d0"),
        ("handover cancel u", "cancel u", "u: cancelled"),
        ("handover end u", "end u", "u: ended"),
        ("handover arrived u", "arrived u", "u: arrived"),
        ("handover report u --bearer 2 0x00:0A", "report u 2 [0, 10]", "u: applied"),
        ("ue release u", "release u false", "u: released"),
        ("ue release u --now", "release u true", "u: released"),
        ("relay release r", "release_relay r", "r: released"),
        ("log on", "log true", "the kernel program's log is on"),
        (
            "signal --protocol ngap --peer 192.0.2.9 0001",
            "signal ngap [0, 1] Some(192.0.2.9)",
            "ignored: no handover is prepared",
        ),
    ] {
        assert_eq!(host.baton(line).ok(), format!("{printed}\n"));
        assert!(host.baton(&format!("{line} --json")).json().is_object());
        assert_eq!(host.calls(), [call, call]);
    }
}

#[test]
fn a_ue_is_shown_to_people_and_to_programs() {
    let host = Host::start();
    assert_eq!(host.baton("ue list --json").json(), json!([]));
    assert_eq!(host.feed("ue apply -", &SOURCE.replace("= 18", "= 12")).ok(), "ue1: serving\n");
    let shown = host.baton("ue show ue1").ok();
    for part in ["0x901", "4711 (1/615)", "end marker", "[source=7 target=9]", "203.0.113.12"] {
        assert!(shown.contains(part), "{part} is not in\n{shown}");
    }
    assert_eq!(
        host.baton("--json ue list").json()[0]["bearers"][0]["dl"],
        json!({ "sn_bits": 12, "hfn": 1, "sn": 615, "count": 4711 })
    );
}

#[test]
fn relays_are_applied_and_listed() {
    let host = Host::start();
    host.feed("relay apply -", include_str!("../../../examples/relay.toml")).ok();
    assert_eq!(
        host.baton("relay list").ok(),
        "RELAY  LOCAL TEID  PEER          PEER TEID\nue1    0x401       203.0.113.12  0x301\n"
    );
}

#[test]
fn what_one_side_prints_the_other_takes() {
    let host = Host::start();
    host.feed("ue apply -", SOURCE).ok();
    let target = include_str!("../../../examples/target.toml");
    let (without_tunnels, _) = target.split_once("[[handover.tunnels]]").unwrap();
    fs::write(host.dir.path().join("target.toml"), without_tunnels).unwrap();

    let proposal = host.baton("handover propose ue1").ok();
    let admission = host.feed("handover admit target.toml --proposal - --lossy", &proposal).ok();
    host.feed("handover accept ue1 -", &admission).ok();
    host.feed("signal --protocol xnap -", &host.baton("handover freeze ue1").ok()).ok();
    assert_eq!(
        host.calls()[1..],
        ["admit [5] false None", "accept ue1 [3]", "freeze ue1", "signal xnap [0, 240] None"]
    );
}

#[test]
fn a_freeze_with_nothing_to_transfer_prints_no_hex() {
    let host = Host::start();
    let ran = host.baton("handover freeze um");
    assert!(ran.stderr.contains("no bearer is preserved"));
    assert_eq!(ran.ok(), "");
    assert_eq!(host.baton("handover freeze um --json").json().get("hex"), Some(&json!(null)));
}

#[test]
fn a_bad_pdu_in_a_file_stops_those_before_it_too() {
    let host = Host::start();
    host.feed("signal --protocol xnap -", "0001\nff\n").fails(2, "line 2");
    assert!(host.calls().is_empty());
}

#[test]
fn a_long_list_of_pdus_takes_little_more_memory_than_its_text() {
    let host = Host::start();
    fs::write(host.dir.path().join("list"), "ff\r\n".repeat(1_000_000)).unwrap();
    let within_32_mib = |line: &str| {
        let mut command = Command::new("prlimit");
        command.args([&format!("--data={}", 32 << 20), env!("CARGO_BIN_EXE_baton")]);
        run(command.args(line.split(' ')).current_dir(&host.dir).env("BATON_STATE_DIR", "."), "")
    };
    within_32_mib("decode --protocol xnap list").fails(2, "and 990000 more");
    within_32_mib("signal --protocol xnap list").fails(2, "line 2");
}

#[test]
fn a_file_too_long_to_be_a_pdu_is_not_sent() {
    let host = Host::start();
    fs::write(host.dir.path().join("raw"), vec![0; 17 << 20]).unwrap();
    host.baton("signal --protocol xnap raw").fails(2, "over the limit of 16 MiB");
}

#[test]
fn any_name_reaches_its_ue_and_stays_text() {
    let host = Host::start();
    for name in ["a/b?c=d#e %2F+", "..", "\u{1b}[2J\nforged\u{202e}", "端末"] {
        let quoted = serde_json::to_string(name).unwrap();
        host.feed("ue apply -", &SOURCE.replace("\"ue1\"", &quoted)).ok();
        assert_eq!(run(host.command("ue show --json").arg(name), "").json()["ue"], name);
    }
    let list = host.baton("ue list").ok();
    assert_eq!(list.lines().count(), 5);
    assert!(list.contains(r"\u{1b}[2J\nforged\u{202e}") && list.contains("端末"), "{list}");
    host.baton("ue show \u{1b}[2J").fails(1, r"\u{1b}[2J");
}

#[test]
fn wrong_input_exits_2_and_other_failures_1() {
    let mut host = Host::start();
    host.baton("handover freeze invalid").fails(2, "invalid");
    for kind in ["conflict", "limit", "failed"] {
        host.baton(&format!("handover freeze {kind}")).fails(1, kind);
    }
    host.baton("ue show nobody").fails(1, "there is no UE nobody");
    host.baton("ue apply missing.toml").fails(2, "cannot read missing.toml");
    host.feed("ue apply -", "ue = 1").fails(2, "standard input: ue (line 1)");
    host.baton("signal --protocol gtp 00").fails(2, "not a protocol");
    host.baton("top").fails(2, "needs a terminal");
    host.baton(&format!("status --state-dir {}", "x".repeat(200))).fails(2, "too long");
    host.stop();
    host.baton("status").fails(1, "start one with `baton run");
}

#[test]
fn a_huge_document_is_refused_by_its_size_in_little_memory() {
    let host = Host::start();
    fs::File::create(host.dir.path().join("huge")).unwrap().set_len(100_000_000).unwrap();
    for line in ["ue apply huge", "relay apply - <huge", "handover accept ue1 huge"] {
        let script = format!("ulimit -d 65536; exec \"$0\" {line}");
        let mut shell = std::process::Command::new("sh");
        shell.current_dir(&host.dir).env("BATON_STATE_DIR", host.dir.path());
        run(shell.args(["-c", &script, env!("CARGO_BIN_EXE_baton")]), "")
            .fails(2, "limit of 4 MiB");
    }
}

#[test]
fn a_closed_pipe_ends_quietly() {
    let host = Host::start();
    for line in ["status", "metrics", "api openapi", "ue list --json"] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let output = host.command(line).stdout(writer).stderr(Stdio::piped()).output().unwrap();
        assert!(output.status.success() && output.stderr.is_empty(), "{line}: {output:?}");
    }
}

#[test]
fn man_pages_and_completions_cover_the_commands() {
    let host = Host::start();
    host.baton("manual out").ok();
    for file in ["man/baton-ue-release.1", "completions/baton.bash", "completions/_baton"] {
        let text = fs::read_to_string(host.dir.path().join("out").join(file)).unwrap();
        assert!(text.replace('\\', "").contains("--now"), "{file}");
    }
}
