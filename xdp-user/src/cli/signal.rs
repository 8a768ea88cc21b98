//! `baton signal`.

use std::net::IpAddr;

use anyhow::{Result, ensure};
use baton_signalling::Protocol;

use super::client::Client;
use super::globals::Globals;
use super::input::{Input, Item};
use super::output::plain;
use crate::api::Signal;
use crate::model::{Envelope, Error, Passage, SignalResult, keyword};

#[derive(clap::Args)]
pub(super) struct Args {
    /// x2ap, s1ap, xnap or ngap
    #[arg(long, value_name = "P")]
    protocol: Protocol,
    /// The signalling peer, within whose association the UE ids hold
    #[arg(long, value_name = "ADDR")]
    peer: Option<IpAddr>,
    /// Whether this host sent or received it. An X2 or Xn source id alone can fit a UE in each role
    #[arg(long)]
    direction: Option<Passage>,
    /// A hex string, or a file of hex (one PDU a line), of one raw PDU, or a capture
    input: String,
}

impl Args {
    pub(super) fn run(self, globals: &Globals) -> Result<()> {
        let Self { protocol, peer, direction, input } = self;
        let pdus: Vec<_> = match Input::open(&input, Some(protocol))? {
            Input::Given(pdus) => {
                // A bad PDU must change nothing, and so must not be found after others were applied.
                for given in pdus.iter().skip(1) {
                    given.decode(Some(protocol))?;
                }
                pdus.into_iter().map(|given| given.pdu).collect()
            }
            Input::Capture(messages) => {
                let is_with_peer = |item: &Item| {
                    let known = peer.zip(item.captured);
                    known.is_none_or(|(peer, at)| [at.from.ip(), at.to.ip()].contains(&peer))
                };
                messages.filter(is_with_peer).map(|item| item.pdu).collect()
            }
        };
        ensure!(
            !pdus.is_empty(),
            Error::field(input, format_args!("no {protocol} handover message to act on"))
        );
        let client = Client::new(globals)?;
        for pdu in pdus {
            let signal =
                Signal { protocol, hex: hex::encode(pdu), envelope: Envelope { peer, direction } };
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
