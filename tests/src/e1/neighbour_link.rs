//! Who gets onto the link between neighbours, and what crosses it. The lab's peer plays a neighbour.

use std::fs::{self, Permissions};
use std::io::{Read, Write};
use std::net::{IpAddr, TcpListener, TcpStream};
use std::os::unix::fs::PermissionsExt;
use std::sync::mpsc;
use std::thread;

use anyhow::{Context, Result};
use baton_lab::net::Network;
use baton_lab::ran::{Handover, Ran};
use baton_lab::{Endpoint, Leg, Node, PATIENCE, Protection, Ue};
use serde_json::{Value, json};
use snow::{Builder, HandshakeState, TransportState};

use super::*;

const PORT: u16 = 38490;
/// The octets of a handshake message, with its length.
const HANDSHAKE: usize = 2 + 48;

/// One end of a connection, whose messages each have a length of two octets in front.
struct Channel {
    stream: TcpStream,
    noise: TransportState,
    /// All that it has written.
    sent: Vec<u8>,
}

fn handshake(
    key: &[u8; 32],
    dialler: IpAddr,
    listener: IpAddr,
    dials: bool,
) -> Result<HandshakeState> {
    let prologue = format!("baton neighbours 1 {dialler} {listener}");
    let builder = Builder::new("Noise_NNpsk0_25519_ChaChaPoly_BLAKE2s".parse()?);
    let builder = builder.prologue(prologue.as_bytes())?.psk(0, key)?;
    Ok(if dials { builder.build_initiator() } else { builder.build_responder() }?)
}

fn framed(make: impl FnOnce(&mut [u8]) -> Result<usize, snow::Error>) -> Result<Vec<u8>> {
    let mut message = vec![0; u16::MAX.into()];
    let length = make(&mut message)?;
    Ok([&(length as u16).to_be_bytes(), &message[..length]].concat())
}

fn read_frame(stream: &mut TcpStream) -> Result<Vec<u8>> {
    let mut length = [0; 2];
    stream.read_exact(&mut length)?;
    let mut message = vec![0; u16::from_be_bytes(length).into()];
    stream.read_exact(&mut message)?;
    Ok(message)
}

fn connect(from: &Endpoint, node: &Node) -> Result<TcpStream> {
    let address = (node.host.address(Network::Peer), PORT);
    let stream = from.host.namespace.enter(|| Ok(TcpStream::connect(address)?))?;
    stream.set_read_timeout(Some(PATIENCE))?;
    stream.set_nodelay(true)?;
    Ok(stream)
}

fn listen(at: &Endpoint) -> Result<TcpListener> {
    let listener = at.host.namespace.enter(|| Ok(TcpListener::bind((at.address(), PORT))?))?;
    listener.set_nonblocking(true)?;
    Ok(listener)
}

/// The first message of a dialler.
fn greeting(key: &[u8; 32], from: &Endpoint, node: &Node) -> Result<(HandshakeState, Vec<u8>)> {
    let mut noise = handshake(key, from.address(), node.host.address(Network::Peer), true)?;
    let first = framed(|out| noise.write_message(&[], out))?;
    Ok((noise, first))
}

impl Channel {
    fn dial(from: &Endpoint, node: &Node) -> Result<Self> {
        let ((mut noise, sent), mut stream) =
            (greeting(&Ran::KEY, from, node)?, connect(from, node)?);
        stream.write_all(&sent)?;
        noise.read_message(&read_frame(&mut stream)?, &mut [])?;
        let mut channel = Self { stream, noise: noise.into_transport_mode()?, sent };
        channel.send(&[])?;
        Ok(channel)
    }

    fn accept(listener: &TcpListener) -> Result<Self> {
        let mut accepted = None;
        wait_for("a node to dial", || {
            accepted = listener.accept().ok();
            Ok(accepted.is_some())
        })?;
        let (mut stream, dialler) = accepted.context("just seen")?;
        stream.set_read_timeout(Some(PATIENCE))?;
        let mut noise = handshake(&Ran::KEY, dialler.ip(), stream.local_addr()?.ip(), false)?;
        noise.read_message(&read_frame(&mut stream)?, &mut [])?;
        let sent = framed(|out| noise.write_message(&[], out))?;
        stream.write_all(&sent)?;
        Ok(Self { stream, noise: noise.into_transport_mode()?, sent })
    }

    fn send(&mut self, note: &[u8]) -> Result<()> {
        let frame = framed(|out| self.noise.write_message(note, out))?;
        self.sent.extend(&frame);
        Ok(self.stream.write_all(&frame)?)
    }

    fn receive(&mut self) -> Result<Vec<u8>> {
        let frame = read_frame(&mut self.stream)?;
        let mut note = vec![0; frame.len()];
        let length = self.noise.read_message(&frame, &mut note)?;
        note.truncate(length);
        Ok(note)
    }

    /// The next note that is neither a heartbeat nor a query of the node's own.
    fn answer(&mut self) -> Result<Value> {
        for _ in 0..PATIENCE.as_secs() {
            let note = self.receive()?;
            let note: Value =
                if note.is_empty() { continue } else { serde_json::from_slice(&note)? };
            if note["note"] != "query" {
                return Ok(note);
            }
        }
        anyhow::bail!("no answer came")
    }
}

/// How many octets a node sends to one who connects and says this, before it hangs up.
fn reply_to(from: &Endpoint, node: &Node, octets: &[u8]) -> Result<usize> {
    let (mut stream, mut reply) = (connect(from, node)?, Vec::new());
    // A node that hangs up with something unread resets the connection.
    let ended = stream.write_all(octets).and_then(|()| stream.read_to_end(&mut reply));
    assert!(!ended.is_err_and(|error| error.kind() == std::io::ErrorKind::WouldBlock));
    Ok(reply.len())
}

#[test]
fn a_replay_a_wrong_key_and_a_stranger_get_nothing_and_are_counted() -> Result<()> {
    let rig = wired(1)?;
    let (ran, node) = (Ran::new(&rig, Ran::LOAD)?, rig.node());
    ran.start_node(0, &node.neighbours_table(&[rig.peer.address()], Ran::KEY)?)?;
    let stay = serving(&ran, &ue(1))?;
    let query = |target: u32, teid: u32| {
        let uplinks = [json!({ "session": 1, "address": rig.core.address(), "teid": teid })];
        json!({ "note": "query", "target": target, "age": 0, "uplinks": uplinks }).to_string()
    };

    // The true neighbour is offered the UE.
    let mut from_node = Channel::accept(&listen(&rig.peer)?)?;
    let mut to_node = Channel::dial(&rig.peer, node)?;
    node.wait_for_links("neighbour", 1)?;
    to_node.send(query(1, stay.ue().teid(Leg::CoreUp, 1)).as_bytes())?;
    assert_eq!(from_node.answer()?["note"], "offer");

    for (refusal, from, octets, reply) in [
        ("replay", &rig.peer, to_node.sent.clone(), HANDSHAKE),
        ("wrong_key", &rig.peer, greeting(&[7; 32], &rig.peer, node)?.1, 0),
        ("stranger", &rig.core, greeting(&Ran::KEY, &rig.core, node)?.1, 0),
        ("malformed", &rig.peer, b"GET / HTTP/1.1\r\n\r\n".to_vec(), 0),
    ] {
        assert!(reply_to(from, node, &octets)? <= reply, "{refusal}");
        expect_counter(node, &format!("link_refusals/{refusal}"), 1)?;
        // The link stands, and the next note on it is not a second offer.
        to_node.send(query(2, 0xdead).as_bytes())?;
        assert_eq!(from_node.answer()?, json!({ "note": "no_match", "target": 2 }), "{refusal}");
    }
    expect_lossless(&stay)
}

#[test]
fn a_key_file_that_others_can_read_is_refused() -> Result<()> {
    let rig = wired(1)?;
    let (ran, node) = (Ran::new(&rig, Ran::LOAD)?, rig.node());
    let table = node.neighbours_table(&[rig.peer.address()], Ran::KEY)?;
    for mode in [0o640, 0o604] {
        fs::set_permissions(
            node.host.namespace.path(Node::KEY_FILE),
            Permissions::from_mode(mode),
        )?;
        let error = ran.start_node(0, &table).unwrap_err().to_string();
        assert!(error.contains("exit status: 2") && error.contains("chmod 600"), "{error}");
        assert!(!error.contains(&hex::encode(Ran::KEY)), "{error}");
    }
    Ok(())
}

#[test]
fn no_key_of_a_ue_crosses_the_link() -> Result<()> {
    let rig = wired(2)?;
    let ran = Ran::new(&rig, Ran::LOAD)?;
    for (index, node) in rig.nodes.iter().enumerate() {
        ran.start_node(index, &node.neighbours_table(&[rig.peer.address()], Ran::KEY)?)?;
    }
    // Each node takes the peer for its neighbour, which passes every note on, until the nodes end.
    let (listener, (sender, notes)) = (listen(&rig.peer)?, mpsc::channel());
    for _ in &rig.nodes {
        let mut from = Channel::accept(&listener)?;
        let dialler = from.stream.peer_addr()?.ip();
        let other = rig.nodes.iter().find(|node| node.host.address(Network::Peer) != dialler);
        let (mut to, sender) = (Channel::dial(&rig.peer, other.unwrap())?, sender.clone());
        thread::spawn(move || -> Result<()> {
            loop {
                let note = from.receive()?;
                sender.send(String::from_utf8(note.clone())?)?;
                to.send(&note)?;
            }
        });
    }
    ran.wait_for_neighbours()?;

    let here = serving(&ran, &Ue { protection: Protection::Full, ..ue(1) })?;
    let there = Handover::new(here.clone(), 1).complete()?;
    expect_lossless(&there)?;
    let text = notes.try_iter().collect::<String>().to_lowercase();
    for kind in ["query", "offer", "admit", "signal"] {
        assert!(text.contains(&format!(r#""note":"{kind}""#)), "no {kind} in {text}");
    }
    // Notes are JSON, where octets are hex or a list of numbers.
    for key in [here, there].iter().flat_map(|stay| stay.ue().derived_keys()) {
        let numbers = json!(key).to_string();
        for form in [&hex::encode(key), numbers.trim_matches(['[', ']'])] {
            assert!(!text.contains(form), "{form} is in {text}");
        }
    }
    Ok(())
}
