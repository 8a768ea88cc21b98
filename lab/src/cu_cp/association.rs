//! The gNB-CU-CP's end of E1.

use std::collections::VecDeque;
use std::io::Write;
use std::net::{IpAddr, SocketAddr};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, SystemTime};

use anyhow::{Context, Result, anyhow, bail, ensure};
use baton_capture::craft::{Association, End, PcapWriter};
use baton_signalling::e1ap::{self, E1SetupRequest, E1SetupResponse, Message, MessageType};

use super::transport::{Connection, Listener};
use crate::PATIENCE;

/// How long a gNB-CU-CP listens before it believes that nothing comes.
const SILENCE: Duration = Duration::from_millis(40);

/// A PDU that has crossed E1.
#[derive(Clone, Debug)]
pub struct Recorded {
    /// When, since the Unix epoch.
    pub time: Duration,
    /// Whether the gNB-CU-UP sent it.
    pub from_cu_up: bool,
    /// Its octets.
    pub pdu: Vec<u8>,
}

/// A gNB-CU-CP with one gNB-CU-UP. It does nothing unless it is called.
#[derive(Debug)]
pub struct CuCp {
    listener: Listener,
    state: Mutex<State>,
}

#[derive(Debug, Default)]
struct State {
    connection: Option<Connection>,
    /// What the gNB-CU-UP began by itself while an answer was awaited.
    notifications: VecDeque<Message>,
    record: Vec<Recorded>,
}

impl State {
    fn connection(&self) -> Result<&Connection> {
        self.connection.as_ref().context("E1 is not connected")
    }

    fn note(&mut self, from_cu_up: bool, pdu: &[u8]) {
        let time = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        self.record.push(Recorded { time, from_cu_up, pdu: pdu.to_vec() });
    }
}

impl CuCp {
    /// One that has yet to [accept](Self::accept).
    pub fn new(listener: Listener) -> Self {
        Self { listener, state: Mutex::default() }
    }

    /// The value of `e1.cu_cp` that leads to it.
    pub fn address(&self) -> &str {
        &self.listener.address
    }

    /// Takes the next connection, and agrees to its E1 Setup.
    pub fn accept(&self) -> Result<E1SetupRequest> {
        let request = self.accept_unanswered()?;
        let (transaction_id, name) = (request.transaction_id, Some("lab".into()));
        self.send(E1SetupResponse { transaction_id, name, diagnostics: None })?;
        Ok(request)
    }

    /// Takes the next connection, and leaves it to the caller to answer its E1 Setup.
    pub fn accept_unanswered(&self) -> Result<E1SetupRequest> {
        self.state().connection = Some(self.listener.accept()?);
        match self.next_message()? {
            Message::E1SetupRequest(request) => Ok(request),
            other => bail!("E1 began with {other:?}"),
        }
    }

    /// Closes the connection, and goes on listening.
    pub fn close(&self) {
        self.state().connection = None;
    }

    /// Sends any octets as one PDU.
    pub fn send_pdu(&self, pdu: &[u8]) -> Result<()> {
        let mut state = self.state();
        state.note(false, pdu);
        state.connection()?.send(pdu)
    }

    /// The next PDU, if one comes within `patience`. It fails once the gNB-CU-UP has closed E1.
    pub fn poll_pdu(&self, patience: Duration) -> Result<Option<Vec<u8>>> {
        let mut state = self.state();
        let pdu = state.connection()?.poll(patience)?;
        Ok(pdu.inspect(|pdu| state.note(true, pdu)))
    }

    /// The next PDU, which must come.
    pub fn receive_pdu(&self) -> Result<Vec<u8>> {
        self.poll_pdu(PATIENCE)?.with_context(|| format!("nothing came on E1 for {PATIENCE:?}"))
    }

    /// Sends a message.
    pub fn send(&self, message: impl Into<Message>) -> Result<()> {
        self.send_pdu(&e1ap::encode(&message.into())?)
    }

    /// The oldest message that nobody has taken, which must come.
    pub fn receive(&self) -> Result<Message> {
        let earlier = self.state().notifications.pop_front();
        earlier.map_or_else(|| self.next_message(), Ok)
    }

    /// The next answer or Error Indication. Notifications are kept for [`Self::receive`].
    pub fn answer(&self) -> Result<Message> {
        loop {
            let message = self.next_message()?;
            let is_outcome = message.procedure().message_type != MessageType::InitiatingMessage;
            if is_outcome || matches!(message, Message::ErrorIndication(_)) {
                return Ok(message);
            }
            self.state().notifications.push_back(message);
        }
    }

    /// Sends a request, and returns its [answer](Self::answer), good or bad.
    pub fn request(&self, message: impl Into<Message>) -> Result<Message> {
        self.send(message)?;
        self.answer()
    }

    /// Fails if a message or another connection is waiting or comes shortly, or if E1 has closed.
    pub fn expect_silence(&self) -> Result<()> {
        let earlier = self.state().notifications.pop_front();
        if let Some(message) = self.poll_pdu(SILENCE)?.as_deref().map(decode).or(earlier.map(Ok)) {
            bail!("the gNB-CU-UP sent an unexpected {:?}", message?);
        }
        ensure!(!self.listener.has_caller(Duration::ZERO)?, "the gNB-CU-UP connected again");
        Ok(())
    }

    /// Every PDU so far, both ways.
    pub fn record(&self) -> Vec<Recorded> {
        self.state().record.clone()
    }

    /// The record as Ethernet frames of SCTP between two addresses, each with its time.
    pub fn frames(&self, cu_up: IpAddr, cu_cp: IpAddr) -> Vec<(Duration, Vec<u8>)> {
        let end = |address| SocketAddr::new(address, e1ap::SCTP_PORT);
        let mut association = Association::new(end(cu_up), end(cu_cp), e1ap::PPID);
        let mut frames = Vec::new();
        for Recorded { time, from_cu_up, pdu } in self.record() {
            let (end, from, to) =
                if from_cu_up { (End::Client, 1, 2) } else { (End::Server, 2, 1) };
            for packet in association.data(end, &pdu) {
                frames.push((time, packet.frame([2, 0, 0, 0, 9, from], [2, 0, 0, 0, 9, to])));
            }
        }
        frames
    }

    /// Writes the record as pcap, with the gNB-CU-UP at 192.0.2.11 and the gNB-CU-CP at 192.0.2.10.
    pub fn save(&self, out: impl Write) -> Result<()> {
        let mut pcap = PcapWriter::new(out)?;
        for (time, frame) in self.frames([192, 0, 2, 11].into(), [192, 0, 2, 10].into()) {
            pcap.write(time, &frame)?;
        }
        Ok(pcap.flush()?)
    }

    fn next_message(&self) -> Result<Message> {
        decode(&self.receive_pdu()?)
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

fn decode(pdu: &[u8]) -> Result<Message> {
    let decoded = e1ap::decode(pdu).map_err(|fault| anyhow!("{fault} in {}", hex::encode(pdu)))?;
    Ok(decoded.message)
}
