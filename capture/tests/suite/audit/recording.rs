//! The ways in which people record a handover: at which nodes, by which clocks, in what wrappings.

use std::net::Ipv4Addr;
use std::time::Duration;

use baton_capture::craft::{Link, PcapWriter, Wrapping};

use super::frames::Sent;
use super::scene::{CORE, SOURCE, TARGET};
use crate::files::{gzip, lz4, zstd};

/// The address that the core has outside its NAT.
const OUTSIDE: Ipv4Addr = Ipv4Addr::new(198, 51, 100, 77);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Layout {
    /// One capture of everything.
    Whole,
    /// The same, with all that the core sends or gets on both sides of a NAT.
    Nat,
    /// The same, in files that follow each other.
    Rotated,
    /// A file for each base station.
    Files,
    /// Those merged, with an interface for each.
    Interfaces,
    /// Those merged on one interface.
    Merged,
    /// The target's appended to the source's.
    Appended,
}

#[derive(Clone, Debug)]
pub(crate) struct Recording {
    pub layout: Layout,
    /// How far the target's clock is ahead of the source's, in seconds.
    pub skew: f64,
    pub wrappings: Vec<Wrapping>,
    pub link: Link,
    /// 0 for none, or gzip, zstd or lz4.
    pub compression: usize,
}

/// A frame on an interface.
type Row = (Duration, u32, Vec<u8>);

impl Layout {
    pub(crate) const ALL: [Self; 7] = [
        Self::Whole,
        Self::Nat,
        Self::Rotated,
        Self::Files,
        Self::Interfaces,
        Self::Merged,
        Self::Appended,
    ];
}

impl Recording {
    pub(crate) fn files(&self, sent: &[Sent]) -> Vec<Vec<u8>> {
        let whole = || sent.iter().map(|sent| (sent.time, 0, sent.frame.clone()));
        let at = |node, skew: f64, interface| {
            let own = sent.iter().filter(move |sent| sent.ends.contains(&node));
            own.map(move |sent| {
                (
                    Duration::from_secs_f64(sent.time.as_secs_f64() + skew),
                    interface,
                    sent.frame.clone(),
                )
            })
        };
        let files: Vec<Vec<Row>> = match self.layout {
            Layout::Whole => vec![whole().collect()],
            Layout::Nat => vec![whole().chain(sent.iter().filter_map(translated)).collect()],
            Layout::Rotated => Vec::from_iter(whole()).chunks(150).map(<[_]>::to_vec).collect(),
            Layout::Files => vec![at(SOURCE, 0.0, 0).collect(), at(TARGET, self.skew, 0).collect()],
            Layout::Interfaces => {
                vec![at(SOURCE, 0.0, 0).chain(at(TARGET, self.skew, 1)).collect()]
            }
            Layout::Merged | Layout::Appended => {
                vec![at(SOURCE, 0.0, 0).chain(at(TARGET, self.skew, 0)).collect()]
            }
        };
        files.into_iter().map(|rows| self.file(rows)).collect()
    }

    fn file(&self, mut rows: Vec<Row>) -> Vec<u8> {
        if self.layout != Layout::Appended {
            rows.sort_by_key(|row| row.0);
        }
        let mut file = PcapWriter::pcapng(Vec::new()).unwrap();
        let interfaces = [(); 2].map(|()| file.add_interface(self.link.link_type()).unwrap());
        for (time, interface, frame) in rows {
            let frame = self.wrappings.iter().fold(frame, |frame, wrapping| wrapping.wrap(&frame));
            file.write_on(interfaces[interface as usize], time, &self.link.frame(&frame)).unwrap();
        }
        [<[u8]>::to_vec, gzip, zstd, lz4][self.compression](&file.into_inner())
    }
}

/// The frame as it is outside the NAT, a moment before or after it is inside.
fn translated(sent: &Sent) -> Option<Row> {
    let (end, moment) = (sent.ends.iter().position(|&end| end == CORE)?, Duration::from_micros(3));
    let mut frame = sent.frame.clone();
    frame[26 + 4 * end..][..4].copy_from_slice(&OUTSIDE.octets());
    frame[22] -= 1;
    Some((if end == 0 { sent.time + moment } else { sent.time - moment }, 0, frame))
}
