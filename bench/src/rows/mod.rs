//! Every figure of the benchmark, with its baseline and its target.

mod ciphering;
mod control;
mod kernel;
mod release;
mod scale;
mod veth;

use anyhow::Result;

use self::ciphering::Load;
use self::control::Call;
use crate::bench::Bench;
use crate::figures::Figures;
use crate::figures::Target::{
    self, AtMost, InKernelAtMost, NetRatioAtMost, RatioAtLeast, RatioAtMost,
};
use crate::frames::{LARGE, SMALL};
use crate::pdcp::Algorithms;
use crate::rig::Family::{V4, V6};
use crate::stream::Way::{Downlink, Forward, Forwarded, Relay, Uplink};
use crate::target::Trigger;

/// The baselines whose rows have their ratios listed apart in JSON.
pub(crate) const BARE_RELAY: &str = "bare relay";
pub(crate) const BARE_COPY: &str = "bare copy";
pub(crate) const PDCP_RELAY: &str = "socket relay with PDCP";

/// The load from which the other rows on ciphering differ.
const NEA2: Load =
    Load { algorithms: Algorithms { nea: 2, nia2: false }, way: Downlink, size: LARGE, bearers: 1 };

/// One line of the results.
pub(crate) struct Row {
    pub(crate) name: &'static str,
    pub(crate) about: &'static str,
    pub(crate) unit: &'static str,
    /// What Baton is compared with; empty if with nothing.
    pub(crate) baseline: &'static str,
    pub(crate) target: Target,
    pub(crate) measure: fn(&Bench) -> Result<Figures>,
}

impl Row {
    /// Whether a quick run has it without being asked to.
    pub(crate) fn is_quick(&self) -> bool {
        !["busy_*", "handover_cpu", "e1_setup"].iter().any(|pattern| self.matches(pattern))
    }

    /// Whether `pattern` is its name, or the start of that and a star.
    pub(crate) fn matches(&self, pattern: &str) -> bool {
        pattern.strip_suffix('*').map_or(self.name == pattern, |start| self.name.starts_with(start))
    }
}

macro_rules! rows {
    ($($name:ident: $about:literal, $unit:literal, $baseline:expr, $target:expr, $measure:expr;)*) => {
        /// All rows, in the order in which they run.
        pub(crate) const ROWS: &[Row] = &[$(Row {
            name: stringify!($name),
            about: $about,
            unit: $unit,
            baseline: $baseline,
            target: $target,
            measure: $measure,
        }),*];
    };
}

rows! {
    downlink: "Downlink numbering", "ns", BARE_RELAY, NetRatioAtMost(1.3),
        |bench| kernel::path(bench, Downlink, V4, SMALL);
    downlink_1400: "Downlink numbering, 1400 bytes", "ns", BARE_RELAY, NetRatioAtMost(1.3),
        |bench| kernel::path(bench, Downlink, V4, LARGE);
    downlink_lte: "Downlink numbering of an E-RAB with 12-bit SNs", "ns", BARE_RELAY, NetRatioAtMost(1.3),
        kernel::lte;
    uplink: "The uplink gate", "ns", BARE_RELAY, NetRatioAtMost(1.3),
        |bench| kernel::path(bench, Uplink, V4, SMALL);
    uplink_1400: "The uplink gate, 1400 bytes", "ns", BARE_RELAY, NetRatioAtMost(1.3),
        |bench| kernel::path(bench, Uplink, V4, LARGE);
    forward: "Forwarding at the source", "ns", BARE_RELAY, NetRatioAtMost(1.3),
        |bench| kernel::path(bench, Forward, V4, SMALL);
    forward_1400: "Forwarding at the source, 1400 bytes", "ns", BARE_RELAY, NetRatioAtMost(1.3),
        |bench| kernel::path(bench, Forward, V4, LARGE);
    forwarded: "Forwarded SDUs at the target", "ns", BARE_RELAY, Target::None,
        |bench| kernel::path(bench, Forwarded, V4, SMALL);
    relay: "The middle of indirect forwarding", "ns", BARE_RELAY, Target::None,
        |bench| kernel::path(bench, Relay, V4, SMALL);

    ipv6_downlink: "Downlink numbering over IPv6", "ns", BARE_RELAY, RatioAtMost(2.0),
        |bench| kernel::path(bench, Downlink, V6, SMALL);
    ipv6_downlink_1400: "Downlink numbering over IPv6, 1400 bytes", "ns", BARE_RELAY, RatioAtMost(2.0),
        |bench| kernel::path(bench, Downlink, V6, LARGE);
    ipv6_uplink: "The uplink gate over IPv6", "ns", BARE_RELAY, RatioAtMost(2.0),
        |bench| kernel::path(bench, Uplink, V6, SMALL);
    ipv6_uplink_1400: "The uplink gate over IPv6, 1400 bytes", "ns", BARE_RELAY, RatioAtMost(2.0),
        |bench| kernel::path(bench, Uplink, V6, LARGE);
    ipv6_forward: "Forwarding over IPv6", "ns", BARE_RELAY, RatioAtMost(2.0),
        |bench| kernel::path(bench, Forward, V6, SMALL);
    ipv6_forward_1400: "Forwarding over IPv6, 1400 bytes", "ns", BARE_RELAY, RatioAtMost(2.0),
        |bench| kernel::path(bench, Forward, V6, LARGE);
    ipv6_flat: "Downlink over IPv6 at 1400 bytes", "ns", "Baton at 128 bytes", RatioAtMost(1.1),
        kernel::flatness;

    foreign: "Traffic that is not Baton's", "ns", "empty program", RatioAtMost(1.3),
        kernel::foreign;
    trace_off: "Downlink with the trace and the log off", "ns", "Baton without them", NetRatioAtMost(1.05),
        kernel::trace_off;
    hold: "Putting a packet in the pool", "ns", BARE_COPY, RatioAtMost(4.0),
        |bench| kernel::hold(bench, SMALL);
    hold_1400: "Putting a packet in the pool, 1400 bytes", "ns", BARE_COPY, RatioAtMost(4.0),
        |bench| kernel::hold(bench, LARGE);
    f1u: "F1-U downlink with retention", "ns", "bare relay + copy", RatioAtMost(1.3),
        |bench| kernel::f1u(bench, SMALL);
    f1u_1400: "F1-U downlink with retention, 1400 bytes", "ns", "bare relay + copy", RatioAtMost(1.3),
        |bench| kernel::f1u(bench, LARGE);
    two_cores: "Downlink on two cores at once, a bearer each", "ns", "Baton on one core", Target::None,
        kernel::two_cores;

    veth: "CPU time of downlink through veth", "ns", "socket relay", RatioAtMost(1.0 / 3.0),
        veth::cpu_time;
    nea2_1400: "All CPU time of F1-U downlink with NEA2, 1400 bytes", "ns", PDCP_RELAY, RatioAtMost(0.4),
        |bench| ciphering::cpu_time(bench, NEA2);
    nia2_1400: "The same with NIA2 as well", "ns", PDCP_RELAY, RatioAtMost(1.0),
        |bench| ciphering::cpu_time(bench, Load { algorithms: Algorithms { nea: 2, nia2: true }, ..NEA2 });
    nea1_1400: "The same with NEA1", "ns", PDCP_RELAY, Target::None,
        |bench| ciphering::cpu_time(bench, Load { algorithms: Algorithms { nea: 1, nia2: false }, ..NEA2 });
    nea3_1400: "The same with NEA3", "ns", PDCP_RELAY, Target::None,
        |bench| ciphering::cpu_time(bench, Load { algorithms: Algorithms { nea: 3, nia2: false }, ..NEA2 });
    nea2_uplink: "NEA2 on the uplink, 1400 bytes", "ns", PDCP_RELAY, InKernelAtMost(0.5),
        |bench| ciphering::cpu_time(bench, Load { way: Uplink, ..NEA2 });
    nea2_128: "NEA2 on the downlink, 128 bytes", "ns", PDCP_RELAY, InKernelAtMost(0.5),
        |bench| ciphering::cpu_time(bench, Load { size: SMALL, ..NEA2 });
    nea2_spread: "NEA2 on the downlink of 1,000 bearers, 1400 bytes", "ns", PDCP_RELAY, InKernelAtMost(0.5),
        |bench| ciphering::cpu_time(bench, Load { bearers: 1000, ..NEA2 });

    // Its nodes must not run during the rows above, and have to settle before `scale_idle`.
    scale_downlink: "Downlink on 100,000 bearers in random order", "ns", BARE_RELAY, RatioAtMost(1.5),
        scale::downlink;

    release: "Releasing a hold of 8,000", "kpps", "bare sendmmsg", RatioAtLeast(0.7),
        release::rate;
    drain: "Draining that hold while packets go on coming", "ms", "", AtMost(release::LOAD_MS),
        release::drain;
    latency_marker: "End Marker to first packet, 99th percentile", "µs", "bare wake-up", RatioAtMost(3.0),
        |bench| release::latency(bench, Trigger::EndMarker);
    latency_status: "Status to first packet, 99th percentile", "µs", "bare wake-up", RatioAtMost(3.0),
        |bench| release::latency(bench, Trigger::Status);

    scale_memory: "Kernel memory of an idle bearer", "bytes", "", AtMost(1024.0),
        scale::kernel_memory;
    scale_heap: "The controller's memory for an idle bearer", "bytes", "", Target::None,
        scale::controller_memory;
    scale_idle: "The controller's CPU time when idle", "µs/s", "", AtMost(0.0),
        scale::idle;
    scale_handovers: "Handovers through the API, at 100,000 bearers", "a second", "Baton at 10,000",
        RatioAtLeast(0.8), scale::handovers;

    busy_status: "A status while another UE's hold drains, 99th percentile", "µs", "an idle node", RatioAtMost(3.0),
        |bench| control::while_draining(bench, Call::Status);
    busy_freeze: "A freeze while another UE's hold drains, 99th percentile", "µs", "an idle node", RatioAtMost(3.0),
        |bench| control::while_draining(bench, Call::Freeze);
    handover_cpu: "Both controllers' CPU time for a handover through the API", "µs", "another release", RatioAtMost(0.5),
        control::handover_cpu;
    e1_setup: "An E1 Bearer Context Setup, at 100,000 bearers", "µs", "Baton at 10,000", RatioAtMost(1.2),
        control::e1_setup;
}
