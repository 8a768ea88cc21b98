//! Writes traced packets as pcapng.

use std::fs::File;
use std::io::{self, Write};
use std::path::Path;

use anyhow::{Context, Result};
use pcap_parser::{
    EnhancedPacketBlock, InterfaceDescriptionBlock, Linktype, OptionCode, PcapNGOption,
    SectionHeaderBlock, ToVec,
};

use crate::model::TraceRecord;

/// A file that is whole after every packet, since Ctrl-C may come at any time.
///
/// The blocks' types, lengths and versions are left at 0 here: [`ToVec::to_vec`] fills them in.
pub(super) struct Pcapng(Box<dyn Write>);

impl Pcapng {
    /// Starts a file, or standard output for `-`.
    pub(super) fn create(path: &Path) -> Result<Self> {
        const UNKNOWN_LENGTH: i64 = -1;
        const NANOSECONDS: u8 = 9;

        let mut file = Self(match path == "-" {
            true => Box::new(io::stdout()),
            false => Box::new(
                File::create(path).with_context(|| format!("cannot create {}", path.display()))?,
            ),
        });
        file.write(SectionHeaderBlock {
            section_len: UNKNOWN_LENGTH,
            options: Vec::new(),
            block_type: 0,
            block_len1: 0,
            block_len2: 0,
            bom: 0,
            major_version: 0,
            minor_version: 0,
        })?;
        file.write(InterfaceDescriptionBlock {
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

    pub(super) fn add(&mut self, record: &TraceRecord, comment: &str) -> Result<()> {
        let comment = PcapNGOption {
            code: OptionCode::Comment,
            len: comment.len().try_into()?,
            value: comment.as_bytes().into(),
        };
        self.write(EnhancedPacketBlock {
            if_id: 0,
            ts_high: (record.time_ns >> 32) as u32,
            ts_low: record.time_ns as u32,
            caplen: record.frame.len().try_into()?,
            origlen: record.length,
            data: &record.frame,
            options: vec![comment],
            block_type: 0,
            block_len1: 0,
            block_len2: 0,
        })
    }

    fn write(&mut self, mut block: impl ToVec) -> Result<()> {
        let bytes = block.to_vec()?;
        self.0.write_all(&bytes).and_then(|()| self.0.flush()).context("cannot write the capture")
    }
}
