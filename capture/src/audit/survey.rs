//! The first reading of the files: their signalling, and what else they hold.

use std::collections::BTreeMap;
use std::io::{Read, Seek};
use std::time::Duration;

use baton_ebpf::wire::gtpu;

use super::calls::{Clocks, Log};
use super::time::Window;
use super::{Failure, Input, Options, traffic};
use crate::{At, Capture, Contents, Error};

/// What one file holds.
pub(super) struct File {
    pub name: String,
    pub frames: u64,
    /// The frames of the files before it.
    pub frames_before: u64,
    /// Its earliest and its latest time stamp.
    pub span: (Duration, Duration),
    /// The most by which its time stamps go backwards.
    pub disorder: Duration,
    pub contents: Contents,
    /// What could not be read.
    pub warnings: Vec<String>,
    /// By port, the UDP payloads that look like GTP-U though the port is not known for it.
    pub other_ports: BTreeMap<u16, u64>,
    pub has_signalling: bool,
}

impl<R: Read + Seek> Input<R> {
    /// Starts to read the file with this index from its beginning.
    pub(super) fn open(&mut self, index: usize) -> Result<Capture<'_>, Failure> {
        let opened =
            self.file.rewind().map_err(Error::from).and_then(|()| Capture::open(&mut self.file));
        opened.map_err(|error| Failure::File { index, error })
    }
}

pub(super) fn read<R: Read + Seek>(
    inputs: &mut [Input<R>],
    options: &Options,
) -> Result<(Vec<File>, Log), Failure> {
    let (mut files, mut log) = (Vec::<File>::new(), Log::default());
    for (index, input) in inputs.iter_mut().enumerate() {
        let name = input.name.clone();
        let frames_before = files.last().map_or(0, |last| last.frames_before + last.frames);
        let (mut capture, mut ports, mut has_signalling) =
            (input.open(index)?, BTreeMap::new(), false);
        while let Some(event) = capture.next_event(&mut |datagram| {
            let header = traffic::header(datagram.bytes);
            if let Some(port) = datagram
                .port
                .filter(|_| header.is_some_and(|h| usize::from(h.end) >= datagram.bytes.len()))
            {
                *ports.entry(port).or_default() += 1;
            }
        }) {
            has_signalling = true;
            log.add(event, index, frames_before);
        }
        let known = ports
            .extract_if(.., |port, _| *port == gtpu::PORT || options.gtpu_ports.contains(port));
        let (mut contents, gtpu) =
            (capture.contents().clone(), known.map(|(_, frames)| frames).sum::<u64>());
        if gtpu > 0 {
            *contents.read.entry("GTP-U").or_default() += gtpu;
            contents.read.entry("UDP").and_modify(|frames| *frames -= gtpu.min(*frames));
            contents.read.retain(|_, frames| *frames > 0);
        }
        files.push(File {
            name,
            frames: capture.frames(),
            frames_before,
            span: capture.span(),
            disorder: capture.disorder(),
            contents,
            warnings: capture.warnings(),
            other_ports: ports,
            has_signalling,
        });
    }
    Ok((files, log))
}

impl File {
    pub(super) fn has_gtpu(&self) -> bool {
        self.contents.read.contains_key("GTP-U") || !self.other_ports.is_empty()
    }
}

/// When each point of capture was being captured, on the common clock.
pub(super) struct Sights {
    /// Of all files.
    pub whole: (Duration, Duration),
    /// Of those with both signalling and GTP-U. Files that follow each other count as one.
    points: Vec<(Duration, Duration)>,
}

impl Sights {
    pub(super) fn new(files: &[File], clocks: &Clocks) -> Self {
        let span = |(index, file): (usize, &File)| {
            // Where a file has several clocks, its last frames are those of the latest.
            let offset = *clocks.of_file(index).start();
            let (start, end) = (offset.applied_to(file.span.0), offset.applied_to(file.span.1));
            (clocks.of_file(index).end().applied_to(file.span.0).min(end).max(start), end)
        };
        let filled = || files.iter().enumerate().filter(|(_, file)| file.frames > 0);
        let whole =
            filled().map(span).reduce(|a, b| (a.0.min(b.0), a.1.max(b.1))).unwrap_or_default();
        let mut spans = Vec::from_iter(
            filled().filter(|(_, file)| file.has_signalling && file.has_gtpu()).map(span),
        );
        spans.sort_unstable();
        let mut points = Vec::<(Duration, Duration)>::new();
        for span in spans {
            match points.iter_mut().filter(|point| point.1 <= span.0).max_by_key(|point| point.1) {
                Some(point) => point.1 = span.1,
                None => points.push(span),
            }
        }
        Self { whole, points }
    }

    /// The time in which all the points were captured that show a part of `during`.
    pub(super) fn common(&self, during: Window) -> Window {
        let points = self
            .points
            .iter()
            .filter(|point| point.0 <= during.to.time && point.1 >= during.from.time);
        let (from, to) =
            points.copied().reduce(|a, b| (a.0.max(b.0), a.1.min(b.1))).unwrap_or(self.whole);
        Window { from: At { time: from, frame: 0 }, to: At { time: to, frame: u64::MAX } }
    }
}
