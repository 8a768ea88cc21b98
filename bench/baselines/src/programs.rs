//! The least that an XDP program can do for each job. None shares code with Baton.
#![no_std]
#![no_main]

use aya_ebpf::{
    bindings::xdp_action::{XDP_ABORTED, XDP_DROP, XDP_PASS},
    btf_maps::{Array, HashMap, RingBuf},
    helpers::generated::{bpf_ktime_get_ns, bpf_redirect, bpf_xdp_load_bytes},
    macros::{btf_map, xdp},
    programs::XdpContext,
};
use baton_baselines::{Arrivals, Tunnel};

/// So few that the copies stay in the cache.
const SLOTS: usize = 32;
const SLOT_BYTES: usize = 2048;
const UDP: u8 = 17;
const GTPU_PORT: [u8; 2] = 2152u16.to_be_bytes();
const G_PDU: u8 = 255;
/// A frame shorter than this has no user's packet, as with a poll or a delivery status.
const LEAST_FRAME: usize = 100;
const SN_MASK: u32 = (1 << 18) - 1;

/// The loader sets its size.
#[btf_map(name = "tunnels")]
static TUNNELS: HashMap<[u8; 4], Tunnel, 1> = HashMap::new();
#[btf_map(name = "slots")]
static COPIES: Array<[u8; SLOT_BYTES], SLOTS> = Array::new();
#[btf_map(name = "next_slot")]
static NEXT_SLOT: Array<u32, 1> = Array::new();
#[btf_map(name = "bell")]
static BELL: RingBuf<u64, 4096> = RingBuf::new();
#[btf_map(name = "arrivals")]
static ARRIVALS: Array<Arrivals, 1> = Array::new();

/// The headers of GTP-U over IP with a header of `IP` octets.
#[repr(C)]
struct Headers<const IP: usize> {
    macs: [u8; 12],
    ether_type: [u8; 2],
    ip: [u8; IP],
    source_port: [u8; 2],
    port: [u8; 2],
    udp_length: [u8; 2],
    udp_checksum: [u8; 2],
    flags: u8,
    message: u8,
    length: [u8; 2],
    teid: [u8; 4],
}

impl<const IP: usize> Headers<IP> {
    /// The headers of the frame, if it is GTP-U over this version of IP.
    #[inline(always)]
    fn of(context: &XdpContext) -> Option<*mut Self> {
        let pointer = at::<Self>(context, 0)?;
        // SAFETY: `at` has checked the bounds.
        let Self { ether_type, ip, port, flags, .. } = unsafe { &*pointer };
        let is_udp = match IP {
            20 => *ether_type == [0x08, 0x00] && ip[0] == 0x45 && ip[9] == UDP,
            _ => *ether_type == [0x86, 0xdd] && ip[6] == UDP,
        };
        (is_udp && *port == GTPU_PORT && flags >> 4 == 3).then_some(pointer)
    }

    /// Looks up the tunnel of a G-PDU.
    #[inline(always)]
    fn tunnel(&self) -> Option<&'static Tunnel> {
        // SAFETY: nothing changes the map while packets come.
        (self.message == G_PDU).then(|| unsafe { TUNNELS.get(self.teid) })?
    }
}

#[inline(always)]
fn at<T>(context: &XdpContext, offset: usize) -> Option<*mut T> {
    let start = context.data() + offset;
    (start + size_of::<T>() <= context.data_end()).then_some(start as *mut T)
}

/// The sum of whole 32-bit words, for the Internet checksum (RFC 1071).
#[inline(always)]
fn sum(bytes: &[u8]) -> u64 {
    bytes.as_chunks().0.iter().map(|word| u64::from(u32::from_ne_bytes(*word))).sum()
}

/// A checksum after words that sum to `old` gave way to some that sum to `new` (RFC 1624).
#[inline(always)]
fn updated(checksum: [u8; 2], old: u64, new: u64) -> [u8; 2] {
    // A multiple of 0xffff changes no checksum, and keeps the difference positive.
    let sum = u64::from(!u16::from_ne_bytes(checksum)) + new + (0xffff << 24) - old;
    let sum = (sum & 0xffff_ffff) + (sum >> 32);
    let sum = (sum & 0xffff) + (sum >> 16);
    let sum = (sum & 0xffff) + (sum >> 16);
    (!((sum + (sum >> 16)) as u16)).to_ne_bytes()
}

#[inline(always)]
fn redirect<const IP: usize>(headers: &mut Headers<IP>, tunnel: &Tunnel) -> u32 {
    (headers.macs, headers.teid) = (tunnel.macs, tunnel.teid);
    // SAFETY: the helper takes only numbers.
    unsafe { bpf_redirect(tunnel.ifindex, 0) as u32 }
}

/// Does nothing.
#[xdp]
fn empty(_: XdpContext) -> u32 {
    XDP_PASS
}

/// Parses, looks the TEID up, rewrites the addresses and the TEID, and redirects.
#[xdp]
fn relay4(context: XdpContext) -> u32 {
    let Some(headers) = Headers::<20>::of(&context) else { return XDP_PASS };
    // SAFETY: the headers are within the frame, which is ours alone.
    let headers = unsafe { &mut *headers };
    let Some(tunnel) = headers.tunnel() else { return XDP_DROP };
    let (ip, addresses) = (&mut headers.ip, &tunnel.addresses[..8]);
    [ip[10], ip[11]] = updated([ip[10], ip[11]], sum(&ip[12..]), sum(addresses));
    ip[12..].copy_from_slice(addresses);
    headers.udp_checksum = [0; 2];
    redirect(headers, tunnel)
}

/// The same over IPv6, where the UDP checksum has to be kept right.
#[xdp]
fn relay6(context: XdpContext) -> u32 {
    let Some(headers) = Headers::<40>::of(&context) else { return XDP_PASS };
    // SAFETY: the headers are within the frame, which is ours alone.
    let headers = unsafe { &mut *headers };
    let Some(tunnel) = headers.tunnel() else { return XDP_DROP };
    let old = sum(&headers.ip[8..]) + sum(&headers.teid);
    let checksum = updated(headers.udp_checksum, old, sum(&tunnel.addresses) + sum(&tunnel.teid));
    headers.udp_checksum = if checksum == [0; 2] { [0xff; 2] } else { checksum };
    headers.ip[8..].copy_from_slice(&tunnel.addresses);
    redirect(headers, tunnel)
}

/// Copies the frame into the next slot of an array.
#[xdp]
fn copy(context: XdpContext) -> u32 {
    let Some(next) = NEXT_SLOT.get_ptr_mut(0) else { return XDP_ABORTED };
    // SAFETY: one CPU runs this at a time.
    let next = unsafe { &mut *next };
    *next = (*next + 1) % SLOTS as u32;
    let Some(slot) = COPIES.get_ptr_mut(*next) else { return XDP_ABORTED };
    // The verifier allows the difference of two pointers, but not what the compiler makes of it.
    let length = core::hint::black_box(context.data_end() - context.data());
    let length = (length - 1) % SLOT_BYTES + 1;
    // SAFETY: the slot has room for `length` bytes, and the helper checks the frame's side.
    let result = unsafe { bpf_xdp_load_bytes(context.ctx, 0, slot.cast(), length as u32) };
    if result == 0 { XDP_DROP } else { XDP_ABORTED }
}

/// Wakes userspace for each GTP-U packet.
#[xdp]
fn wake(context: XdpContext) -> u32 {
    match Headers::<20>::of(&context) {
        Some(_) => BELL.output(0, 0).map_or(XDP_ABORTED, |()| XDP_DROP),
        None => XDP_PASS,
    }
}

/// The receiver: counts G-PDUs, checks their TEIDs and SNs, and drops all GTP-U.
#[xdp]
fn sink(context: XdpContext) -> u32 {
    let Some(headers) = Headers::<20>::of(&context) else { return XDP_PASS };
    // The SN is in a Long PDCP PDU Number header, behind the optional fields and a length.
    let extension = at::<[u8; 4]>(&context, size_of::<Headers<20>>() + 4);
    let Some((extension, arrivals)) = extension.zip(ARRIVALS.get_ptr_mut(0)) else {
        return XDP_DROP;
    };
    // SAFETY: the bounds are checked, and one queue is in use at a time.
    let (headers, extension, arrivals) = unsafe { (&*headers, *extension, &mut *arrivals) };
    let (length, mut tail) = (core::hint::black_box(context.data_end() - context.data()), 0u64);
    if headers.message == G_PDU && length >= LEAST_FRAME {
        // SAFETY: `tail` has eight octets, and the helper checks the frame's side.
        unsafe { bpf_xdp_load_bytes(context.ctx, length as u32 - 8, (&raw mut tail).cast(), 8) };
        let teid = u32::from_be_bytes(headers.teid);
        arrivals.sum = arrivals.sum.wrapping_add(tail).wrapping_add(teid.into());
        let sn = u32::from_be_bytes(extension) & SN_MASK;
        // SAFETY: the helper takes nothing.
        arrivals.latest = unsafe { bpf_ktime_get_ns() };
        if teid == arrivals.teid && sn == arrivals.sn {
            arrivals.in_order += 1;
        }
        arrivals.sn = (sn + 1) & SN_MASK;
        arrivals.packets += 1;
    }
    XDP_DROP
}

#[panic_handler]
fn panic(_: &core::panic::PanicInfo<'_>) -> ! {
    // The verifier refuses a program that can get here.
    loop {}
}

#[unsafe(link_section = "license")]
#[unsafe(no_mangle)]
static LICENSE: [u8; 13] = *b"Dual MIT/GPL\0";
