//! The pinned maps outlive the release that made them, so what they hold must keep its meaning.

use std::fmt::Debug;
use std::mem::offset_of;
use std::path::Path;
use std::{fs, iter};

use baton_ebpf::maps::FORMAT;
use baton_ebpf::maps::bearer::{Bearer, ReceivedKey, Retained};
use baton_ebpf::maps::counters::{Consumed, Counters, Drop, Way};
use baton_ebpf::maps::gate::Gate;
use baton_ebpf::maps::lane::{self, Key, Lane};
use baton_ebpf::maps::ledger::{Ledger, OwnCounters};
use baton_ebpf::maps::notice::Notice;
use baton_ebpf::maps::path::{self, Reach, Route};
use baton_ebpf::maps::pool::{Block, FragmentKey, FragmentOwner, Label, Slot, Stage};
use baton_ebpf::maps::rule::{Action, Form, Options, Rule};
use baton_ebpf::maps::settings::{Settings, address_indexes};
use baton_ebpf::maps::window::Window;
use baton_ebpf::pipeline::cpu_state::CpuState as Work;
use baton_ebpf::wire::ip::Address;
use strum::IntoEnumIterator;

/// A line for each struct: its size, and the offsets of the fields.
macro_rules! layouts {
    ($($kind:ty { $($field:ident)* })*) => {
        [$(
            iter::once(format!("{}: {} bytes", stringify!($kind), size_of::<$kind>()))
                $(.chain([format!("{} at {}", stringify!($field), offset_of!($kind, $field))]))*
                .collect::<Vec<_>>()
                .join(", ")
        ),*]
    };
}

/// A line for each value of an enum.
macro_rules! values {
    ($kind:ident, $all:expr) => {
        $all.into_iter().map(|one: $kind| constant(stringify!($kind), (one, one as u64)))
    };
}

fn constant(name: &str, value: impl Debug) -> String {
    format!("{name}: {value:?}")
}

fn description() -> Vec<String> {
    let mut lines = Vec::from(layouts! {
        Settings { format lanes blocks lane_limit pass_unknown filter_peers slow_echo trace log }
        Lane { key gate mark seen rule }
        Gate {}
        Rule {
            flows bearer teid skip_from path options with_sn without_sn reason way form sn_bits qfi
            dl_sn_bits
        }
        Bearer { downlink uplink nru retained copies retain_limit }
        Retained { head tail length acknowledged }
        ReceivedKey { bearer word }
        path::Path { reach route peer local }
        Route { link source destination ifindex mtu address_sum port link_length ipv6 spread }
        Block { labels data }
        Label { time key next owner ifindex number length flow traffic_class stage }
        Label { cover pdu_length count }
        Window { flags reports most_retained }
        Notice { time link }
        FragmentKey { source destination id }
        FragmentOwner { seen ours }
        Ledger { instance journal retaining tallies work }
        Work { cpu counters hold_cursor retain_cursor no_rule }
        OwnCounters { counters }
        Counters { received sent held evicted not_copied consumed drops }
    });
    lines.extend(values!(Stage, (0..=u8::MAX).filter_map(Stage::from_repr)));
    lines.extend(values!(Way, Way::iter()));
    lines.extend(values!(Consumed, Consumed::iter()));
    lines.extend(values!(Drop, Drop::iter()));
    use Action::{KeepSn, Number, Order, Pass, Wait};
    use {Form::*, Reach::*};
    lines.extend(values!(Action, [Action::Drop, Wait, Number, KeepSn, Pass, Order]));
    lines.extend(values!(Form, [Sdu, Downlink, Uplink, F1u, Verbatim, Echo]));
    lines.extend(values!(Reach, [Unresolved, Controller, Redirect, Local]));
    lines.extend(Options::all().iter_names().map(|(name, bit)| constant(name, bit.bits())));

    // A later release has to look where an earlier one has put things.
    let keys = [Key::tunnel(0x101), Key::flow(0x101, 9), Key::copies(0x101)];
    lines.extend([
        constant("keys and places", keys.map(|key| (key.0, key.index(3, 4096)))),
        constant("fixed lanes", [lane::HOST, lane::FRAGMENTS, lane::FIRST]),
        constant("address", address_indexes(Address([1, 2])).next()),
        constant("slot", (Slot::new(2, 3).link(), Slot::new(2, 3).bits(5000))),
    ]);
    lines
}

/// A new line, such as one for a counter in a spare place, needs no new format.
#[test]
fn the_pinned_layouts_are_those_of_their_format() {
    let name = format!("maps-{FORMAT}.txt");
    let (today, lines) = (Path::new(env!("CARGO_TARGET_TMPDIR")).join(&name), description());
    fs::write(&today, lines.join("\n") + "\n").unwrap();

    let released = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests").join(name);
    let released = fs::read_to_string(released).unwrap_or_else(|error| {
        panic!("format {FORMAT} has no description ({error}): check in {}", today.display())
    });
    for line in released.lines() {
        assert!(
            lines.iter().any(|own| own == line),
            "no longer true, so raise FORMAT and migrate:\n{line}\nToday's are in {}",
            today.display()
        );
    }
}
