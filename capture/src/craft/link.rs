//! Turns Ethernet frames into those of other link types.

use super::wrapping::{Frame, Wrapping};

/// A link type that can carry IP.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Link {
    /// Ethernet.
    Ethernet,
    /// What `tcpdump -i any` writes.
    LinuxCooked,
    /// Its second version.
    LinuxCooked2,
    /// IP with no link header.
    RawIp,
    /// PPP without address and control.
    Ppp,
    /// PPP with them.
    PppInHdlc,
    /// Cisco's HDLC.
    CiscoHdlc,
    /// Netfilter's log, from a little-endian host.
    Nflog,
    /// Wireshark's exported PDU, for its Ethernet dissector.
    ExportedPdu,
}

impl Link {
    /// Every link type.
    pub const ALL: [Self; 9] = [
        Self::Ethernet,
        Self::LinuxCooked,
        Self::LinuxCooked2,
        Self::RawIp,
        Self::Ppp,
        Self::PppInHdlc,
        Self::CiscoHdlc,
        Self::Nflog,
        Self::ExportedPdu,
    ];

    /// Its number, for [`PcapWriter::with_link_type`](super::PcapWriter::with_link_type).
    pub const fn link_type(self) -> i32 {
        match self {
            Self::Ethernet => 1,
            Self::LinuxCooked => 113,
            Self::LinuxCooked2 => 276,
            Self::RawIp => 101,
            Self::Ppp => 9,
            Self::PppInHdlc => 50,
            Self::CiscoHdlc => 104,
            Self::Nflog => 239,
            Self::ExportedPdu => 252,
        }
    }

    /// The frame as this link has it. Where that takes IP only, any other frame goes into GRE.
    ///
    /// # Panics
    /// As [`Wrapping::wrap`] does.
    pub fn frame(self, ethernet_frame: &[u8]) -> Vec<u8> {
        self.try_frame(Frame(ethernet_frame))
            .unwrap_or_else(|| self.frame(&Wrapping::GreEthernet.wrap(ethernet_frame)))
    }

    fn try_frame(self, frame: Frame<'_>) -> Option<Vec<u8>> {
        let (sender, ether_type, payload) = (&frame.0[6..12], &frame.0[12..14], &frame.0[14..]);
        Some(match self {
            Self::Ethernet => frame.0.to_vec(),
            Self::LinuxCooked => {
                [&[0, 0, 0, 1, 0, 6], sender, &[0, 0], ether_type, payload].concat()
            }
            Self::LinuxCooked2 => {
                [ether_type, &[0, 0, 0, 0, 0, 2, 0, 1, 0, 6], sender, &[0, 0], payload].concat()
            }
            Self::RawIp => frame.ip()?.to_vec(),
            Self::Ppp => frame.ppp()?,
            Self::PppInHdlc => [vec![0xff, 3], frame.ppp()?].concat(),
            Self::CiscoHdlc => [&[0x0f, 0], ether_type, frame.ip()?].concat(),
            Self::Nflog => {
                let packet = frame.ip()?;
                let length = u16::try_from(4 + packet.len()).expect("the packet is too long");
                let header = [frame.by_version(2, 10), 0, 0, 0];
                let hook = [&[8, 0, 1, 0], ether_type, &[1, 0]].concat();
                let mut log = [&header, &hook[..], &length.to_le_bytes(), &[9, 0], packet].concat();
                log.resize(log.len().next_multiple_of(4), 0);
                log
            }
            Self::ExportedPdu => exported_pdu("eth_withoutfcs", frame.0),
        })
    }
}

/// A frame of link type 252 that names the Wireshark dissector of `pdu`, as OCUDU writes them.
pub fn exported_pdu(dissector: &str, pdu: &[u8]) -> Vec<u8> {
    let mut name = dissector.as_bytes().to_vec();
    name.resize(name.len().next_multiple_of(4), 0);
    [&[0, 12], &(name.len() as u16).to_be_bytes(), &name[..], &[0; 4], pdu].concat()
}
