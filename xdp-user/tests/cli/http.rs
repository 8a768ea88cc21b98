//! The API as another program sees it.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::os::unix::net::UnixDatagram;
use std::process::Command;

use baton::api::Server;
use baton::model::{Config, Limits};
use serde_json::{Value, json};

use crate::host::{Host, SOURCE, block_on, run};

/// The status and body of the answer to `request`, such as `GET /v1/status`.
fn curl(host: &Host, request: &str, body: &str) -> (u16, Value) {
    let (method, path) = request.split_once(' ').unwrap();
    let mut curl = Command::new("curl");
    curl.args(["-sS", "-w", "%{http_code}", "--data-binary", "@-", "-X", method, "--unix-socket"]);
    let answer = run(curl.arg(host.socket()).arg(format!("http://baton{path}")), body).ok();
    let (body, status) = answer.rsplit_once('\n').unwrap();
    (status.parse().unwrap(), serde_json::from_str(body).unwrap())
}

#[test]
fn every_refusal_is_json_with_its_status() {
    let host = Host::start();
    assert_eq!(curl(&host, "POST /v1/ues", SOURCE).0, 200);
    for (request, body, status, error) in [
        ("POST /v1/ues", "{", 400, "invalid"),
        ("POST /v1/signal", r#"{"protocol": "xnap", "hex": "0g"}"#, 400, "invalid"),
        ("DELETE /v1/ues/ue1?nwo=true", "", 400, "invalid"),
        ("GET /v1/ues/%FF", "", 400, "invalid"),
        ("GET /v1/ues/nobody", "", 404, "not_found"),
        ("GET /v2/status", "", 404, "not_found"),
        ("PUT /v1/status", "", 405, "not_found"),
        ("POST /v1/ues/conflict/freeze", "", 409, "conflict"),
        ("POST /v1/ues/failed/freeze", "", 500, "failed"),
        ("POST /v1/ues/limit/freeze", "", 507, "limit"),
    ] {
        let (got, answer) = curl(&host, request, body);
        assert_eq!((got, &answer["error"]), (status, &json!(error)), "{request}: {answer}");
        assert!(answer["message"].is_string());
    }
    assert!(host.calls().is_empty());
}

#[test]
fn sizes_past_their_limits_are_refused() {
    let limits = Limits { pdu_bytes: 2, request_bytes: SOURCE.len() as u32, ..Limits::default() };
    let host = Host::with(&Config { limits, ..Config::default() });
    assert_eq!(curl(&host, "POST /v1/ues", &format!("{SOURCE}\n")).0, 413);
    let huge = format!("{SOURCE}#{}", "-".repeat(1 << 20));
    host.feed("ue apply -", &huge).fails(1, "limits.request_bytes");
    host.baton("signal --protocol xnap 000102").fails(1, "limits.pdu_bytes");
    assert_eq!((host.baton("ue list --json").json(), host.calls()), (json!([]), vec![]));

    host.feed("ue apply -", SOURCE).ok();
    host.baton("signal --protocol xnap 0001").ok();
}

#[test]
fn toml_that_would_take_gigabytes_to_parse_is_refused_by_its_tables() {
    let host = Host::start();
    let nested = format!("a = [{}]", "{a.a.a.a.a.a.a.a = 1},".repeat(20_000));
    let (status, refusal) = curl(&host, "POST /v1/ues", &nested);
    assert!(status == 400 && refusal.to_string().contains("too many TOML tables"), "{refusal}");
    host.feed("ue apply -", &nested).fails(2, "too many TOML tables");
}

#[test]
fn a_long_relay_is_taken_in_the_densest_layouts_of_toml() {
    let host = Host::start();
    for (start, tunnel, end) in [
        ("", "[[tunnels]]\nlocal_teid=N\npeer='1::'\npeer_teid=1\n", ""),
        ("tunnels=[", "{local_teid=N,peer='1::',peer_teid=1},", "]"),
    ] {
        let tunnels = (1..=40_000).map(|teid| tunnel.replace('N', &teid.to_string()));
        let document = format!("relay='long'\n{start}{}{end}", String::from_iter(tunnels));
        host.feed("relay apply -", &document).ok();
    }
}

#[test]
fn the_socket_is_for_its_owner_and_one_group() {
    assert_eq!(fs::metadata(Host::start().socket()).unwrap().mode() & 0o777, 0o600);

    let group = |name: &str| Config { socket_group: Some(name.into()), ..Config::default() };
    let host = Host::with(&group("4242"));
    let socket = fs::metadata(host.socket()).unwrap();
    assert_eq!((socket.mode() & 0o777, socket.gid()), (0o660, 4242));

    let error = Server::prepare(host.dir.path(), &group("no such group")).err().unwrap();
    assert!(error.to_string().starts_with("socket_group: there is no group"));
}

#[test]
fn a_live_socket_is_left_alone_and_a_dead_one_replaced() {
    let mut host = Host::start();
    let serve_briefly = |host: &Host| {
        let server = Server::prepare(host.dir.path(), &Config::default()).unwrap();
        block_on(server.serve(host.control.clone(), async {}))
    };
    assert!(format!("{:#}", serve_briefly(&host).unwrap_err()).contains("another controller"));
    host.baton("status").ok();

    host.stop();
    // A socket that never listened is as dead as that of a killed controller.
    drop(UnixDatagram::bind(host.socket()).unwrap());
    serve_briefly(&host).unwrap();
}

#[test]
fn the_openapi_document_is_whole_and_is_the_one_served() {
    let host = Host::start();
    let document = host.baton("api openapi").json();
    assert_eq!(curl(&host, "GET /v1/openapi.json", "").1, document);

    let text = document.to_string();
    let references: Vec<_> = text.split("\"$ref\":\"#").skip(1).collect();
    assert!(references.len() > 50);
    for rest in references {
        let (pointer, _) = rest.split_once('"').unwrap();
        assert!(document.pointer(pointer).is_some(), "{pointer} leads nowhere");
    }
    let release = &document["paths"]["/v1/ues/{ue}"]["delete"]["parameters"];
    assert_eq!((&release[0]["name"], &release[1]["in"]), (&json!("ue"), &json!("query")));
}

#[test]
fn the_schema_refuses_unknown_keys_and_allows_hex() {
    let schema = Host::start().baton("api schema").json();
    let endpoint = &schema["$defs"]["Endpoint"];
    assert_eq!(endpoint["additionalProperties"], false);
    assert_eq!(endpoint["properties"]["local_teid"]["type"], json!(["integer", "string"]));
}
