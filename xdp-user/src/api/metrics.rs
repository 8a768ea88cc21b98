//! The controller's counters in the Prometheus text format. No label names a UE.

use std::collections::BTreeMap;

use axum::http::header::CONTENT_TYPE;
use axum::response::{IntoResponse, Response};
use prometheus::TextEncoder;
use prometheus::proto::{self, Metric, MetricFamily, MetricType};
use schemars::{Schema, SchemaGenerator};

use super::reply::Reply;
use crate::model::{Control, Counters, Error, Histogram, Result, Status, Traffic, keyword};

/// One scrape.
pub(super) struct Metrics(String);

impl Metrics {
    pub(super) fn of(control: &dyn Control) -> Result<Self> {
        let (status, histograms) = (control.status(), control.histograms());
        let mut families = Families::default();
        families.host(&status);
        families.counters(&status.counters);
        families.histogram(
            "hold_seconds",
            "How long packets waited in the pool.",
            &histograms.hold,
        );
        families.histogram(
            "interruption_seconds",
            "How long handovers kept the downlink from flowing.",
            &histograms.interruption,
        );
        let text = TextEncoder::new().encode_to_string(&families.0);
        text.map(Self).map_err(|error| Error::Failed(format!("cannot encode the metrics: {error}")))
    }
}

impl Reply for Metrics {
    const MEDIA_TYPE: &'static str = prometheus::TEXT_FORMAT;

    fn schema(generator: &mut SchemaGenerator) -> Schema {
        generator.subschema_for::<String>()
    }
}

impl IntoResponse for Metrics {
    fn into_response(self) -> Response {
        ([(CONTENT_TYPE, Self::MEDIA_TYPE)], self.0).into_response()
    }
}

#[derive(Default)]
struct Families(Vec<MetricFamily>);

impl Families {
    fn host(&mut self, status: &Status) {
        let version = gauge(&[("version", &status.version)], 1);
        self.add("build_info", "The controller's version.", MetricType::GAUGE, [version]);
        let interfaces = status.interfaces.iter().map(|interface| {
            gauge(&[("interface", &interface.name), ("mode", &keyword(&interface.mode))], 1)
        });
        self.add("interface_info", "Where and how XDP is attached.", MetricType::GAUGE, interfaces);
        let links = status.links.iter().map(|link| {
            gauge(&[("kind", &keyword(&link.kind)), ("peer", &link.peer)], link.up.into())
        });
        self.add("link_up", "Whether a link to another node works.", MetricType::GAUGE, links);
        for (name, help, value) in [
            ("ues", "UEs known.", status.ues),
            ("bearers", "Bearers known.", status.bearers),
            ("pool_cells", "The size of the pool.", status.pool.cells),
            ("pool_used_cells", "Cells of the pool in use.", status.pool.used),
            ("keystream_bytes", "The room for keystream.", status.keystream.bytes),
            ("keystream_used_bytes", "Keystream that bearers have.", status.keystream.used),
            ("held_packets", "Packets waiting in the pool.", status.counters.held),
            ("warnings", "Warnings that baton status shows.", status.warnings.len() as u64),
        ] {
            self.add(name, help, MetricType::GAUGE, [gauge(&[], value)]);
        }
    }

    fn counters(&mut self, counters: &Counters) {
        let received = [counter(&[], counters.received)];
        self.add(
            "received_packets_total",
            "GTP-U packets received.",
            MetricType::COUNTER,
            received,
        );
        self.traffic("packets_total", "Packets sent on.", counters, |traffic| traffic.packets);
        self.traffic("bytes_total", "Bytes sent on.", counters, |traffic| traffic.bytes);
        self.counters_by("reason", "dropped_packets_total", "Packets dropped.", &counters.drops);
        self.counters_by(
            "kind",
            "consumed_packets_total",
            "Packets meant for Baton.",
            &counters.consumed,
        );
        self.counters_by("kind", "sent_packets_total", "Packets that Baton made.", &counters.sent);
        self.counters_by("cause", "lost_copies_total", "Copies given up.", &counters.copies_lost);
        self.counters_by("kind", "tap_total", "What the tap has seen and refused.", &counters.tap);
        self.counters_by("kind", "e1ap_pdus_total", "PDUs on E1.", &counters.e1);
        self.counters_by("outcome", "pairings_total", "Searches for a source.", &counters.pairings);
        self.counters_by(
            "cause",
            "link_refusals_total",
            "Connections refused.",
            &counters.link_refusals,
        );
        self.counters_by(
            "timer",
            "timer_expiries_total",
            "Waits that a timer ended.",
            &counters.timers,
        );
        self.counters_by("outcome", "handovers_total", "Finished handovers.", &counters.handovers);
    }

    fn traffic(&mut self, name: &str, help: &str, counters: &Counters, part: fn(&Traffic) -> u64) {
        let ways = [("kernel", &counters.kernel), ("pool", &counters.released)];
        let metrics = ways.into_iter().flat_map(|(via, paths)| {
            paths.iter().map(move |(path, sum)| counter(&[("path", path), ("via", via)], part(sum)))
        });
        self.add(name, help, MetricType::COUNTER, metrics);
    }

    fn counters_by(&mut self, label: &str, name: &str, help: &str, counts: &BTreeMap<String, u64>) {
        let metrics = counts.iter().map(|(key, &count)| counter(&[(label, key)], count));
        self.add(name, help, MetricType::COUNTER, metrics);
    }

    fn histogram(&mut self, name: &str, help: &str, snapshot: &Histogram) {
        let mut so_far = 0;
        let buckets = snapshot.bounds.iter().zip(&snapshot.counts).map(|(&bound, count)| {
            so_far += count;
            let mut bucket = proto::Bucket::default();
            bucket.set_upper_bound(bound);
            bucket.set_cumulative_count(so_far);
            bucket
        });
        let mut histogram = proto::Histogram::default();
        histogram.set_bucket(buckets.collect());
        histogram.set_sample_count(snapshot.counts.iter().sum());
        histogram.set_sample_sum(snapshot.sum);
        let mut metric = Metric::default();
        metric.set_histogram(histogram);
        self.add(name, help, MetricType::HISTOGRAM, [metric]);
    }

    fn add(
        &mut self,
        name: &str,
        help: &str,
        kind: MetricType,
        metrics: impl IntoIterator<Item = Metric>,
    ) {
        let mut family = MetricFamily::default();
        family.set_name(format!("baton_{name}"));
        family.set_help(help.to_owned());
        family.set_field_type(kind);
        family.set_metric(metrics.into_iter().collect());
        // The format has no place for a family without samples.
        if !family.get_metric().is_empty() {
            self.0.push(family);
        }
    }
}

fn counter(labels: &[(&str, &str)], value: u64) -> Metric {
    let (mut metric, mut counter) = (labelled(labels), proto::Counter::default());
    counter.set_value(value as f64);
    metric.set_counter(counter);
    metric
}

fn gauge(labels: &[(&str, &str)], value: u64) -> Metric {
    let (mut metric, mut gauge) = (labelled(labels), proto::Gauge::default());
    gauge.set_value(value as f64);
    metric.set_gauge(gauge);
    metric
}

fn labelled(labels: &[(&str, &str)]) -> Metric {
    let pair = |&(name, value): &(&str, &str)| {
        let mut pair = proto::LabelPair::default();
        pair.set_name(name.to_owned());
        pair.set_value(value.to_owned());
        pair
    };
    Metric::from_label(labels.iter().map(pair).collect())
}
