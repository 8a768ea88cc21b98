//! `baton signal`.

use std::net::IpAddr;

use anyhow::Result;
use baton_signalling::Protocol;

use super::client::Client;
use super::output::plain;
use super::{Globals, input};
use crate::api::Signal;
use crate::model::{Error, SignalResult, keyword};

#[derive(clap::Args)]
pub(super) struct Args {
    /// x2ap, s1ap, xnap or ngap
    #[arg(long, value_name = "P")]
    protocol: Protocol,
    /// The signalling peer, within whose association the UE ids hold
    #[arg(long, value_name = "ADDR")]
    peer: Option<IpAddr>,
    /// A hex string, or a file of hex (one PDU a line), of one raw PDU, or a capture
    input: String,
}

impl Args {
    pub(super) fn run(self, globals: &Globals) -> Result<()> {
        let Self { protocol, peer, input } = self;
        let pdus = input::pdus(&input)?;
        // A bad PDU must change nothing, and so must not be found after others have been applied.
        for (number, pdu) in (1..).zip(&pdus).skip(1) {
            baton_signalling::decode(protocol, pdu)
                .map_err(|error| Error::field(format_args!("PDU {number}"), error))?;
        }
        let client = Client::new(globals)?;
        for pdu in pdus {
            let signal = Signal { protocol, hex: hex::encode(pdu), peer };
            globals.print(&client.post("/v1/signal", &signal)?, describe)?;
        }
        Ok(())
    }
}

fn describe(result: &SignalResult) -> String {
    let mut text = keyword(&result.result);
    for (joint, part) in [(" ", &result.message), (" for ", &result.ue), (": ", &result.reason)] {
        if let Some(part) = part {
            text = text + joint + &plain(part);
        }
    }
    text
}
