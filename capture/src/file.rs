//! Streams the frames of a pcap or pcapng file, gzipped or not, in constant memory.

use std::io::{self, Cursor, Read};
use std::time::Duration;

use flate2::read::MultiGzDecoder;
use pcap_parser::traits::{PcapNGPacketBlock, PcapReaderIterator};
use pcap_parser::{Block, LegacyPcapReader, PcapBlockOwned, PcapError, PcapNGReader};

/// The longest block that can be read. Capture tools stop at 256 KiB a frame.
const BUFFER: usize = 4 << 20;
/// More interfaces than this in one section are taken for damage.
const MAX_INTERFACES: usize = 1 << 16;
const GZIP: [u8; 2] = [0x1f, 0x8b];
const PCAPNG: [u8; 4] = [0x0a, 0x0d, 0x0d, 0x0a];
/// Microsecond, nanosecond and "modified" pcap, in either byte order.
const PCAP: [u32; 3] = [0xa1b2_c3d4, 0xa1b2_3c4d, 0xa1b2_cd34];

/// Why a capture cannot be read at all.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The input failed before the end of the file header.
    #[error("cannot read the capture: {0}")]
    Io(#[from] io::Error),
    /// The input is something else.
    #[error("not a capture: expected pcap or pcapng, which may be gzipped")]
    NotACapture,
    /// The file header is incomplete or wrong.
    #[error("the capture's file header is cut off or damaged")]
    Header,
}

/// Whether input that starts with these four or more octets is to be read as a capture.
pub fn is_capture(start: &[u8]) -> bool {
    start.starts_with(&GZIP) || start.starts_with(&PCAPNG) || is_pcap(start)
}

fn is_pcap(start: &[u8]) -> bool {
    let magic = start.first_chunk().map(|&magic| u32::from_be_bytes(magic));
    magic.is_some_and(|magic| PCAP.contains(&magic) || PCAP.contains(&magic.swap_bytes()))
}

/// A frame of a capture.
pub(crate) struct Frame<'a> {
    /// Counted from 1, as Wireshark does.
    pub number: u64,
    /// Since the Unix epoch.
    pub time: Duration,
    /// Counted from 0 through all sections.
    pub interface: u32,
    pub link_type: i32,
    pub bytes: &'a [u8],
}

/// How to read the frames of one interface.
#[derive(Clone, Copy)]
struct Interface {
    link_type: i32,
    ticks_per_second: u64,
    offset_seconds: i64,
}

impl Interface {
    fn time(&self, ticks: u64) -> Duration {
        let seconds = (ticks / self.ticks_per_second).saturating_add_signed(self.offset_seconds);
        let rest = u128::from(ticks % self.ticks_per_second);
        Duration::new(seconds, (rest * 1_000_000_000 / u128::from(self.ticks_per_second)) as u32)
    }
}

/// The interfaces of the current section.
#[derive(Default)]
struct Interfaces {
    list: Vec<Interface>,
    /// How many the earlier sections had.
    earlier: u32,
}

/// An open capture.
pub(crate) struct Reader<'r> {
    blocks: Box<dyn PcapReaderIterator + 'r>,
    interfaces: Interfaces,
    frames: u64,
    time: Duration,
}

impl<'r> Reader<'r> {
    pub(crate) fn open(input: impl Read + 'r) -> Result<Self, Error> {
        let (mut start, mut input) = peek(Box::new(input), 12)?;
        if start.starts_with(&GZIP) {
            (start, input) = peek(Box::new(MultiGzDecoder::new(input)), 12)?;
        }
        // The parsers want the whole file header in their first read, which a pipe may not give.
        let blocks: Box<dyn PcapReaderIterator> = if start.starts_with(&PCAPNG) {
            let (_, input) = peek(input, section_header_length(&start).ok_or(Error::Header)?)?;
            Box::new(PcapNGReader::new(BUFFER, input).map_err(|_| Error::Header)?)
        } else if is_pcap(&start) {
            let (_, input) = peek(input, 24)?;
            Box::new(LegacyPcapReader::new(BUFFER, input).map_err(|_| Error::Header)?)
        } else {
            return Err(Error::NotACapture);
        };
        Ok(Self { blocks, interfaces: Interfaces::default(), frames: 0, time: Duration::ZERO })
    }

    /// Hands the next frame to `visit`, or gives `None` at the end of the file.
    /// An error says why the rest of the file cannot be read.
    pub(crate) fn next<T>(
        &mut self,
        visit: impl FnOnce(Frame<'_>) -> T,
    ) -> Result<Option<T>, &'static str> {
        loop {
            let (length, block) = match self.blocks.next() {
                Ok(next) => next,
                Err(PcapError::Eof) => return Ok(None),
                Err(PcapError::UnexpectedEof) => return Err("cut off"),
                Err(PcapError::Incomplete(_)) => {
                    self.blocks.refill().map_err(|_| "cut off or unreadable")?;
                    continue;
                }
                Err(_) => return Err("damaged"),
            };
            let Some((index, ticks, bytes)) = read_block(&block, &mut self.interfaces) else {
                self.blocks.consume_noshift(length);
                continue;
            };
            let interface = self.interfaces.list.get(index as usize).ok_or("damaged")?;
            self.frames += 1;
            self.time = ticks.map_or(self.time, |ticks| interface.time(ticks));
            let (number, time, link_type) = (self.frames, self.time, interface.link_type);
            let interface = self.interfaces.earlier.wrapping_add(index);
            let visited = visit(Frame { number, time, interface, link_type, bytes });
            self.blocks.consume_noshift(length);
            return Ok(Some(visited));
        }
    }
}

/// Gives a frame's interface, time stamp and octets, or notes what another block tells.
fn read_block<'a>(
    block: &'a PcapBlockOwned<'_>,
    Interfaces { list: interfaces, earlier }: &mut Interfaces,
) -> Option<(u32, Option<u64>, &'a [u8])> {
    match block {
        PcapBlockOwned::Legacy(frame) => {
            let seconds = u64::from(frame.ts_sec) * interfaces.first()?.ticks_per_second;
            return Some((0, Some(seconds + u64::from(frame.ts_usec)), frame.data));
        }
        PcapBlockOwned::NG(Block::EnhancedPacket(frame)) => {
            let ticks = u64::from(frame.ts_high) << 32 | u64::from(frame.ts_low);
            return Some((frame.if_id, Some(ticks), frame.packet_data()));
        }
        PcapBlockOwned::NG(Block::SimplePacket(frame)) => {
            return Some((0, None, frame.packet_data()));
        }
        PcapBlockOwned::LegacyHeader(header) => interfaces.push(Interface {
            // The upper half of the field describes the frame check sequence.
            link_type: header.network.0 & 0xffff,
            ticks_per_second: 10u64.pow(if header.is_nanosecond_precision() { 9 } else { 6 }),
            offset_seconds: 0,
        }),
        PcapBlockOwned::NG(Block::InterfaceDescription(description))
            if interfaces.len() < MAX_INTERFACES =>
        {
            let base: u64 = if description.if_tsresol & 0x80 == 0 { 10 } else { 2 };
            interfaces.push(Interface {
                link_type: description.linktype.0,
                ticks_per_second: base.saturating_pow(u32::from(description.if_tsresol & 0x7f)),
                offset_seconds: description.if_tsoffset,
            });
        }
        PcapBlockOwned::NG(Block::SectionHeader(_)) => {
            *earlier = earlier.wrapping_add(interfaces.len() as u32);
            interfaces.clear();
        }
        PcapBlockOwned::NG(_) => {}
    }
    None
}

fn section_header_length(start: &[u8]) -> Option<usize> {
    let length = u32::from_be_bytes(*start.get(4..)?.first_chunk()?);
    let big_endian = *start.get(8)? == 0x1a;
    Some(if big_endian { length } else { length.swap_bytes() } as usize).filter(|&n| n < BUFFER)
}

/// Reads up to `length` octets, and gives them with a reader whose first read repeats them.
fn peek<'r>(
    mut input: Box<dyn Read + 'r>,
    length: usize,
) -> io::Result<(Vec<u8>, Box<dyn Read + 'r>)> {
    let mut start = Vec::new();
    input.by_ref().take(length as u64).read_to_end(&mut start)?;
    Ok((start.clone(), Box::new(Cursor::new(start).chain(input))))
}
