//! `baton demo --e1`: a ciphered handover between two gNB-CU-UPs, which hear only E1AP.

use std::time::Duration;

use anyhow::Result;

use super::options::Options;
use super::show::Show;
use super::steps::{LOAD, mode_of};
use crate::net::Network;
use crate::ran::{Handover, Ran, Stay, Step};
use crate::traffic::{Call, Report};
use crate::{Bearer, Lab, Protection, Ue};

/// Starts the nodes, as neighbours if there is to be forwarding.
pub(super) fn start<'a>(lab: &'a Lab, options: &Options) -> Result<Ran<'a>> {
    Ran { neighbours: options.forwarding, ..Ran::new(lab, LOAD)? }.start()
}

/// Plays the handover from the first packet to the last.
pub(super) fn play(ran: &Ran, show @ &Show { options, narrate, .. }: &Show) -> Result<Report> {
    let (mode, bits) = (mode_of(ran.lab.node())?, options.sn_bits());
    narrate(&format!("Made a UPF, a DU, two gNB-CU-CPs and 2 nodes with Baton in {mode} XDP"));
    narrate(match options.forwarding {
        true => "Each node has set up E1 as a gNB-CU-UP, and has a link to its neighbour",
        false => "Each node has set up E1 as a gNB-CU-UP, and knows no neighbour",
    });
    let bearers = vec![Bearer { sdap: false, ..Bearer::drb(1, &[1], bits) }];
    let ue = Ue { protection: Protection::Ciphered, bearers, ..Ue::new(options.protocol, bits) };
    let source = Stay::attach(ran, 0, &ue)?;
    narrate(&format!("Node A serves an NR UE, with {bits}-bit SNs and NEA2"));
    show.begin(&ran.traffic, &ue)?;
    source.run(options.packets / 2)?;

    let mut handover = Handover::new(source, 1);
    for step in handover.steps().into_iter().filter(|step| *step != Step::ForwardEarly) {
        show.cue(step, &ran.traffic, &ue)?;
        if step == Step::Fade && !options.forwarding {
            // A capture cannot tell an SDU that arrived unconfirmed from one that was lost.
            handover.from.drain()?;
            handover.from.call(Call::acknowledge)?;
        }
        if step == Step::Freeze {
            handover.from.call(|call| call.allow(options.packets))?;
        }
        handover.advance(step)?;
        tell(&handover, step, show)?.lines().for_each(narrate);
    }
    show.end(&ran.traffic, &ue)?;
    ran.traffic.drain()
}

/// E1AP as it would be on SCTP, with both gNB-CU-CPs at the address of the lab's peer.
pub(super) fn frames(ran: &Ran) -> Vec<(Duration, Vec<u8>)> {
    let gnbs = ran.lab.nodes.iter().zip(&ran.cu_cps);
    let far_end = ran.lab.peer.address();
    gnbs.flat_map(|(node, cu_cp)| cu_cp.frames(node.host.address(Network::Peer), far_end)).collect()
}

/// What a step has done.
fn tell(handover: &Handover, step: Step, show @ Show { options, .. }: &Show) -> Result<String> {
    let text = match step {
        Step::Prepare => {
            let over = if options.protocol.via_core() { "N2" } else { "Xn" };
            let pairing = match options.forwarding {
                true => "Node B found the same UPF tunnel at Node A, and they paired",
                false => "Nothing will be forwarded",
            };
            &format!(
                "Prepared an {over} handover to Node B, with new keys. Its gNB-CU-CP asks for no \
                 forwarding\n{pairing}"
            )
        }
        Step::ForwardEarly => "",
        Step::Fade => show.fade(),
        Step::Freeze => {
            let queued = handover.from.call(|call| call.queued(handover.from.ue()))?;
            &format!(
                "Node A gave its SN status\nNode A's radio side has not delivered {queued} downlink packets"
            )
        }
        Step::Status => {
            let status = &handover.statuses[&1];
            let [dl, ul] =
                [status.dl, status.ul.count].map(|own| own.hfn << options.sn_bits() | own.sn);
            &format!("Node B got DL COUNT {dl} and UL COUNT {ul}, without the receive status")
        }
        Step::Arrive => {
            "The UE reached Node B and repeats its unconfirmed uplink under the new keys"
        }
        Step::SwitchPath => "The core switched the path to Node B",
        Step::EndOldPath => "The core sent its End Marker down the old path",
        Step::Release => "Node A released the UE",
    };
    Ok(text.to_owned())
}
