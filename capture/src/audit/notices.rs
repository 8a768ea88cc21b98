//! What a reader must know before trusting a report: what was not read, and what is not there.

use std::collections::BTreeMap;

use super::calls::{Calls, Clocks, MAX_SKEW, Setting};
use super::inventory::File;
use super::legs::Margin;
use super::replay::Replay;
use super::report::counted;
use super::time::Offset;
use crate::scan::PART_SHIFT;

const WHAT_TO_CAPTURE: &str = "Capture SCTP and UDP port 2152 at both base stations or at the core, \
    from before the handover until after it, as with: tcpdump -i any -w FILE 'sctp or udp port 2152'";

const ONE_CLOCK: &str = "Capture the signalling on the same host, or if one clock stamped all files, join them with mergecap";

/// The frames of all files by what they hold.
pub(super) fn contents(files: &[File]) -> BTreeMap<&'static str, u64> {
    let mut all = BTreeMap::new();
    for (kind, frames) in files.iter().flat_map(|file| &file.contents.read) {
        *all.entry(*kind).or_default() += frames;
    }
    all
}

/// What could not be read. With several files, each sentence names its own.
pub(super) fn unread(files: &[File]) -> Vec<String> {
    let of_file = |file: &File| {
        let name = if files.len() > 1 { format!("{}: ", file.name) } else { String::new() };
        let empty = (file.frames == 0).then(|| "the capture has no frames".to_owned());
        Vec::from_iter(empty.iter().chain(&file.warnings).map(|warning| format!("{name}{warning}")))
    };
    files.iter().flat_map(of_file).collect()
}

/// The clocks that could not be set for sure. `untied` are two files that nothing compares.
pub(super) fn clocks(
    files: &[File],
    clocks: &Clocks,
    untied: Option<(usize, usize)>,
) -> Vec<String> {
    let settings = clocks.settings.iter().filter_map(|(&index, setting)| {
        let how = match setting {
            Setting::Shared(_) => return None,
            Setting::Common => "it is taken to be on the clock of the nodes' other files".into(),
            Setting::Earliest(offset) => format!("its times were moved by {:+.3} s, to the earliest that its End Markers and forwarding allow. Loss at the source may be missed, and its packets are not timed against other files'", offset.seconds()),
            Setting::Unknown => "nothing sets its clock, and what depends on its times is not judged".into(),
        };
        Some(format!("{} has no message of a handover, so {how}. {ONE_CLOCK}", files[index].name))
    });
    let mut notices = Vec::from_iter(settings);
    notices.extend(untied.map(|(one, other)| {
        let (one, other, skew) = (&files[one].name, &files[other].name, MAX_SKEW.as_secs());
        format!("Nothing compares the clocks of {one} and {other}, so they are taken as they are. If they differ, a handover may be split and its faults missed. Capture whole handovers at each node, with clocks less than {skew} s apart")
    }));
    notices.extend(clocks.undecided.map(|lag| {
        let seconds = lag.as_secs_f64();
        format!("Two nodes' clocks differ by {seconds:.3} s, and nothing shows whose is the later, so the interruption is not given, and what is said of the GTP-U may be wrong. Give their files unmerged")
    }));
    notices
}

/// What the files lack for a handover to be found or judged.
pub(super) fn missing(files: &[File], calls: &Calls<'_>, replay: &Replay<'_>) -> Vec<String> {
    let mut kinds = Vec::from_iter(contents(files));
    kinds.sort_by_key(|&(_, frames)| std::cmp::Reverse(frames));
    let kinds = Vec::from_iter(kinds.iter().map(|(kind, frames)| format!("{frames} {kind}")));
    let mut notices = Vec::new();
    if calls.handovers.is_empty() {
        notices.push(format!(
            "No handover was found, so none was checked. The frames are: {}",
            kinds.join(", ")
        ));
        notices.push(match files.iter().any(|file| file.has_signalling) {
            true => "The signalling has no X2AP, S1AP, XnAP, NGAP or E1AP message that begins a handover".into(),
            false => "There is no signalling, and GTP-U alone does not show a handover".into(),
        });
        notices.push(WHAT_TO_CAPTURE.into());
    } else if !files.iter().any(File::has_gtpu) {
        notices.push(
            "There is no GTP-U, so only the signalling was checked. Capture UDP port 2152 too"
                .into(),
        );
    }
    let mut silent = replay.judged.iter().filter(|handover| handover.never_resumes);
    notices.extend(silent.next().map(|first| {
        let others = match silent.count() {
            0 => String::new(),
            more => format!(" and {more} more"),
        };
        format!("A steady downlink stops with handover {}{others} and never resumes, while the uplink goes on. Capture the UPF's or gateway's other side too, to see whether it was still being sent", first.number)
    }));
    if replay.traffic.has_truncated {
        notices.push("The snap length has cut GTP-U packets, so more may be lost than is said. Capture whole packets, as with tcpdump -s 0".into());
    }
    let backhauled = files.iter().map(|file| file.backhauled).sum::<u64>();
    if backhauled > 0 {
        let frames = counted(backhauled as usize, "frame");
        notices.push(format!("SCTP or GTP-U inside GTP-U, as on a mobile backhaul, was taken for user data ({frames}). To check it, capture inside that tunnel"));
    }
    let mut ports = BTreeMap::<_, u64>::new();
    for (port, frames) in files.iter().flat_map(|file| &file.other_ports) {
        *ports.entry(*port).or_default() += frames;
    }
    let unknown = ports.into_iter().filter(|&(port, _)| !replay.knows_port(port));
    if let Some((port, frames)) = unknown.max_by_key(|&(_, frames)| frames) {
        let frames = counted(frames as usize, "frame");
        notices.push(format!("What looks like GTP-U on UDP port {port} was left out ({frames}). To read it, give --gtpu-port {port}"));
    }
    notices
}

/// What was done to the files to make one capture of them, and what was left out.
pub(super) fn remarks(
    files: &[File],
    clocks: &Clocks,
    calls: &Calls<'_>,
    replay: &Replay<'_>,
) -> Vec<String> {
    let views = clocks.views.iter().map(|(view, offset)| {
        let is_only = clocks.views.keys().filter(|other| other.file == view.file).count() == 1;
        let name = match (&files[view.file].name, view.interface >> PART_SHIFT) {
            (name, _) if is_only => name.clone(),
            (name, 0) => format!("interface {} of {name}", view.interface),
            (name, part) => format!("part {} of {name}", part + 1),
        };
        (name, *offset)
    });
    let stations =
        clocks.stations.iter().filter(|(_, offset)| Some(offset.size()) != clocks.undecided);
    let stations = stations.map(|(address, offset)| (address.to_string(), *offset));
    let moved = views.chain(stations).filter(|(_, offset)| *offset != Offset::ZERO);
    let mut remarks = Vec::from_iter(moved.map(|(name, offset)| {
        format!("the clocks differ: the times of {name} were moved by {:+.3} s", offset.seconds())
    }));
    remarks.extend(calls.other_errors.first().map(|first| {
        let errors = counted(calls.other_errors.len(), "Error Indication");
        format!(
            "the signalling has {errors} about no handover, the first in frame {}",
            first.at.frame
        )
    }));
    let (traffic, margin) = (&replay.traffic, replay.watch.margin);
    let of_traffic = [
        (
            traffic.has_copies.get(),
            "GTP-U packets that several links or a mirror port show were counted once".into(),
        ),
        (
            traffic.has_truncated,
            "truncated GTP-U packets were left out of loss, duplicates and reordering".into(),
        ),
        (
            margin < Margin::FULL,
            format!(
                "the traffic is dense, so only {} ms before a handover were checked, and twice that after it",
                margin.0.as_millis()
            ),
        ),
    ];
    remarks.extend(of_traffic.into_iter().filter_map(|(holds, remark)| holds.then_some(remark)));
    remarks
}
