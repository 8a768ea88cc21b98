//! Writes capture files.

use std::io::{self, Write};
use std::time::Duration;

use pcap_parser::{
    EnhancedPacketBlock, InterfaceDescriptionBlock, LegacyPcapBlock, Linktype, OptionCode,
    PcapHeader, PcapNGOption, SectionHeaderBlock, ToVec,
};

/// Writes frames with nanosecond times, as pcap or as pcapng.
// The blocks' types, lengths and versions are left at 0 here: `ToVec::to_vec` fills them in.
#[derive(Debug)]
pub struct PcapWriter<W> {
    out: W,
    is_pcapng: bool,
    interfaces: u32,
}

impl<W: Write> PcapWriter<W> {
    /// Starts a pcap file of Ethernet frames.
    pub fn new(out: W) -> io::Result<Self> {
        Self::with_link_type(out, Linktype::ETHERNET.0)
    }

    /// Starts a pcap file of any link type.
    pub fn with_link_type(out: W, link_type: i32) -> io::Result<Self> {
        const NANOSECOND_PCAP: u32 = 0xa1b2_3c4d;

        let mut file = Self { out, is_pcapng: false, interfaces: 1 };
        file.put(PcapHeader {
            magic_number: NANOSECOND_PCAP,
            snaplen: 1 << 18,
            network: Linktype(link_type),
            ..PcapHeader::new()
        })?;
        Ok(file)
    }

    /// Starts a pcapng file, in which a frame can have a comment. Interface 0 is Ethernet.
    pub fn pcapng(out: W) -> io::Result<Self> {
        const UNKNOWN_LENGTH: i64 = -1;

        let mut file = Self { out, is_pcapng: true, interfaces: 0 };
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
        file.add_interface(Linktype::ETHERNET.0)?;
        Ok(file)
    }

    /// Describes a further interface of a pcapng file, and gives its number.
    pub fn add_interface(&mut self, link_type: i32) -> io::Result<u32> {
        const NANOSECONDS: u8 = 9;

        if !self.is_pcapng {
            return Err(io::Error::other("a pcap file has only one interface"));
        }
        self.put(InterfaceDescriptionBlock {
            linktype: Linktype(link_type),
            if_tsresol: NANOSECONDS,
            if_tsoffset: 0,
            snaplen: 0,
            options: Vec::new(),
            block_type: 0,
            block_len1: 0,
            block_len2: 0,
            reserved: 0,
        })?;
        self.interfaces += 1;
        Ok(self.interfaces - 1)
    }

    /// Adds a whole frame that was seen at `time` after the Unix epoch.
    pub fn write(&mut self, time: Duration, frame: &[u8]) -> io::Result<()> {
        self.write_on(0, time, frame)
    }

    /// Likewise on any interface. Those up to it that are not yet described become Ethernet.
    pub fn write_on(&mut self, interface: u32, time: Duration, frame: &[u8]) -> io::Result<()> {
        while self.interfaces <= interface {
            self.add_interface(Linktype::ETHERNET.0)?;
        }
        self.put_frame(interface, time, frame, field(frame.len())?, None)
    }

    /// Adds the first octets of a frame that had `length` in all. Only pcapng keeps the comment.
    pub fn write_excerpt(
        &mut self,
        time: Duration,
        data: &[u8],
        length: u32,
        comment: Option<&str>,
    ) -> io::Result<()> {
        self.put_frame(0, time, data, length, comment)
    }

    /// Flushes the output, which then holds a whole file.
    pub fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }

    /// Gives back the output, without flushing it.
    pub fn into_inner(self) -> W {
        self.out
    }

    fn put_frame(
        &mut self,
        interface: u32,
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
            if_id: interface,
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

    fn put(&mut self, mut block: impl ToVec) -> io::Result<()> {
        self.out.write_all(&block.to_vec().map_err(io::Error::other)?)
    }
}

/// A length or a time as the integer type of its field.
fn field<T>(value: impl TryInto<T>) -> io::Result<T> {
    value.try_into().map_err(|_| io::Error::other("a length or time is too great for the format"))
}
