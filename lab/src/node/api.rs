//! Calls a node's HTTP API, as a RAN stack does.

use std::io::{BufRead, BufReader};

use anyhow::{Context, Result, ensure};
use baton_client::{Connection, Stream};
use baton_signalling::Protocol;
use serde_json::{Value, json};

use super::Node;
use crate::{PATIENCE, Ue};

const SOCKET: &str = "/run/baton/baton.sock";

impl Node {
    /// Opens a connection that stays open.
    pub fn connect(&self) -> Result<Connection> {
        Connection::open(&self.host.namespace.path(SOCKET), PATIENCE)
            .context("the controller does not answer")
    }

    /// Makes any request, and returns the HTTP status and the body.
    pub fn request(&self, method: &str, path: &str, body: &[u8]) -> Result<(u16, String)> {
        let (status, reply) = self.connect()?.request(method, path, body)?;
        Ok((status, String::from_utf8(reply)?))
    }

    /// Makes a request that must succeed. Null stands for no body, both ways.
    pub fn call(&self, method: &str, path: &str, body: &Value) -> Result<Value> {
        let body = if body.is_null() { String::new() } else { body.to_string() };
        let (status, reply) = self.request(method, path, body.as_bytes())?;
        ensure!((200..300).contains(&status), "{method} {path} gave {status}: {reply}");
        Ok(if reply.is_empty() { Value::Null } else { serde_json::from_str(&reply)? })
    }

    /// What `baton status --json` prints.
    pub fn status(&self) -> Result<Value> {
        self.call("GET", "/v1/status", &Value::Null)
    }

    /// One of the status's counters, by a path such as `kernel/downlink/packets`; 0 if absent.
    pub fn counter(&self, path: &str) -> Result<u64> {
        Ok(self.status()?["counters"]
            .pointer(&format!("/{path}"))
            .and_then(Value::as_u64)
            .unwrap_or(0))
    }

    /// Creates or updates a UE.
    pub fn apply(&self, document: &Value) -> Result<Value> {
        self.call("POST", "/v1/ues", document)
    }

    /// What `baton ue show --json` prints.
    pub fn show(&self, ue: &Ue) -> Result<Value> {
        self.call("GET", &format!("/v1/ues/{}", ue.name()), &Value::Null)
    }

    /// Releases a UE, whose forwarding then runs to its end.
    pub fn release(&self, ue: &Ue) -> Result<()> {
        self.call("DELETE", &format!("/v1/ues/{}", ue.name()), &Value::Null).map(drop)
    }

    /// Takes a step of a handover that has no parameters: `cancel`, `end`, `arrived` and so on.
    pub fn handover(&self, ue: &Ue, step: &str) -> Result<Value> {
        self.handover_with(ue, step, &Value::Null)
    }

    /// Takes any step of a handover.
    pub fn handover_with(&self, ue: &Ue, step: &str, body: &Value) -> Result<Value> {
        self.call("POST", &format!("/v1/ues/{}/{step}", ue.name()), body)
    }

    /// Freezes a UE, and returns the status transfer PDU.
    pub fn freeze(&self, ue: &Ue) -> Result<Vec<u8>> {
        pdu_in(&self.handover(ue, "freeze")?)
    }

    /// Starts early forwarding, and returns the Early Status Transfer PDU.
    pub fn early(&self, ue: &Ue) -> Result<Vec<u8>> {
        pdu_in(&self.handover(ue, "early")?)
    }

    /// Returns the PDU that tells the target to discard a bearer's SDUs below `count`.
    pub fn discard(&self, ue: &Ue, bearer: u8, count: u32) -> Result<Vec<u8>> {
        pdu_in(&self.handover_with(ue, "discard", &json!({ "bearer": bearer, "count": count }))?)
    }

    /// Gives the node a PDU, and returns what became of it.
    pub fn signal(&self, protocol: Protocol, pdu: &[u8]) -> Result<Value> {
        self.call("POST", "/v1/signal", &json!({ "protocol": protocol, "hex": hex::encode(pdu) }))
    }

    /// Follows the node's events from now on.
    pub fn events(&self) -> Result<Events> {
        self.follow("/v1/events")
    }

    /// Follows what becomes of each packet from now on.
    pub fn trace(&self) -> Result<Events> {
        self.follow("/v1/trace")
    }

    fn follow(&self, path: &str) -> Result<Events> {
        let stream = self.connect()?.follow(path)?;
        ensure!(stream.status() == 200, "GET {path} gave {}", stream.status());
        Ok(Events(BufReader::new(stream)))
    }
}

fn pdu_in(reply: &Value) -> Result<Vec<u8>> {
    Ok(hex::decode(reply["hex"].as_str().with_context(|| format!("no PDU in {reply}"))?)?)
}

/// The events of one node.
#[derive(Debug)]
pub struct Events(BufReader<Stream>);

impl Events {
    /// Skips to the next event that is `wanted`, which must come.
    pub fn find(&mut self, wanted: impl Fn(&Value) -> bool) -> Result<Value> {
        let mut skipped = String::new();
        for line in (&mut self.0).lines().map_while(Result::ok) {
            let event = serde_json::from_str(&line)?;
            if wanted(&event) {
                return Ok(event);
            }
            skipped += &format!("\n{line}");
        }
        anyhow::bail!("the event did not come; these did:{skipped}")
    }
}
