//! A lab with one node under test, whose neighbours the test plays itself.

use std::ops::Deref;

use anyhow::{Context, Result};
use baton_lab::wire::Gtpu;
use baton_lab::{Endpoint, Lab, Leg, Outcome, Plan, Ue, wait_for};
use serde_json::Value;

use super::{Flow, plan, status_pdu};

/// A lab that sends and expects messages by their TEIDs, and shows its logs if the test fails.
pub(crate) struct Rig(Lab);

impl Rig {
    /// The usual lab.
    pub(crate) fn new() -> Result<Self> {
        Self::with(&plan())
    }

    /// Any lab.
    pub(crate) fn with(plan: &Plan) -> Result<Self> {
        Lab::start(plan).map(Self)
    }

    /// Runs a line of shell on the node, which must succeed, and gives its output.
    pub(crate) fn shell(&self, line: &str) -> Result<String> {
        Outcome::of(self.node().host.namespace.command("sh").args(["-ec", line]), &[])?.success()
    }

    /// Whether the node's file of keys has a key.
    pub(crate) fn stores(&self, key: &[u8; 16]) -> Result<bool> {
        let file = std::fs::read(self.node().host.namespace.path("/run/baton/keys"))?;
        Ok(file.windows(key.len()).any(|own| own == key))
    }

    /// Has the node serve a UE.
    pub(crate) fn serve(&self, ue: &Ue) -> Result<Flow> {
        self.node().apply(&ue.document(self))?;
        Ok(Flow::of(ue))
    }

    /// The document of a source that forwards each bearer, both ways, to the stand-in peer.
    pub(crate) fn source_document(&self, ue: &Ue) -> Value {
        ue.as_source(self, self.peer.address(), &ue.bearer_tunnels())
    }

    /// The document of a target with both forwarding tunnels for each bearer.
    pub(crate) fn target_document(&self, ue: &Ue) -> Value {
        ue.as_target(self, &ue.bearer_tunnels())
    }

    /// Prepares the node as a source. Returns the flow here, and at the peer.
    pub(crate) fn source(&self, ue: &Ue) -> Result<(Flow, Flow)> {
        self.node().apply(&self.source_document(ue))?;
        Ok((Flow::of(ue), Flow::of(&ue.next())))
    }

    /// Prepares the node as a target.
    pub(crate) fn target(&self, ue: &Ue) -> Result<Flow> {
        self.node().apply(&self.target_document(ue))?;
        Ok(Flow::of(ue))
    }

    /// Gives a target its status transfer, which it must take.
    pub(crate) fn status(&self, ue: &Ue, dl: u32, ul: u32, received: &[u32]) -> Result<()> {
        let reply = self.node().signal(ue.protocol, &status_pdu(ue, dl, ul, received)?)?;
        assert_eq!(reply["result"], "applied", "{reply}");
        Ok(())
    }

    /// The stand-in at the far end of a message's tunnel.
    fn far_end(&self, message: &Gtpu) -> &Endpoint {
        match Leg::of(message.teid) {
            Some(Leg::CoreDown | Leg::CoreUp) | None => &self.core,
            Some(Leg::RadioDown | Leg::RadioUp | Leg::Return) => &self.radio,
            Some(_) => &self.peer,
        }
    }

    /// Sends messages to the node in this order, and returns once XDP has seen them.
    pub(crate) fn send(&self, messages: impl AsRef<[Gtpu]>) -> Result<()> {
        let same_sender = |a: &Gtpu, b: &Gtpu| self.far_end(a).network == self.far_end(b).network;
        for run in messages.as_ref().chunk_by(same_sender) {
            self.far_end(&run[0]).send_all(self.node(), run.iter().cloned())?;
        }
        Ok(())
    }

    /// These must be the next messages that their far ends get, each exactly as it is here.
    #[track_caller]
    pub(crate) fn expect(&self, messages: impl AsRef<[Gtpu]>) -> Result<()> {
        for (index, expected) in messages.as_ref().iter().enumerate() {
            let got = self.far_end(expected).receive();
            let got = got.with_context(|| format!("expecting {expected:?}"))?;
            assert_eq!(got, *expected, "message {index}");
        }
        Ok(())
    }

    /// As [`Self::expect`] for messages to one far end, but in order only within each tunnel.
    #[track_caller]
    pub(crate) fn expect_by_tunnel(&self, messages: impl Into<Vec<Gtpu>>) -> Result<()> {
        let mut expected = messages.into();
        let mut got = self.far_end(&expected[0]).receive_many(expected.len())?;
        got.sort_by_key(|message| message.teid);
        expected.sort_by_key(|message| message.teid);
        assert_eq!(got, expected);
        Ok(())
    }

    /// No far end gets anything more.
    pub(crate) fn expect_silence(&self) -> Result<()> {
        Endpoint::expect_silence_on(&[&self.core, &self.radio, &self.peer])
    }

    /// Waits for a counter, named as for [`baton_lab::Node::counter`], to have a value.
    pub(crate) fn expect_counter(&self, path: &str, value: u64) -> Result<()> {
        wait_for(&format!("counter {path} to be {value}"), || {
            let now = self.node().counter(path)?;
            anyhow::ensure!(now <= value || path == "held", "counter {path} is {now}, not {value}");
            Ok(now == value)
        })
    }

    /// Waits for the node's log to have some words.
    pub(crate) fn expect_log(&self, words: &str) -> Result<()> {
        wait_for(&format!("{words:?} in the log"), || Ok(self.node().log().contains(words)))
    }

    /// Nothing waits, nothing more comes out, every packet is in a counter, and the drops are these.
    #[track_caller]
    pub(crate) fn expect_settled(&self, drops: &[(&str, u64)]) -> Result<()> {
        let mut counters = Value::Null;
        wait_for("an empty pool, and a counter for every packet", || {
            let status = self.node().status()?;
            counters = status["counters"].clone();
            let ended: u64 = ["kernel", "released", "consumed", "drops"]
                .iter()
                .flat_map(|group| entries(&counters[group]))
                .map(|(_, count)| count)
                .sum();
            Ok(counters["received"] == ended
                && counters["held"] == 0
                && status["pool"]["used"] == 0)
        })?;
        let mut drops = drops.to_vec();
        drops.sort_unstable();
        assert_eq!(entries(&counters["drops"]).collect::<Vec<_>>(), drops);
        self.expect_silence()
    }
}

/// The counters of a group that are not zero, by name.
fn entries(group: &Value) -> impl Iterator<Item = (&str, u64)> {
    let packets = |value: &Value| value.get("packets").unwrap_or(value).as_u64().unwrap();
    let all = group.as_object().into_iter().flatten();
    all.map(move |(name, value)| (name.as_str(), packets(value))).filter(|(_, count)| *count > 0)
}

impl From<Lab> for Rig {
    fn from(lab: Lab) -> Self {
        Self(lab)
    }
}

impl Deref for Rig {
    type Target = Lab;

    fn deref(&self) -> &Lab {
        &self.0
    }
}

impl Drop for Rig {
    /// The test harness shows this only for a test that failed.
    fn drop(&mut self) {
        for node in &self.nodes {
            let status = node.status().unwrap_or_default();
            let counters = &status["counters"];
            eprintln!(
                "{}pool {}, received {}, held {}",
                node.log(),
                status["pool"],
                counters["received"],
                counters["held"]
            );
            for group in ["kernel", "released", "consumed", "drops", "timers"] {
                eprintln!("{group}: {:?}", entries(&counters[group]).collect::<Vec<_>>());
            }
        }
    }
}
