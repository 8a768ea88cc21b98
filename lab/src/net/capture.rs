//! Records what crosses the switch.

use std::io::Write;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use anyhow::Result;
use baton_capture::craft::PcapWriter;

use super::{Namespace, RawSocket};

type Frames = Vec<(Duration, Vec<u8>)>;

/// A running capture of all GTP-U and SCTP. It has each frame once, as it enters the switch.
#[derive(Debug)]
pub struct Capture {
    stop: Arc<AtomicBool>,
    recorder: Option<JoinHandle<Result<Frames>>>,
}

impl Capture {
    pub(crate) fn start(switch: &Namespace) -> Result<Self> {
        let socket = switch.enter(|| RawSocket::open(None))?;
        let stop = Arc::new(AtomicBool::new(false));
        let stopped = Arc::clone(&stop);
        let recorder = thread::spawn(move || {
            let mut frames = Frames::new();
            loop {
                let last_round = stopped.load(Ordering::Acquire);
                while let Some(frame) = socket.receive(Duration::from_millis(10))? {
                    frames.extend(Some(frame).filter(|(_, frame)| is_of_interest(frame)));
                }
                if last_round {
                    return Ok(frames);
                }
            }
        });
        Ok(Self { stop, recorder: Some(recorder) })
    }

    /// Ends the capture once the switch is quiet, writes it as pcap, and says how many frames it has.
    pub fn save(self, out: impl Write) -> Result<usize> {
        self.save_with(Frames::new(), out)
    }

    /// As [`Self::save`], with frames that did not cross the switch.
    pub(crate) fn save_with(mut self, mut frames: Frames, out: impl Write) -> Result<usize> {
        self.stop.store(true, Ordering::Release);
        let recorder = self.recorder.take().expect("only taken here");
        frames.extend(recorder.join().expect("the recorder does not panic")?);
        frames.sort_by_key(|(time, _)| *time);
        let mut pcap = PcapWriter::new(out)?;
        for (time, frame) in &frames {
            pcap.write(*time, frame)?;
        }
        pcap.flush()?;
        Ok(frames.len())
    }
}

impl Drop for Capture {
    fn drop(&mut self) {
        self.stop.store(true, Ordering::Release);
    }
}

fn is_of_interest(frame: &[u8]) -> bool {
    let (protocol, transport) = match frame.get(12..14) {
        Some([0x08, 0x00]) => (23, 34),
        Some([0x86, 0xdd]) => (20, 54),
        _ => return false,
    };
    let gtpu = crate::wire::GTPU_PORT.to_be_bytes();
    match frame.get(protocol).copied().map(i32::from) {
        Some(libc::IPPROTO_SCTP) => true,
        Some(libc::IPPROTO_UDP) => frame.get(transport + 2..transport + 4) == Some(&gtpu),
        _ => false,
    }
}
