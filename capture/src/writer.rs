//! Writes capture files.

use std::io::{self, Write};
use std::time::Duration;

use pcap_parser::{
    EnhancedPacketBlock, InterfaceDescriptionBlock, LegacyPcapBlock, Linktype, OptionCode,
    PcapHeader, PcapNGOption, SectionHeaderBlock, ToVec,
};

/// Writes Ethernet frames with nanosecond times, as pcap or as pcapng.
// The blocks' types, lengths and versions are left at 0 here: `ToVec::to_vec` fills them in.
#[derive(Debug)]
pub struct PcapWriter<W> {
    out: W,
    is_pcapng: bool,
}

impl<W: Write> PcapWriter<W> {
    /// Starts a pcap file.
    pub fn new(out: W) -> io::Result<Self> {
        const NANOSECOND_PCAP: u32 = 0xa1b2_3c4d;

        let mut file = Self { out, is_pcapng: false };
        file.put(PcapHeader {
            magic_number: NANOSECOND_PCAP,
            snaplen: 1 << 18,
            ..PcapHeader::new()
        })?;
        Ok(file)
    }

    /// Starts a pcapng file, in which a frame can have a comment.
    pub fn pcapng(out: W) -> io::Result<Self> {
        const UNKNOWN_LENGTH: i64 = -1;
        const NANOSECONDS: u8 = 9;

        let mut file = Self { out, is_pcapng: true };
        file.put(SectionHeaderBlock {
            section_len: UNKNOWN_LENGTH,
            options: Vec::new(),
            block_type: 0,
            block_len1: 0,
            block_len2: 0,
            bom: 0,
            major_version: 0,
            minor_version: 0,
        })?;
        file.put(InterfaceDescriptionBlock {
            linktype: Linktype::ETHERNET,
            if_tsresol: NANOSECONDS,
            if_tsoffset: 0,
            snaplen: 0,
            options: Vec::new(),
            block_type: 0,
            block_len1: 0,
            block_len2: 0,
            reserved: 0,
        })?;
        Ok(file)
    }

    /// Adds a whole frame that was seen at `time` after the Unix epoch.
    pub fn write(&mut self, time: Duration, frame: &[u8]) -> io::Result<()> {
        self.write_excerpt(time, frame, field(frame.len())?, None)
    }

    /// Adds the first octets of a frame that had `length` in all. Only pcapng keeps the comment.
    pub fn write_excerpt(
        &mut self,
        time: Duration,
        data: &[u8],
        length: u32,
        comment: Option<&str>,
    ) -> io::Result<()> {
        let caplen = field(data.len())?;
        if !self.is_pcapng {
            let (ts_sec, ts_usec) = (field(time.as_secs())?, time.subsec_nanos());
            return self.put(LegacyPcapBlock { ts_sec, ts_usec, caplen, origlen: length, data });
        }
        let mut options = Vec::new();
        if let Some(text) = comment {
            let (len, value) = (field(text.len())?, text.as_bytes().into());
            options.push(PcapNGOption { code: OptionCode::Comment, len, value });
        }
        let ticks: u64 = field(time.as_nanos())?;
        self.put(EnhancedPacketBlock {
            if_id: 0,
            ts_high: (ticks >> 32) as u32,
            ts_low: ticks as u32,
            caplen,
            origlen: length,
            data,
            options,
            block_type: 0,
            block_len1: 0,
            block_len2: 0,
        })
    }

    /// Flushes the output, which then holds a whole file.
    pub fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }

    /// Gives back the output, without flushing it.
    pub fn into_inner(self) -> W {
        self.out
    }

    fn put(&mut self, mut block: impl ToVec) -> io::Result<()> {
        self.out.write_all(&block.to_vec().map_err(io::Error::other)?)
    }
}

/// A length or a time as the integer type of its field.
fn field<T>(value: impl TryInto<T>) -> io::Result<T> {
    value.try_into().map_err(|_| io::Error::other("a length or time is too great for the format"))
}
