//! What the rows ask of a node's API.

use anyhow::{Result, ensure};
use baton_lab::{Node, Ue};
use baton_signalling::{BearerStatus, Bitmap, Count, Message, encode};
use serde_json::{Value, json};

/// A UE document whose radio side hands nothing back, so that a freeze waits for nobody.
pub(crate) fn without_hand_back(mut document: Value) -> Value {
    for session in document["sessions"].as_array_mut().into_iter().flatten() {
        for bearer in session["bearers"].as_array_mut().into_iter().flatten() {
            bearer["radio"].as_object_mut().map(|radio| radio.remove("return_teid"));
        }
    }
    document
}

/// The status transfer that starts the stay `ue`, with every COUNT at `count`.
pub(crate) fn status_pdu(ue: &Ue, count: u32) -> Result<Vec<u8>> {
    let bearers = ue.bearers.iter().map(|bearer| {
        let count = Count::new(bearer.sn_bits, count);
        BearerStatus::new(bearer.id, count, Bitmap::default(), count)
    });
    Ok(encode(&Message::status(ue.protocol, ue.ids_as_target(), bearers.collect()))?)
}

/// The body of the request that signals that status, with every COUNT at 0.
pub(crate) fn status_request(ue: &Ue) -> Result<String> {
    Ok(json!({ "protocol": ue.protocol, "hex": hex::encode(status_pdu(ue, 0)?) }).to_string())
}

/// Releases a UE without waiting for its End Markers.
pub(crate) fn remove(node: &Node, ue: &Ue) -> Result<()> {
    node.call("DELETE", &format!("/v1/ues/{}?now=true", ue.name()), &Value::Null).map(drop)
}

/// One of a node's counters, from now on.
pub(crate) struct Counter<'a> {
    node: &'a Node,
    path: &'static str,
    start: u64,
}

impl<'a> Counter<'a> {
    pub(crate) fn new(node: &'a Node, path: &'static str) -> Result<Self> {
        Ok(Self { node, path, start: node.counter(path)? })
    }

    /// How much it has risen.
    pub(crate) fn rise(&self) -> Result<u64> {
        Ok(self.node.counter(self.path)? - self.start)
    }

    /// Fails unless it has risen by just so much.
    pub(crate) fn expect(&self, wanted: u64) -> Result<()> {
        let (path, rise) = (self.path, self.rise()?);
        let all = || self.node.status().map(|status| status["counters"].to_string());
        ensure!(rise == wanted, "the counter {path} rose by {rise}, not {wanted}: {}", all()?);
        Ok(())
    }
}
