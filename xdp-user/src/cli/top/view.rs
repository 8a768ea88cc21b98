//! Draws `baton top`.

use std::cmp::Reverse;

use ratatui::Frame;
use ratatui::layout::{Constraint, Layout, Rect};
use ratatui::style::{Style, Stylize};
use ratatui::text::{Line, Span};
use ratatui::widgets::{Block, Paragraph, Row, Table};

use super::screen::{MAX_UES, Screen};
use crate::cli::output::{clock, list, plain};
use crate::cli::status;
use crate::model::{BearerView, Counters, Traffic, keyword};

/// The lines that a table needs beside its rows: two borders and the heading.
const FRAME_LINES: u16 = 3;

pub(super) fn draw(frame: &mut Frame, screen: &mut Screen) {
    let header = header(screen);
    let [top, middle, bearers, recent] = frame.area().layout(&Layout::vertical([
        Constraint::Length(header.len() as u16),
        Constraint::Length(FRAME_LINES + 4),
        Constraint::Fill(1),
        Constraint::Length(FRAME_LINES + 4),
    ]));
    let [rates, drops] = middle.layout(&Layout::horizontal([Constraint::Fill(1); 2]));
    frame.render_widget(Paragraph::new(header), top);
    frame.render_widget(rate_table(screen), rates);
    frame.render_widget(drop_table(screen), drops);
    draw_bearers(frame, screen, bearers);
    frame.render_widget(recent_table(screen), recent);
}

fn header(screen: &Screen) -> Vec<Line<'static>> {
    let status = &screen.now.status;
    let interfaces = status.interfaces.iter().map(|i| format!("{} ({})", i.name, keyword(&i.mode)));
    let mut lines = vec![
        Line::from(status::summary(status)).bold(),
        Line::from(format!("{}   q quits, arrows scroll", plain(&list(interfaces)))),
    ];
    let links = status.links.iter().map(|link| {
        let (kind, state) = (keyword(&link.kind), if link.up { "up" } else { "down" });
        let text = Span::from(plain(&format!("{kind} {} {state}   ", link.peer)));
        if link.up { text } else { text.red() }
    });
    lines.extend((!status.links.is_empty()).then(|| Line::from_iter(links)));
    let problems = screen.refresh_error.iter().chain(&status.warnings).take(3);
    lines.extend(problems.map(|problem| Line::from(plain(problem)).red()));
    lines
}

/// How much a counter has grown in a second.
fn rate(screen: &Screen, counter: impl Fn(&Counters) -> u64) -> f64 {
    screen.before.as_ref().map_or(0.0, |before| {
        let [now, then] = [&screen.now, before].map(|sample| counter(&sample.status.counters));
        now.saturating_sub(then) as f64 / (screen.now.taken - before.taken).as_secs_f64()
    })
}

fn rate_table(screen: &Screen) -> Table<'static> {
    let rows = screen.now.status.counters.paths().map(|(path, ..)| {
        let of = |part: fn(Traffic, Traffic) -> u64| {
            rate(screen, |counters| {
                let found = counters.paths().find(|(name, ..)| *name == path);
                found.map_or(0, |(_, kernel, released)| part(kernel, released))
            })
        };
        let cells = [
            path.to_owned(),
            format!("{:.0}", of(|kernel, _| kernel.packets)),
            format!("{:.0}", of(|_, released| released.packets)),
            format!("{:.1}", of(|kernel, released| kernel.bytes + released.bytes) * 8e-6),
        ];
        (cells, Style::new())
    });
    table("Packets a second", ["PATH", "KERNEL", "POOL", "MBIT/S"], rows.collect())
}

fn drop_table(screen: &Screen) -> Table<'static> {
    let seen = screen.now.status.counters.drops.iter().filter(|(_, total)| **total > 0);
    let mut drops: Vec<_> = seen
        .map(|(reason, &total)| {
            let rate = rate(screen, |counters| counters.drops.get(reason).copied().unwrap_or(0));
            (rate.ceil() as u64, total, reason)
        })
        .collect();
    drops.sort_by_key(|&drop| Reverse(drop));
    let rows = drops.into_iter().map(|(rate, total, reason)| {
        let style = if rate > 0 { Style::new().red() } else { Style::new() };
        ([reason.clone(), rate.to_string(), total.to_string()], style)
    });
    table("Drops", ["REASON", "/S", "TOTAL"], rows.collect())
}

fn draw_bearers(frame: &mut Frame, screen: &mut Screen, area: Rect) {
    let Some(ues) = &screen.now.ues else {
        let text = format!("Over {MAX_UES} UEs are not listed; use `baton ue show UE`.");
        return frame.render_widget(Paragraph::new(text).block(Block::bordered()), area);
    };
    let waits = |bearer: &BearerView| bearer.dl_gate != "open" || bearer.ul_gate != "open";
    let mut bearers: Vec<_> =
        ues.iter().flat_map(|ue| ue.bearers.iter().map(move |b| (ue, b))).collect();
    bearers.sort_by_key(|(ue, b)| Reverse((b.held, waits(b), !ue.handovers.is_empty())));

    let room = usize::from(area.height.saturating_sub(FRAME_LINES));
    screen.scroll = screen.scroll.min(bearers.len().saturating_sub(room));
    let rows = bearers.iter().skip(screen.scroll).take(room).map(|(ue, bearer)| {
        let cells = [
            ue.ue.chars().take(24).collect(),
            bearer.id.to_string(),
            ue.state.clone(),
            bearer.dl.count.to_string(),
            bearer.dl_gate.clone(),
            bearer.ul.count.to_string(),
            bearer.ul_gate.clone(),
            bearer.held.to_string(),
        ];
        (cells, if waits(bearer) { Style::new().yellow() } else { Style::new() })
    });
    let heading = ["UE", "ID", "STATE", "DL COUNT", "DL GATE", "UL COUNT", "UL GATE", "HELD"];
    frame.render_widget(table("Bearers, waiting ones first", heading, rows.collect()), area);
}

fn recent_table(screen: &Screen) -> Table<'static> {
    let rows = screen.now.recent_handovers.iter().map(|handover| {
        let cells = [
            clock(handover.time_ns),
            handover.ue.chars().take(24).collect(),
            keyword(&handover.role),
            handover.outcome.clone(),
            handover.interruption_us.map_or("-".into(), |us| format!("{:.1} ms", us as f64 / 1e3)),
        ];
        (cells, Style::new())
    });
    table("Recent handovers", ["UTC", "UE", "ROLE", "OUTCOME", "INTERRUPTION"], rows.collect())
}

/// A framed table, each of whose columns is as wide as its widest cell.
fn table<const N: usize>(
    title: &str,
    heading: [&'static str; N],
    rows: Vec<([String; N], Style)>,
) -> Table<'static> {
    let mut widths = heading.map(str::len);
    let rows = rows.into_iter().map(|(cells, style)| {
        let cells = cells.map(|cell| Line::from(plain(&cell)));
        for (width, cell) in widths.iter_mut().zip(&cells) {
            *width = cell.width().max(*width);
        }
        Row::new(cells).style(style)
    });
    let rows: Vec<_> = rows.collect();
    Table::new(rows, widths.map(|width| Constraint::Max(width as u16 + 1)))
        .header(Row::new(heading).bold())
        .block(Block::bordered().title(format!(" {title} ")))
}
