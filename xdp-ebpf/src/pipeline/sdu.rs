//! Finding the SDU in a G-PDU, and deciding what becomes of it.

use crate::{
    count::{Count, Sn},
    frame::Frame,
    maps::{
        Maps,
        bearer::ReceivedKey,
        counters::{Drop, Way},
        lane::Lane,
        rule::{Action, Form, Options, Rule},
    },
    wire::{
        gtpu::{Header, extension::IfUnknown},
        nru, pdcp, sdap,
    },
};

/// Why a G-PDU yields no SDU.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NoSdu {
    /// It has only a DL DATA DELIVERY STATUS.
    DeliveryStatus,
    /// It has a PDCP control PDU.
    PdcpControl,
    /// It is of no use.
    Dropped(Drop),
}

/// A user packet within a frame, and what travels with it from tunnel to tunnel.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(C)]
pub struct Sdu {
    /// Its SN, if `has_sn`.
    pub sn: Sn,
    /// Its offset in the frame.
    pub start: u16,
    /// The offset after it.
    pub end: u16,
    /// Whether it has an SN.
    pub has_sn: bool,
    /// Its SDAP header, or the one that it would have.
    pub flow: u8,
    /// The outer DSCP and ECN.
    pub traffic_class: u8,
    /// How it leaves.
    pub form: Form,
    /// In the verbatim form, the first two octets of its GTP-U header.
    pub verbatim: [u8; 2],
    /// The length of the PDU Set Information Container that it takes into new headers, or 0.
    pub pdu_set_length: u8,
}

impl Sdu {
    /// Its length.
    #[inline(always)]
    pub fn length(&self) -> usize {
        self.end.wrapping_sub(self.start).into()
    }

    /// The length of the PDCP PDU that a rule makes of it, but for a MAC-I.
    #[inline(always)]
    pub fn pdu_length(&self, rule: &Rule) -> u16 {
        let headers = pdcp::header_length(rule.sn_bits) + usize::from(rule.has(Options::SDAP_OUT));
        (headers + self.length()) as u16
    }

    /// Its QoS flow.
    #[inline(always)]
    pub fn qfi(&self) -> u8 {
        self.flow & sdap::QFI
    }

    /// Whether this uplink SDU is an SDAP End-Marker (TS 37.324 6.2.3), and not data.
    #[inline(always)]
    pub fn is_sdap_end_marker(&self, rule: &Rule) -> bool {
        rule.has(Options::SDAP_IN) && self.flow & sdap::DATA == 0
    }

    /// Whether it would pass on an extension header that a relay must remove (TS 29.281 5.2.1).
    #[inline(always)]
    pub fn needs_pruning(&self, header: &Header) -> bool {
        self.form == Form::Verbatim && header.has_unknown(IfUnknown::Remove)
    }

    /// Finds the SDU in a G-PDU that came on a lane, or says how the packet ends without one.
    #[inline(always)]
    pub fn read(
        &mut self,
        frame: &(impl Frame + ?Sized),
        header: &Header,
        rule: &Rule,
    ) -> Result<(), NoSdu> {
        (self.start, self.end, self.form) = (header.payload, header.end, rule.form);
        (self.sn, self.has_sn) = (header.sn().unwrap_or_default(), header.sn().is_some());
        self.flow = header.flow().unwrap_or(rule.qfi);
        // TS 38.300 9.2.3.2.3: PDU Set information goes with a forwarded packet.
        self.pdu_set_length = if rule.way == Way::Forward { header.pdu_set_length } else { 0 };
        if rule.form == Form::Verbatim {
            self.keep_header(header);
            return Ok(());
        }
        if self.start >= self.end {
            let is_status =
                rule.has(Options::F1U_IN) && nru::is_delivery_status(frame, header.nr_ran.into());
            return Err(if is_status {
                NoSdu::DeliveryStatus
            } else {
                NoSdu::Dropped(Drop::Empty)
            });
        }
        // A PDCP PDU Number marks an SDU, as from a forwarding tunnel, and not a PDU.
        if rule.has(Options::F1U_IN) && !self.has_sn {
            self.read_pdcp_header(frame, rule)?;
        }
        if rule.has(Options::SDAP_IN) {
            [self.flow] = *frame.view(self.start.into()).ok_or(NoSdu::Dropped(Drop::Truncated))?;
            self.start += 1;
        }
        if rule.has(Options::CHECK_FLOW) && !rule.lists(self.qfi()) {
            return Err(NoSdu::Dropped(Drop::UnknownFlow));
        }
        // TS 38.300 9.2.3.2.3: a PDU session tunnel carries packets as the UPF sent them. But
        // a copy has to be of the SDU alone.
        if rule.form == Form::Downlink
            && rule.has(Options::CHECK_FLOW)
            && !rule.has(Options::COPY)
            && header.flow().is_some()
            && !self.has_sn
        {
            self.keep_header(header);
        }
        Ok(())
    }

    #[inline(always)]
    fn keep_header(&mut self, header: &Header) {
        self.start = header.start + crate::wire::gtpu::MANDATORY as u16;
        (self.form, self.verbatim) = (Form::Verbatim, [header.flags, header.message]);
        self.pdu_set_length = 0;
    }

    #[inline(always)]
    fn read_pdcp_header(
        &mut self,
        frame: &(impl Frame + ?Sized),
        rule: &Rule,
    ) -> Result<(), NoSdu> {
        let [first] = *frame.view(self.start.into()).ok_or(NoSdu::Dropped(Drop::Truncated))?;
        if pdcp::is_control(first) {
            return Err(NoSdu::PdcpControl);
        }
        self.sn = pdcp::read_sn(frame, self.start.into(), rule.sn_bits)
            .ok_or(NoSdu::Dropped(Drop::Truncated))?;
        self.has_sn = true;
        self.start += pdcp::header_length(rule.sn_bits) as u16;
        if self.start >= self.end { Err(NoSdu::Dropped(Drop::Empty)) } else { Ok(()) }
    }

    /// What the rule does with this SDU, or why it drops it. `short_sn` says that its SN came in
    /// a header of 15 bits.
    #[inline(always)]
    pub fn action(&self, rule: &Rule, short_sn: bool) -> Result<Action, Drop> {
        if rule.has(Options::CHECK_SDAP) && !rule.lists(self.qfi()) {
            return Err(Drop::NotForwarded);
        }
        match if self.has_sn { rule.with_sn } else { rule.without_sn } {
            Action::Drop if !self.has_sn && rule.with_sn != Action::Drop => Err(Drop::NoSn),
            Action::Drop => Err(rule.reason),
            Action::KeepSn | Action::Order
                if self.sn.0 > rule.sn_bits.max() || short_sn && rule.sn_bits.is_long() =>
            {
                Err(Drop::BadSn)
            }
            action => Ok(action),
        }
    }

    /// The COUNT of an SDU that keeps its SN, and whether the rule has it dropped.
    #[inline(always)]
    pub fn count_on(&self, maps: &impl Maps, lane: &Lane, rule: &Rule) -> (Count, bool) {
        let count = lane.mark.get().count_of(self.sn, rule.sn_bits);
        let (key, bit) = ReceivedKey::of(rule.bearer, count);
        let skipped = rule.has(Options::SKIP) && count.since(rule.skip_from) >= 0
            || rule.has(Options::SKIP_RECEIVED) && maps.received(&key) & bit != 0;
        (count, skipped)
    }
}
