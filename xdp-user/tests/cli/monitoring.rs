//! Status, metrics, alert rules and `baton top`.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::process::Command;

use baton::model::Config;
use nix::sched::{CloneFlags, unshare};

use crate::host::{Host, SOURCE, in_checkout, run, wait_until};

fn promtool(args: [&str; 2]) -> Command {
    let mut command = Command::new(std::env::var_os("BATON_PROMTOOL").unwrap_or("promtool".into()));
    command.args(args);
    command
}

#[test]
fn status_shows_paths_and_only_the_counters_that_have_moved() {
    let text = Host::start().baton("status").ok();
    let words = text.split_whitespace().collect::<Vec<_>>().join(" ");
    for part in ["eth1 native", "downlink 4000 80 4080000", "forward 0 5", "unknown_teid 3"] {
        assert!(words.contains(part), "{part} is not in\n{text}");
    }
    assert!(text.contains("warning: eth1 has no carrier") && !text.contains("malformed"));
}

#[test]
fn promtool_accepts_the_metrics_and_the_alert_rules_use_only_them() {
    let metrics = Host::start().baton("metrics").ok();
    run(&mut promtool(["check", "metrics"]), &metrics).ok();
    for sample in [
        r#"baton_packets_total{path="downlink",via="kernel"} 4000"#,
        r#"baton_bytes_total{path="forward",via="pool"} 5000"#,
        r#"baton_dropped_packets_total{reason="malformed"} 0"#,
        r#"baton_link_up{kind="e1",peer="192.0.2.10:38462"} 1"#,
        r#"baton_hold_seconds_bucket{le="0.0025"} 1"#,
        r#"baton_hold_seconds_bucket{le="5"} 2"#,
        r#"baton_hold_seconds_bucket{le="+Inf"} 3"#,
    ] {
        assert!(metrics.lines().any(|line| line == sample), "{sample} is not in\n{metrics}");
    }

    let rules = include_str!("../../../packaging/alerts.yml");
    let words = rules.split(|c: char| !c.is_alphanumeric() && c != '_');
    for name in words.filter(|word| word.starts_with("baton_")) {
        assert!(metrics.lines().any(|line| line.split(['{', ' ']).next() == Some(name)), "{name}");
    }
}

#[test]
fn the_alert_rules_pass_their_tests() {
    run(promtool(["test", "rules"]).arg(in_checkout("packaging/alerts.test.yml")), "").ok();
}

#[test]
fn the_metrics_address_serves_metrics_and_nothing_else() {
    // This thread gets a network of its own, in which the port is sure to be free.
    unshare(CloneFlags::CLONE_NEWNET).unwrap();
    run(Command::new("ip").args(["link", "set", "lo", "up"]), "").ok();
    let address = "127.0.0.1:9152".parse().unwrap();
    let _host = Host::with(&Config { metrics_address: Some(address), ..Config::default() });
    let get = |path: &str| {
        let (mut stream, mut answer) = (TcpStream::connect(address).unwrap(), String::new());
        stream.write_all(format!("GET {path} HTTP/1.0\r\n\r\n").as_bytes()).unwrap();
        stream.read_to_string(&mut answer).unwrap();
        answer
    };
    assert!(get("/metrics").contains("\nbaton_pool_cells 1000\n"));
    assert!(get("/v1/ues").starts_with("HTTP/1.0 404"));
}

#[test]
fn top_draws_in_a_terminal_outlasts_the_controller_and_quits() {
    let mut host = Host::start();
    host.feed("ue apply -", SOURCE).ok();
    let dir = host.dir.path().to_owned();
    let tmux = |line: &str| {
        let mut tmux = Command::new("tmux");
        tmux.current_dir(&dir).env("BATON_STATE_DIR", &dir);
        run(tmux.args(["-f", "/dev/null", "-S", "tmux.sock"]).args(line.split(' ')), "")
    };
    let shows = |part: &str| tmux("capture-pane -p").stdout.contains(part);

    // The timeout ends the session even if this test fails half way.
    let top = format!("timeout --foreground 60 {} top", env!("CARGO_BIN_EXE_baton"));
    tmux(&format!("new-session -d -x 80 -y 24 {top} --interval-ms 100")).ok();
    wait_until(|| ["ue1", "4711", "end marker", "unknown_teid", "2.5 ms"].into_iter().all(shows));
    host.stop();
    wait_until(|| shows("no controller is running") && shows("ue1"));
    tmux("send-keys q").ok();
    wait_until(|| tmux("has-session").code != Some(0));
}
