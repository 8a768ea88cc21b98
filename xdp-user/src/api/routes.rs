//! Every route of the API.

use axum::http::Method;

use super::metrics::Metrics;
use super::reply::Json;
use super::requests::{
    Discard, Done, KernelLog, Nothing, Relay, Release, Report, Signal, TraceFilter, Ue,
};
use super::stream::Lines;
use super::table::{Call, Table};
use crate::model::{Admission, AdmitRequest, Error, RelayDocument, Result, UeDocument};

/// A call that names a UE in its path and has no query.
type ForUe<Body = ()> = Call<Ue, Nothing, Body>;
/// A call with neither path parameters nor a query.
type Plain<Body = ()> = Call<Nothing, Nothing, Body>;

pub(super) fn all() -> Table {
    let mut table = Table::new();
    ues(&mut table);
    source(&mut table);
    target(&mut table);
    relays(&mut table);
    observation(&mut table);
    table
}

/// The OpenAPI document, made from the table that also routes the requests.
pub(crate) fn openapi() -> serde_json::Value {
    all().into_parts().1
}

fn ues(table: &mut Table) {
    table.route(Method::POST, "/v1/ues", "applyUe", "Create or update a UE", {
        |call: Plain<UeDocument>| call.control.apply(call.body).map(Json)
    });
    table.route(Method::GET, "/v1/ues", "listUes", "List the UEs", {
        |call: Plain| Ok(Json(call.control.list()))
    });
    table.route(Method::GET, "/v1/ues/{ue}", "showUe", "Show a UE", {
        |call: ForUe| call.control.show(&call.path.ue).map(Json)
    });
    table.route(Method::DELETE, "/v1/ues/{ue}", "releaseUe", "Release a UE", {
        |call: Call<Ue, Release, ()>| call.control.release(&call.path.ue, call.query.now).map(done)
    });
    table.route(Method::POST, "/v1/ues/{ue}/cancel", "cancel", "Cancel the handover", {
        |call: ForUe| call.control.cancel(&call.path.ue).map(done)
    });
    table.route(Method::POST, "/v1/signal", "signal", "Act on a signalling PDU", {
        |call: Plain<Signal>| {
            let pdu = pdu_from_hex(&call.body.hex, call.limits.pdu_bytes)?;
            call.control.signal(call.body.protocol, &pdu, call.body.envelope).map(Json)
        }
    });
}

fn source(table: &mut Table) {
    table.route(Method::GET, "/v1/ues/{ue}/proposal", "propose", "Source: what it can forward", {
        |call: ForUe| call.control.propose(&call.path.ue).map(Json)
    });
    table.route(Method::POST, "/v1/ues/{ue}/accept", "accept", "Source: take an admission", {
        |call: ForUe<Admission>| call.control.accept(&call.path.ue, call.body).map(Json)
    });
    table.route(Method::POST, "/v1/ues/{ue}/early", "early", "Source: start early forwarding", {
        |call: ForUe| call.control.early(&call.path.ue).map(Json)
    });
    table.route(Method::POST, "/v1/ues/{ue}/discard", "discard", "Source: take back early SDUs", {
        |Call { control, path, body, .. }: ForUe<Discard>| {
            control.discard(&path.ue, body.bearer, body.count).map(Json)
        }
    });
    table.route(Method::POST, "/v1/ues/{ue}/freeze", "freeze", "Source: freeze and forward", {
        |call: ForUe| call.control.freeze(&call.path.ue).map(Json)
    });
    table.route(Method::POST, "/v1/ues/{ue}/end", "end", "Source: send End Markers", {
        |call: ForUe| call.control.end(&call.path.ue).map(done)
    });
}

fn target(table: &mut Table) {
    table.route(Method::POST, "/v1/admit", "admit", "Target: decide on a proposal", {
        |call: Plain<AdmitRequest>| call.control.admit(call.body).map(Json)
    });
    table.route(Method::POST, "/v1/ues/{ue}/arrived", "arrived", "Target: the UE is here", {
        |call: ForUe| call.control.arrived(&call.path.ue).map(done)
    });
    table.route(Method::POST, "/v1/ues/{ue}/report", "report", "Target: the UE's status report", {
        |call: ForUe<Report>| {
            let report = pdu_from_hex(&call.body.hex, call.limits.pdu_bytes)?;
            call.control.report(&call.path.ue, call.body.bearer, &report).map(done)
        }
    });
}

fn relays(table: &mut Table) {
    table.route(Method::POST, "/v1/relays", "applyRelay", "Create or update a relay", {
        |call: Plain<RelayDocument>| call.control.apply_relay(call.body).map(done)
    });
    table.route(Method::GET, "/v1/relays", "listRelays", "List the relays", {
        |call: Plain| Ok(Json(call.control.list_relays()))
    });
    table.route(Method::DELETE, "/v1/relays/{relay}", "releaseRelay", "Release a relay", {
        |call: Call<Relay, Nothing, ()>| call.control.release_relay(&call.path.relay).map(done)
    });
}

fn observation(table: &mut Table) {
    table.route(Method::GET, "/v1/status", "status", "Interfaces, totals and counters", {
        |call: Plain| Ok(Json(call.control.status()))
    });
    table.route(
        Method::GET,
        "/v1/handovers",
        "recentHandovers",
        "The latest finished handovers",
        |call: Plain| Ok(Json(call.control.recent_handovers())),
    );
    table.route(Method::GET, "/v1/metrics", "metrics", "Metrics in the Prometheus format", {
        |call: Plain| Metrics::of(&*call.control)
    });
    table.route(Method::GET, "/v1/events", "events", "Follow state changes", {
        |call: Plain| Ok(Lines::new(call.control.events(), |_| true))
    });
    table.route(Method::GET, "/v1/trace", "trace", "Follow the decision on each packet", {
        |Call { control, query, .. }: Call<Nothing, TraceFilter, ()>| {
            Ok(Lines::new(control.trace(), move |record| {
                query.ue.is_none() || query.ue == record.ue
            }))
        }
    });
    table.route(Method::PUT, "/v1/log", "kernelLog", "Switch the kernel program's log", {
        |call: Plain<KernelLog>| call.control.set_kernel_log(call.body.on).map(done)
    });
    table.route(Method::GET, "/v1/openapi.json", "openapi", "This document", {
        |_: Plain| Ok(Json(openapi()))
    });
}

fn done((): ()) -> Json<Done> {
    Json(Done {})
}

/// The bytes of the `hex` field of a body.
fn pdu_from_hex(hex: &str, limit: u32) -> Result<Vec<u8>> {
    let pdu =
        baton_signalling::text::hex_octets(hex).map_err(|error| Error::field("hex", error))?;
    if pdu.len() > limit as usize {
        return Err(Error::Limit(format!(
            "the PDU has {} bytes and the limit is {limit}; raise limits.pdu_bytes",
            pdu.len()
        )));
    }
    Ok(pdu)
}
