//! Rows in aligned columns, written as they come.

use std::io::{self, Write};

use unicode_width::UnicodeWidthStr;

use super::output::plain;

/// How many rows are measured before they are written. A column only ever grows.
const AHEAD: usize = 4096;
const GAP: usize = 2;

/// Rows under a heading, as text.
pub(super) fn table<const N: usize>(
    heading: [&str; N],
    rows: impl IntoIterator<Item = [String; N]>,
) -> String {
    let (rows, mut text) = ([heading.map(String::from)].into_iter().chain(rows), Vec::new());
    Columns::new(None).write(rows.map(Vec::from), &mut text).expect("memory takes any write");
    String::from_utf8_lossy(&text).into_owned()
}

/// The widths of a table.
pub(super) struct Columns {
    widths: Vec<usize>,
    /// The column that is cut so that a line is no wider than so much.
    limit: Option<(usize, usize)>,
}

impl Columns {
    pub(super) fn new(limit: Option<(usize, usize)>) -> Self {
        Self { widths: Vec::new(), limit }
    }

    /// Writes rows. An empty cell is shown as a dash.
    pub(super) fn write(
        mut self,
        rows: impl IntoIterator<Item = Vec<String>>,
        mut out: impl Write,
    ) -> io::Result<()> {
        let cell = |cell: &String| if cell.is_empty() { "-".into() } else { plain(cell) };
        let mut rows = rows.into_iter().map(|row| Vec::from_iter(row.iter().map(cell))).peekable();
        while rows.peek().is_some() {
            let next = Vec::from_iter(rows.by_ref().take(AHEAD));
            self.measure(&next);
            for row in next {
                let mut line = String::new();
                for (cell, &width) in row.into_iter().zip(&self.widths) {
                    let cell = cut(cell, width);
                    line.extend(
                        [&cell, &" ".repeat(width + GAP - cell.width())].map(String::as_str),
                    );
                }
                writeln!(out, "{}", line.trim_end())?;
            }
        }
        Ok(())
    }

    fn measure(&mut self, rows: &[Vec<String>]) {
        for row in rows {
            self.widths.resize(row.len().max(self.widths.len()), 0);
            self.widths.iter_mut().zip(row).for_each(|(own, cell)| *own = cell.width().max(*own));
        }
        if let Some((column, most)) = self.limit {
            let line = self.widths.iter().map(|width| width + GAP).sum::<usize>() - GAP;
            self.widths[column] =
                self.widths[column].saturating_sub(line.saturating_sub(most)).max(1);
        }
    }
}

/// The end of a text that is too wide, since that is where names differ.
fn cut(text: String, width: usize) -> String {
    if text.width() <= width {
        return text;
    }
    let mut tail = String::new();
    for character in text.chars().rev() {
        // A character may take two columns, and the ellipsis takes one.
        if tail.width() + 2 >= width {
            break;
        }
        tail.insert(0, character);
    }
    format!("…{tail}")
}
