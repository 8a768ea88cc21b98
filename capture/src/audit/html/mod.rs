//! The report as one page that needs no script and no other file.

mod chart;
mod ladder;

use maud::{DOCTYPE, Markup, PreEscaped, html};

use super::report::{Handover, Report, Tunnel, Verdict};

/// With more handovers than this, only those with a fault start unfolded.
const MAX_UNFOLDED: usize = 8;

impl Report {
    /// A page with a ladder diagram and plots for each handover. `name` is the capture's.
    pub fn html(&self, name: &str) -> String {
        let page = html! {
            (DOCTYPE)
            html lang="en" {
                head {
                    meta charset="utf-8";
                    meta name="viewport" content="width=device-width, initial-scale=1";
                    title { "Handovers in " (name) }
                    style { (PreEscaped(include_str!("style.css"))) }
                }
                body {
                    h1 { "Handovers in " (name) }
                    p.headline { (self.headline()) ". It spans " (format!("{:.3}", self.seconds)) " s." }
                    @for line in self.preface() { p.notice { (line) } }
                    @for fault in &self.faults {
                        p.notice.fault {
                            @if let Some(number) = fault.handover {
                                a href={ "#handover-" (number) } { "Handover " (number) } ": "
                            }
                            (fault.finding.sentence())
                        }
                    }
                    @for warning in self.warnings.iter().filter(|w| !self.notices.contains(w)) {
                        p.notice { (warning) }
                    }
                    @for handover in &self.handovers {
                        (section(handover, self.handovers.len() <= MAX_UNFOLDED))
                    }
                }
            }
        };
        page.into_string()
    }
}

fn section(handover: &Handover, unfolded: bool) -> Markup {
    let faulty = handover.checks.iter().any(|finding| finding.verdict == Verdict::Fault);
    html! {
        details id={ "handover-" (handover.number) } open[unfolded || faulty] {
            summary {
                h2 { "Handover " (handover.number) ": " (handover.title()) }
                span.badge { (handover.outcome) }
                @if faulty { (badge(Verdict::Fault)) }
            }
            dl { @for (name, value) in handover.facts() { div { dt { (name) } dd { (value) } } } }
            div.figures {
                figure { figcaption { "Steps" } (ladder::draw(handover)) }
                @for plot in &handover.plots { (chart::draw(plot)) }
                @if handover.plots.is_empty() {
                    figure {
                        figcaption { "Packets against time" }
                        p.empty { "Not observed: the capture has no user data of this UE." }
                    }
                }
            }
            h3 { "Checks" }
            table {
                @for finding in &handover.checks {
                    tr { td { (badge(finding.verdict)) } td { (finding.check) } td { (finding.sentence()) } }
                }
            }
            (table("COUNTs", handover.count_rows()))
            (table("Tunnels", handover.tunnels.iter().map(Tunnel::row).collect()))
        }
    }
}

fn badge(verdict: Verdict) -> Markup {
    html! { span.badge.pass[verdict == Verdict::Pass].fault[verdict == Verdict::Fault] { (verdict) } }
}

fn table(title: &str, rows: Vec<[String; 4]>) -> Markup {
    html! {
        @if !rows.is_empty() {
            h3 { (title) }
            table { @for row in &rows { tr { @for cell in row { td { (cell) } } } } }
        }
    }
}
