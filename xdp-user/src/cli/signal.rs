//! `baton signal`.

use std::net::IpAddr;

use anyhow::{Result, ensure};
use baton_signalling::Protocol;

use super::client::Client;
use super::globals::Globals;
use super::input::{CapturedMessage, Input};
use super::output::plain;
use super::pdu_list::PduList;
use crate::api::Signal;
use crate::model::{Envelope, Error, Passage, SignalResult, keyword};

/// Far more than any PDU. Making a request of one takes several times its size.
const PDU_MIB: usize = 16;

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
        let send = |pdu: &[u8]| {
            let signal =
                Signal { protocol, hex: hex::encode(pdu), envelope: Envelope { peer, direction } };
            globals.print(&Client::new(globals)?.post("/v1/signal", &signal)?, describe)
        };
        match Input::open(&input, Some(protocol))? {
            Input::Given(pdus) => {
                check_before_sending(&pdus, protocol)?;
                pdus.iter().try_for_each(|given| send(&given.pdu))
            }
            Input::Capture(messages) => {
                // A PDU without addresses is taken to be the peer's, as one in hex is.
                let is_with_peer = |CapturedMessage { captured: at, .. }: &CapturedMessage| {
                    let ends = at.from.zip(at.to).map(|(from, to)| [from.ip(), to.ip()]);
                    peer.zip(ends).is_none_or(|(peer, ends)| ends.contains(&peer))
                };
                let pdus: Vec<_> = messages.filter(is_with_peer).map(|item| item.pdu).collect();
                ensure!(
                    !pdus.is_empty(),
                    Error::field(input, format_args!("no {protocol} handover message to act on"))
                );
                pdus.iter().try_for_each(|pdu| send(pdu))
            }
        }
    }
}

/// A list with a bad PDU must change nothing, so that PDU has to be found before any is applied.
/// The first one is left for the controller to decode, since nothing comes before it.
fn check_before_sending(pdus: &PduList, protocol: Protocol) -> Result<()> {
    for (index, given) in pdus.iter().enumerate() {
        if given.pdu.len() > PDU_MIB << 20 {
            let problem = format!("a PDU over the limit of {PDU_MIB} MiB; is this the right file?");
            return Err(Error::field(given.place, problem).into());
        }
        if index > 0 {
            given.decode(Some(protocol))?;
        }
    }
    Ok(())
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
