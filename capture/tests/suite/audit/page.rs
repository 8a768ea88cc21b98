//! The report as a page.

use std::path::Path;

use baton_signalling::Protocol;

use super::check;
use super::faults::Fault;
use super::scene::{Leg, Options, Scene};

/// Leaves the capture and its page in the target folder, from where the manual's picture is made.
#[test]
fn the_page_marks_the_lost_packets_at_both_nodes() {
    let mut scene = Scene::plain(Protocol::Xnap);
    assert!(!check(&scene.pcap()).html("").contains("class=\"gone\""));
    Fault::UnconfirmedStayBehind.spoil(&mut scene);
    let (file, folder) = (scene.pcap(), Path::new(env!("CARGO_TARGET_TMPDIR")));
    let page = check(&file).html("handover.pcap");
    std::fs::write(folder.join("handover.pcap"), &file).unwrap();
    std::fs::write(folder.join("handover.html"), &page).unwrap();

    // The downlink is plotted in its order and by SN, and the uplink in its order.
    let count = |text: &str| page.matches(text).count();
    assert_eq!(["At the source", "At the target", "12 packets lost, where"].map(count), [3, 3, 2]);
    assert_eq!(["class=\"gone\"", "class=\"crosses\""].map(count), [4, 2]);
    assert!(page.contains("Downlink, from the core") && page.contains("Uplink, from the UE"));
}

#[test]
fn a_burst_does_not_swell_the_page() {
    let mut scene = Scene::new(Protocol::Xnap, Options::default());
    let calm = check(&scene.pcap()).html("").len();
    for number in 2000..7000 {
        scene.send(108.0, Leg::NewCore, Some(number), false);
    }
    assert!(check(&scene.pcap()).html("").len() < calm + 4000);
}

#[test]
fn the_page_stands_alone_and_keeps_a_name_as_text() {
    let page = check(&Scene::plain(Protocol::Xnap).pcap()).html("<script src=\"x\">&.pcap");
    assert!(page.contains("&lt;script src=&quot;x&quot;&gt;&amp;.pcap"));
    assert!(!["<script", "<link", "<img", "http", "NaN"].iter().any(|word| page.contains(word)));
}

#[test]
fn the_plot_has_both_ends_of_a_long_stall() {
    let mut scene = Scene::plain(Protocol::Ngap);
    scene.packets.retain(|packet| [Leg::OldCore, Leg::NewCore].contains(&packet.leg));
    scene.packets.iter_mut().filter(|p| p.leg == Leg::NewCore).for_each(|p| p.ms += 3000.0);
    let page = check(&scene.pcap()).html("");
    assert!(page.contains(">3000</text>") && page.contains("interruption, 3001.0 ms"));
    assert!(!page.contains("nothing observed"));
}
