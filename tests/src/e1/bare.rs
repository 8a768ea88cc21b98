//! A node under a gNB-CU-CP that a test drives by hand, with no traffic but the test's own.

use anyhow::Result;
use baton_lab::cu_cp::{BearerContext, CuCp, Listener};
use baton_lab::wire::f1u::parse_pdu;
use baton_lab::wire::{Gtpu, UserPacket};
use baton_lab::{Leg, Node, Ue};

use super::wired;
use crate::support::{Rig, tshark};

/// Starts a node, with more keys in its `[e1]` table. Its gNB-CU-CP has yet to accept.
pub(super) fn start(node: &Node, keys: &str) -> Result<CuCp> {
    let cu_cp = CuCp::new(Listener::unix(&node.host.namespace, "/run/e1.sock")?);
    node.configure(&(node.e1_table(cu_cp.address()) + keys))?;
    node.start().map(|()| cu_cp)
}

/// tshark reads every PDU of the gNB-CU-UP as E1AP, and finds nothing wrong with it.
pub(super) fn expect_well_formed(cu_cp: &CuCp) -> Result<()> {
    let file = tempfile::NamedTempFile::new()?;
    cu_cp.save(&file)?;
    let filter = "ip.src == 192.0.2.11 && e1ap && !_ws.malformed && !_ws.expert";
    let sound = tshark(file.path(), filter, &["e1ap.procedureCode"])?;
    assert_eq!(sound.len(), cu_cp.record().iter().filter(|own| own.from_cu_up).count());
    Ok(())
}

/// One node on which E1 has been set up.
pub(super) struct Bare {
    pub(super) cu_cp: CuCp,
    pub(super) rig: Rig,
}

impl Bare {
    pub(super) fn new(keys: &str) -> Result<Self> {
        let rig = wired(1)?;
        let cu_cp = start(rig.node(), keys)?;
        cu_cp.accept()?;
        rig.node().wait_for_links("e1", 1).map(|()| Self { cu_cp, rig })
    }

    /// Sets a UE up, with its DU's tunnels.
    pub(super) fn attach(&self, ue: &Ue) -> Result<BearerContext> {
        let mut context = BearerContext::new(&self.rig, ue);
        context.ask(&self.cu_cp, context.setup())?;
        context.ask(&self.cu_cp, context.dl_tunnels()).map(|_| context)
    }

    /// The names of the node's UEs.
    pub(super) fn ues(&self) -> Result<Vec<String>> {
        let ues = self.rig.node().call("GET", "/v1/ues", &serde_json::Value::Null)?;
        Ok(ues.as_array().unwrap().iter().map(|ue| ue["ue"].as_str().unwrap().into()).collect())
    }

    /// Sends a downlink packet of a session's flow.
    pub(super) fn send(
        &self,
        context: &BearerContext,
        (session, qfi): (u8, u8),
        number: u32,
    ) -> Result<()> {
        let packet =
            Gtpu::data(context.tunnels[&(Leg::CoreDown, session)].teid, UserPacket::new(1, number));
        self.rig.core.send_all(self.rig.node(), [packet.with_dl_qfi(qfi)])
    }

    /// The DRB, the COUNT and the packet's number of the next data PDU that the DU gets.
    pub(super) fn receive(&self, context: &BearerContext) -> Result<(u8, u32, u32)> {
        let got = self.rig.radio.receive()?;
        let is_its = |own: &&baton_lab::Bearer| context.ue.teid(Leg::RadioDown, own.id) == got.teid;
        let bearer = context.ue.bearers.iter().find(is_its).expect("a tunnel of the UE");
        let (count, _) = parse_pdu(&got.payload, bearer.sn_bits)?.expect("a data PDU");
        let sdu = context.ue.protected(bearer, true).sdu(count, &got.payload)?;
        Ok((bearer.id, count, UserPacket::parse(&sdu[bearer.sdap.into()..])?.number))
    }
}
