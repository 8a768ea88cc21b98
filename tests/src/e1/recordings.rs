//! What OCUDU's gNB-CU-CPs sent in each recorded run drives live nodes to the end.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::{env, fs, thread};

use anyhow::Result;
use baton_lab::Leg;
use baton_lab::cu_cp::{Answer, Tunnels};
use baton_lab::wire::{Gtpu, UserPacket};
use baton_signalling::e1ap::{self, Message};
use serde_json::Value;

use super::bare::{expect_well_formed, start};
use super::wired;

/// The addresses of each recorded gNB-CU-UP and of its gNB-CU-CP.
const SITES: [[&str; 2]; 2] = [["192.0.2.111", "192.0.2.10"], ["192.0.2.121", "192.0.2.20"]];

/// Baton has to say what OCUDU's own gNB-CU-UP said, and to name every tunnel that this named.
fn replay(run: &str, nodes: u8) -> Result<()> {
    let Some(corpus) = env::var_os("BATON_CORPUS").map(PathBuf::from) else { return Ok(()) };
    let lines = fs::read_to_string(corpus.join("e1").join(run).join("e1ap.jsonl"))?;
    let rig = wired(nodes)?;
    let (mut cu_cps, mut tunnels) = (BTreeMap::new(), Tunnels::new());
    thread::scope(|scope| {
        for line in lines.lines() {
            let line: Value = serde_json::from_str(line)?;
            let pdu = hex::decode(line["hex"].as_str().unwrap())?;
            let index =
                SITES.iter().position(|site| site.iter().any(|own| line["src"] == *own)).unwrap();
            let (node, recorded) = (&rig.nodes[index], e1ap::decode(&pdu)?.message);
            match &recorded {
                Message::E1SetupRequest(_) => {
                    cu_cps.entry(index).or_insert(start(node, "")?).accept_unanswered()?;
                    continue;
                }
                _ if line["src"] == SITES[index][1] => {
                    cu_cps[&index].send_pdu(&pdu)?;
                    continue;
                }
                Message::DlDataNotification(_) => {
                    let packet =
                        Gtpu::data(tunnels[&(Leg::CoreDown, 1)].teid, UserPacket::new(1, 0));
                    rig.core.send(node, &packet.with_dl_qfi(1))?;
                }
                Message::E1ReleaseRequest(_) => {
                    assert_eq!(
                        node.status()?["ues"],
                        u8::from(index == 1),
                        "only the target keeps its UE"
                    );
                    scope.spawn(|| assert!(node.stop().unwrap().success()));
                }
                _ => {}
            }
            let said = cu_cps[&index].receive()?;
            assert_eq!(said.name(), recorded.name(), "{said:?}");
            if let Ok(theirs) = Answer::of(&recorded) {
                let ours = Answer::of(&said)?;
                assert!(
                    theirs.tunnels.keys().all(|key| ours.tunnels.contains_key(key)),
                    "{said:?}"
                );
                assert!(
                    ours.statuses.keys().eq(theirs.statuses.keys()) && !ours.offers_forwarding()
                );
                assert_eq!(
                    (ours.cu_cp_ue_id, ours.cu_up_ue_id),
                    (theirs.cu_cp_ue_id, theirs.cu_up_ue_id)
                );
                tunnels.extend(ours.tunnels);
            }
        }
        anyhow::Ok(())
    })?;
    assert_eq!(cu_cps.len(), usize::from(nodes));
    cu_cps.values().try_for_each(expect_well_formed)
}

#[test]
fn a_change_of_du_a_re_establishment_and_a_release() -> Result<()> {
    replay("inter-du", 1)
}

#[test]
fn an_xn_handover() -> Result<()> {
    replay("xn", 2).and_then(|()| replay("xn-null", 2))
}

#[test]
fn inactivity_suspension_resumption_and_the_loss_of_the_du() -> Result<()> {
    replay("suspend", 1)
}
