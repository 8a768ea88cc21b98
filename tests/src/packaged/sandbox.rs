//! The unit's sandbox allows all that the controller may be asked to do, and shuts the rest off.

use std::io::{self, Write};
use std::net::TcpStream;

use anyhow::Result;
use baton_capture::craft::Association;
use baton_lab::Leg::{CoreDown, RadioDown};
use baton_lab::net::Network::Peer;
use baton_lab::wait_for;
use baton_signalling::Protocol::Xnap;
use serde_json::json;

use super::service::{FATAL_REFUSALS, Package, Service};
use super::sh;
use super::site::Site;
use crate::support::any_ue;

/// The service starts only if these succeed in its sandbox. Real-time priority is among them
/// because the controller does without it if it is refused.
const PROBES: &str = "\
    ExecStartPre=/usr/bin/chrt --fifo 1 taskset --cpu-list 1 true\n\
    ExecStartPre=/usr/bin/test ! -w /sys/fs/bpf -a ! -w /proc/sys/net/core -a ! -w /etc/baton";

/// Needs name look-ups and CAP_CHOWN, IP sockets, and packet sockets with a filter.
const OPTIONAL_KEYS: &str = "\
    socket_group = 'operator'\n\
    metrics_address = '[::]:9152'\n\
    tap = ['eth0']\n\
    signalling_peers = ['192.0.2.0/24']";

#[test]
#[ignore = "installs the package; `cargo xtask test-vm` runs it"]
fn every_optional_feature_works_in_the_sandbox() -> Result<()> {
    let service = Service::install(Package::New)?;
    let site = Site::around(&service)?;
    service.configure(OPTIONAL_KEYS)?;
    service.amend(&format!("{FATAL_REFUSALS}\n{PROBES}"))?;
    service.systemctl("start")?;

    assert_eq!(sh("stat --format '%G %a' /run/baton/baton.sock")?, "operator 660");
    sh("setpriv --reuid nobody --regid operator --clear-groups baton status")?;

    let mut scrape = TcpStream::connect("[::1]:9152")?;
    scrape.write_all(b"GET /metrics HTTP/1.0\r\n\r\n")?;
    assert!(io::read_to_string(scrape)?.contains("\nbaton_"));

    let (flow, mut trace) = (site.serve(&any_ue())?, site.node().trace()?);
    site.send(&site.core, [flow.plain(CoreDown, 0)])?;
    site.expect([flow.numbered(RadioDown, 0)])?;
    trace.find(|_| true)?;
    drop(trace);

    let hosts = [&site.peer.host, &site.node().host];
    let [client, server] = hosts.map(|host| (host.address(Peer), Xnap.sctp_port()).into());
    let [init, ..] = Association::new(client, server, Xnap.ppid()).handshake();
    hosts[0].raw_socket(Peer)?.send(&init.frame(hosts[0].mac(Peer), hosts[1].mac(Peer)))?;
    wait_for("the tap to read", || Ok(site.node().status()?["counters"]["tap"] != json!({})))?;

    assert_eq!(site.node().status()?["warnings"], json!([]));
    service.systemctl("stop")?;
    assert_eq!(service.property("Result")?, "success");
    Ok(())
}
