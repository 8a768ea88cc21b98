//! The report as text, and the wording that the page shares with it.

use std::fmt::{self, Display, Formatter};

use baton_signalling::Count;

use super::report::{Finding, Handover, Ids, Outcome, Report, Tunnel, counted};

const NOT_OBSERVED: &str = "not observed";

impl Display for Report {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let preface = self.preface();
        preface.iter().try_for_each(|line| writeln!(f, "{line}"))?;
        if !preface.is_empty() {
            writeln!(f)?;
        }
        for handover in &self.handovers {
            writeln!(f, "{handover}")?;
        }
        writeln!(f, "{}", self.headline())?;
        for fault in &self.faults {
            let place = fault.handover.map(|number| format!("handover {number}: "));
            writeln!(f, "  FAULT {}{}", place.unwrap_or_default(), fault.finding.sentence())?;
        }
        Ok(())
    }
}

impl Display for Handover {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        writeln!(f, "Handover {}: {}, {}", self.number, self.title(), self.outcome)?;
        for (name, value) in self.facts() {
            writeln!(f, "  {name:<14}{value}")?;
        }
        let steps = self.steps.iter().map(|step| {
            [
                format!("frame {}", step.frame),
                format!("{:.6} s", step.time),
                format!("+{:.3} ms", (step.time - self.steps[0].time) * 1e3),
                format!("{} > {}", step.from, step.to),
                step.message.into(),
            ]
        });
        table(f, "Steps", steps.collect())?;
        table(f, "COUNTs", self.count_rows())?;
        table(f, "Tunnels", self.tunnels.iter().map(Tunnel::row).collect())?;
        let checks =
            self.checks.iter().map(|c| [c.verdict.to_string(), c.check.to_string(), c.sentence()]);
        table(f, "Checks", checks.collect())
    }
}

fn table<const N: usize>(
    f: &mut Formatter<'_>,
    title: &str,
    rows: Vec<[String; N]>,
) -> fmt::Result {
    if rows.is_empty() {
        return Ok(());
    }
    writeln!(f, "  {title}")?;
    let width = |column: usize| rows.iter().map(|row| row[column].len()).max().unwrap_or(0);
    let widths: [usize; N] = std::array::from_fn(width);
    for row in &rows {
        let cells = row.iter().zip(widths).map(|(cell, width)| format!("{cell:<width$}  "));
        writeln!(f, "    {}", cells.collect::<String>().trim_end())?;
    }
    Ok(())
}

impl Report {
    /// The notices, and with several files, which frames are whose.
    pub(super) fn preface(&self) -> Vec<String> {
        let files =
            self.files.iter().filter(|file| self.files.len() > 1 && file.frames > 0).map(|file| {
                let (first, last) = (file.first_frame, file.first_frame + file.frames - 1);
                format!("Frames {first} to {last} are those of {}", file.name)
            });
        self.notices.iter().map(|notice| format!("Note: {notice}")).chain(files).collect()
    }

    pub(super) fn headline(&self) -> String {
        let (handovers, faults) = (self.handovers.len(), self.faults.len());
        let frames = counted(self.frames as usize, "frame");
        let counts = format!(
            "{} and {} in {frames}",
            counted(handovers, "handover"),
            counted(faults, "fault")
        );
        let is_unknown = |handover: &&Handover| {
            handover.lost_packets.is_none() && handover.outcome == Outcome::Completed
        };
        match self.handovers.iter().filter(is_unknown).count() {
            _ if handovers + faults == 0 => format!("No handover in {frames}: nothing was checked"),
            0 => counts,
            _ if handovers == 1 => {
                format!("{counts}; the capture cannot tell whether it lost packets")
            }
            unknown => {
                format!("{counts}; for {unknown} the capture cannot tell whether packets were lost")
            }
        }
    }
}

/// As `mme=1 enb=0`.
impl Display for Ids {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.pad(&Vec::from_iter(self.0.iter().map(|(key, id)| format!("{key}={id}"))).join(" "))
    }
}

impl Handover {
    pub(super) fn title(&self) -> String {
        let node = |node: Option<_>| {
            node.map_or("an unseen node".into(), |n: std::net::IpAddr| n.to_string())
        };
        match self.source.or(self.target) {
            Some(_) => {
                format!("{} from {} to {}", self.protocol, node(self.source), node(self.target))
            }
            None => format!("{}, saved without addresses", self.protocol),
        }
    }

    pub(super) fn facts(&self) -> [(&'static str, String); 4] {
        let ids = [&self.ue_ids, &self.target_ue_ids].map(|ids| ids.to_string());
        let ids = match ids {
            [source, target] if source.is_empty() || target.is_empty() => source + &target,
            [source, target] => format!("{source}, then {target}"),
        };
        let forwarded = self.forwarded_packets.map(|packets| counted(packets, "packet"));
        let interruption = self.interruption.as_ref().map(|gap| {
            let [from, to] = gap.frames;
            format!("{:.3} ms on the {} (frames {from} to {to})", gap.ms, gap.measured_on)
        });
        [
            ("UE ids", ids),
            ("Forwarded", forwarded.unwrap_or(NOT_OBSERVED.into())),
            ("Lost", self.lost_packets.map_or(NOT_OBSERVED.into(), |lost| counted(lost, "packet"))),
            ("Interruption", interruption.unwrap_or(NOT_OBSERVED.into())),
        ]
    }

    pub(super) fn count_rows(&self) -> Vec<[String; 4]> {
        let kind = if self.is_lte { "E-RAB" } else { "DRB" };
        let cell =
            |name, count: Option<Count>| count.map(|c| format!("{name} {c}")).unwrap_or_default();
        let rows = self.bearers.iter().map(|bearer| {
            let name = format!("{kind} {}", bearer.id);
            [name, cell("DL", bearer.dl), cell("UL", bearer.ul), cell("first DL", bearer.first_dl)]
        });
        rows.collect()
    }
}

impl Tunnel {
    pub(super) fn row(&self) -> [String; 4] {
        let mut traffic = Vec::new();
        if let Some((first, last)) = self.first_frame.zip(self.last_frame) {
            traffic.push(match self.packets {
                1 => format!("1 packet in frame {first}"),
                packets => format!("{packets} packets in frames {first} to {last}"),
            });
        }
        if (1..self.packets).contains(&self.packets_with_sn) {
            traffic.push(format!("{} with SN", self.packets_with_sn));
        }
        traffic.extend(self.end_marker_frame.map(|frame| format!("End Marker in frame {frame}")));
        let resumes = self.resumes.filter(|_| self.packets == 0);
        traffic.extend(resumes.map(|frame| format!("silent until frame {frame}")));
        if self.error_indications > 0 {
            traffic.push(counted(self.error_indications, "Error Indication"));
        }
        [
            format!("{} {}", self.direction, self.path),
            self.carries.clone().unwrap_or_default(),
            format!("{} TEID {:#x}", self.address, self.teid),
            if traffic.is_empty() { "no traffic observed".into() } else { traffic.join(", ") },
        ]
    }
}

impl Finding {
    /// The detail, with its frames and its clause.
    pub(super) fn sentence(&self) -> String {
        let frames: Vec<_> = self.frames.iter().map(u64::to_string).collect();
        let frames = match &frames[..] {
            [] => None,
            [frame] => Some(format!("frame {frame}")),
            frames => Some(format!("frames {}", frames.join(", "))),
        };
        let sources: Vec<_> = frames.as_deref().into_iter().chain(self.clause).collect();
        if sources.is_empty() {
            self.detail.to_string()
        } else {
            format!("{} [{}]", self.detail, sources.join("; "))
        }
    }
}
