//! Turns pycrate's JSON of a PDU into what ours should be, by renaming alone.

use std::collections::BTreeSet;
use std::net::{Ipv4Addr, Ipv6Addr};

use serde_json::{Map, Value, json};

/// Our key, and then the ASN.1 names and IE ids that it stands for. `=` marks the only field of a
/// wrapper, whose value takes the wrapper's place.
const NAMES: &str = "
    = gTPTunnel t-Reordering maxIPrate ehc-CID-Length drb-ContinueEHC-DL drb-ContinueEHC-UL
    = dapsIndicator firstDLCountVal dLDiscardingCountVal sNPN nID nR-CGI eUTRAN-QoS
    = non-Dynamic5QIDescriptor
    active dRB-Activity pDU-Session-Resource-Activity
    activity 24
    activity_level 23
    algorithms securityAlgorithm
    arp nGRANallocationRetentionPriority eUTRANallocationAndRetentionPriority
    averaging_window_ms averagingWindow
    bidirectional rOHC
    buffer_kib bufferSize
    capacity 64
    cause cause 0
    cell nR-Cell-Identity
    cell_group cell-Group-ID
    cell_groups cell-Group-Information gNB-CU-UP-CellGroupRelatedConfiguration
    cell_groups_to_add cell-Group-To-Add
    cell_groups_to_modify cell-Group-To-Modify
    cell_groups_to_remove cell-Group-To-Remove
    cells nR-CGI-Support-List
    characteristics qoS-Characteristics
    cid_bits ehc-Common
    ciphering cipheringAlgorithm encryptionKey
    ciphering confidentialityProtectionIndication confidentialityProtectionResult
    cn_support 10
    conditional_handover 121
    continues continueROHC continueUDC
    count countValue
    count_reset 184
    criticality iECriticality
    cu_cp_ue_id 2 gNB-CU-CP-UE-E1AP-ID
    cu_up_id 7
    cu_up_ue_id 3 gNB-CU-UP-UE-E1AP-ID
    daps_requested 120
    data_discard_required 70
    data_recovery pDCP-DataRecovery
    default_drb defaultDRB
    delay_budget packetDelayBudget
    delay_critical delayCritical
    diagnostics 1
    dictionary dictionary
    direct_forwarding 139
    direction qoSFlowMappingIndication 80
    directions data-Forwarding-Request
    discard_forwarded_sns 134
    discard_timer_ms discardTimer
    discard_timer_us 177
    dl pdcpStatusTransfer-DL dL-Data-Forwarding pDCP-DL-Count dLCountValue
    dl_ambr 14 pDU-Session-Resource-DL-AMBR pDU-Session-Resource-AMBR
    dl_continues ehc-Downlink
    dl_discarding dLDiscardingCount
    dl_header sDAP-Header-DL
    dl_max_integrity_rate 66
    dl_sn_bits pDCP-SN-Size-DL
    dl_tunnels dL-UP-Parameters
    dl_tx_stop dL-TX-Stop
    downlink nG-DL-UP-TNL-Information
    downlink_unchanged nG-DL-UP-Unchanged
    drbs 22 119 dRB-Activity-List
    drbs_failed dRB-Failed-List-NG-RAN dRB-Failed-Mod-List-NG-RAN
    drbs_failed_to_modify dRB-Failed-To-Modify-List-NG-RAN
    drbs_modified dRB-Modified-List-NG-RAN dRB-Confirm-Modified-List-NG-RAN
    drbs_setup dRB-Setup-List-NG-RAN dRB-Setup-Mod-List-NG-RAN
    drbs_to_modify dRB-To-Modify-List-NG-RAN dRB-Required-To-Modify-List-NG-RAN
    drbs_to_remove dRB-To-Remove-List-NG-RAN dRB-Required-To-Remove-List-NG-RAN
    drbs_to_setup dRB-To-Setup-List-NG-RAN dRB-To-Setup-Mod-List-NG-RAN
    dscp dscp
    du_id 77
    duplication pDCP-Duplication
    duplication_active duplication-Activation
    duplication_copies 104
    dynamic dynamic-5QI
    early_count 123
    early_count_request 122
    ehc 118
    error typeOfError
    error_rate packetErrorRate
    eutran eUTRAN-QoS-Support-List
    existing_downlink existing-Allocated-NG-DL-UP-TNL-Info
    exponent pER-Exponent
    first_dl_count firstDLCount
    five_qi fiveQI
    flow_label flow-label
    flows qos-flow-Information-To-Be-Setup flow-Mapping-Information flow-Setup-List qoS-Flow-List
    flows qoS-Flows-Forwarded-On-Fwd-Tunnels 136
    flows_failed flow-Failed-List
    flows_to_remove flow-To-Remove
    forwarding dRB-data-Forwarding-Information-Response dRB-Data-Forwarding-Information
    forwarding pDU-Session-Data-Forwarding-Information-Response
    forwarding pDU-Session-Data-Forwarding-Information
    forwarding_request dRB-Data-Forwarding-Information-Request
    forwarding_request pDU-Session-Data-Forwarding-Information-Request
    gbr gBR-QoS-Flow-Information gbrQosInformation
    guaranteed_dl guaranteedFlowBitRateDownlink e-RAB-GuaranteedBitrateDL
    guaranteed_ul guaranteedFlowBitRateUplink e-RAB-GuaranteedBitrateUL
    hfn hFN
    id dRB-ID pDU-Session-ID iE-ID
    ies iEsCriticalityDiagnostics
    ignore_mapping_rule 138
    inactive_time_requested 187
    inactive_time_s 188
    inactivity_timer_s 59 dRB-Inactivity-Timer pDU-Session-Inactivity-Timer
    integrity integrityProtectionAlgorithm integrityProtectionKey
    integrity integrityProtectionIndication integrityProtectionResult
    keys uPSecuritykey
    level priorityLevel
    max_burst maxDataBurstVolume
    max_cid maxCID
    max_dl maxFlowBitRateDownlink e-RAB-MaximumBitrateDL
    max_integrity_rate maximumIPdatarate
    max_loss_dl maxPacketLossRateDownlink
    max_loss_ul maxPacketLossRateUplink
    max_ul maxFlowBitRateUplink e-RAB-MaximumBitrateUL
    may_pre_empt pre-emptionCapability
    misc misc
    more_likely additional-QoS-Information
    name 8 9
    network_instance networkInstance 79
    new_security_indication 143
    new_ul_tunnels_required 26
    ng_ran nG-RAN-QoS-Support-List
    nid 111
    non_dynamic non-Dynamic-5QI
    old_flows 71
    out_of_order_delivery outOfOrderDelivery
    paging_policy paging-Policy-Index
    pdcp pDCP-Configuration
    plmn pLMN-Identity
    plmns 11
    ppi 63
    pre_emptable pre-emptionVulnerability
    priority qoSPriorityLevel
    procedure_code procedureCode
    procedure_criticality procedureCriticality
    profiles rOHC-Profiles
    protocol protocol
    qci qCI
    qfi qoS-Flow-Identifier
    qos qoSFlowLevelQoSParameters 72 qoS-Parameters-Support-List
    qos_mapping 107
    radio_network radioNetwork
    ran_ue_id 76
    rat rAT-Type
    received receiveStatusofPDCPSDU
    reestablishment pDCP-Reestablishment
    reflective_mapping reflective-QoS-Indicator
    reflective_qos reflective-QoS-Attribute
    rlc_mode rLC-Mode
    rohc rOHC-Parameters
    scalar pER-Scalar
    scope 4
    sd sD
    sdap sDAP-Configuration
    sdt 175 176
    sdt_continue_rohc 174
    security 13
    security_indication securityIndication
    security_result securityResult
    serving_plmn 58
    session_type pDU-Session-Type
    sessions 67 pDU-Session-Resource-Activity-List
    sessions_failed 47 55
    sessions_failed_to_modify 49
    sessions_modified 48 50
    sessions_setup 46 54
    sessions_to_modify 43 45
    sessions_to_remove 44
    sessions_to_setup 42 56
    slice sNSSAI 69
    slices slice-Support-List
    sn pDCP-SN
    sn_status pDCP-SN-Status-Information pdcp-SN-Status-Information
    sn_status_requested pDCP-SN-Status-Request
    sst sST
    status_change 17
    status_report 88
    stop_early_forwarding 140
    system 15 16 18 19 20 21
    t_reordering_ms t-ReorderingTimer
    time_to_wait_s 12
    transaction_id 57 transactionID
    transport transport
    triggering_message triggeringMessage
    tunnel uP-TNL-Information
    tunnels 127
    udc 153
    ue_active uE-Activity
    ues 6 partOfE1-Interface
    ul pdcpStatusTransfer-UL uL-Data-Forwarding pDCP-UL-Count
    ul_configuration uL-Configuration
    ul_continues ehc-Uplink
    ul_header sDAP-Header-UL
    ul_sn_bits pDCP-SN-Size-UL
    ul_split_threshold uLDataSplitThreshold
    ul_tunnels uL-UP-Transport-Parameters
    uplink nG-UL-UP-TNL-Information
    uplink_only uPlinkOnlyROHC
";

/// The enumerated values that are not just spelt with `_` for `-`: our JSON, and then their names.
const VALUES: &str = r#"
    true true present performed active requested subject-to more-likely enabled pre-emptable
    true may-trigger-pre-emption delay-critical daps-HO-required discard-pdpc-SN
    false false absent not-performed not-active inactive not-pre-emptable
    false shall-not-trigger-pre-emption non-delay-critical
    3 three
    4 four
    "dl" downlink
    "ul" uplink
    "epc" c-epc
    "five_gc" c-5gc
    "eutra" e-UTRA
    "inter_system" inter-system-direct-path-available
    "intra_system" intra-system-direct-path-available
    "resume_for_sdt" resumeforSDT
    "max_ue_rate" max-UErate
    "pdcp_count_wrap_around" pPDCP-Count-wrap-around
    "not_supported_five_qi_value" not-supported-5QI-value
"#;

fn look_up(table: &'static str, theirs: &str) -> Option<&'static str> {
    table.lines().find_map(|line| {
        let mut words = line.split_whitespace();
        words.next().filter(|_| words.any(|word| word == theirs))
    })
}

/// What pycrate says of a PDU.
#[derive(Default)]
pub(super) struct Expected {
    /// The message's fields, as our JSON should have them.
    pub(super) fields: Value,
    /// The keys in hex, which our JSON hides.
    pub(super) keys: Vec<String>,
    /// The ids of the IEs that have no name above.
    pub(super) skipped_ies: BTreeSet<u16>,
}

impl Expected {
    pub(super) fn new(pdu: &Value) -> Self {
        let message = &pdu.as_object().unwrap().values().next().unwrap()["value"];
        let mut expected = Self::default();
        expected.fields = expected.container(&message["protocolIEs"]).into();
        expected.keys.sort();
        expected
    }

    fn container(&mut self, ies: &Value) -> Map<String, Value> {
        let mut fields = Map::new();
        for ie in ies.as_array().unwrap() {
            let value = ie.get("value").unwrap_or(&ie["extensionValue"]);
            let id = ie["id"].as_u64().unwrap() as u16;
            match look_up(NAMES, &id.to_string()) {
                Some(key) if id == 136 => {
                    let flows = value.as_array().unwrap().iter();
                    let qfis = flows.map(|flow| flow["qoS-Flow-Identifier"].clone());
                    fields.insert(key.into(), qfis.collect());
                }
                Some(key) => drop(fields.insert(key.into(), self.value(key, value))),
                None => drop(self.skipped_ies.insert(id)),
            }
        }
        fields
    }

    /// The value under our `key`.
    fn value(&mut self, key: &str, theirs: &Value) -> Value {
        match theirs {
            Value::Array(items) => items.iter().map(|item| self.item(key, item)).collect(),
            Value::Object(fields) => self.object(key, fields),
            Value::String(text) => self.text(key, text),
            _ => theirs.clone(),
        }
    }

    fn item(&mut self, list: &str, theirs: &Value) -> Value {
        match list {
            "ues" => self.value(list, &theirs["value"]),
            "slices" => self.value(list, &theirs["sNSSAI"]),
            "drbs_to_remove" if theirs.get("cause").is_none() => theirs["dRB-ID"].clone(),
            _ => self.value(list, theirs),
        }
    }

    fn object(&mut self, key: &str, theirs: &Map<String, Value>) -> Value {
        if let Some(teid) = theirs.get("gTP-TEID") {
            return endpoint(&octets(&theirs["transportLayerAddress"]["value"]), &octets(teid));
        }
        if key == "received" {
            let bits = octets(&theirs["value"]);
            let is_set = |bit: &usize| bits[bit / 8] & (0x80 >> (bit % 8)) != 0;
            return (0..8 * bits.len()).filter(is_set).map(|bit| bit + 1).collect();
        }
        let mut fields = Map::new();
        for (name, value) in theirs {
            match name.as_str() {
                "iE-Extensions" => fields.extend(self.container(value)),
                "e1-Interface" => return json!("all"),
                "cell-Group-ID" if key.starts_with("cell_groups") => {
                    fields.insert("id".into(), value.clone());
                }
                _ if name.starts_with("nG-RAN-Bearer") => {
                    return json!({ "ng_ran": self.container(value) });
                }
                _ if name.starts_with("e-UTRAN-Bearer") => {
                    let ids = value.as_array().unwrap().iter().map(|ie| ie["id"].clone());
                    return json!({ "eutran": ids.collect::<Value>() });
                }
                _ => {
                    let ours = look_up(NAMES, name).unwrap_or_else(|| panic!("no key for {name}"));
                    let value = self.value(if ours == "=" { key } else { ours }, value);
                    fields.insert(ours.into(), value);
                }
            }
        }
        fields.remove("=").unwrap_or(fields.into())
    }

    fn text(&mut self, key: &str, text: &str) -> Value {
        let bits = |len: usize| u64::from_str_radix(text, 16).unwrap() >> (4 * text.len() - len);
        let number = text.trim_matches(|c: char| !c.is_ascii_digit());
        match key {
            "name" => text.into(),
            "ciphering" | "integrity" if text.len() >= 32 => {
                self.keys.push(text.into());
                "hidden".into()
            }
            "ciphering" | "integrity" if !number.is_empty() => {
                text[text.len() - 4..].to_lowercase().into()
            }
            "plmn" | "serving_plmn" => {
                let digits = [1, 0, 3, 2, 5, 4].map(|index| (index, &text[index..=index]));
                let digits = digits.iter().filter(|&&digit| digit != (2, "f"));
                digits.map(|digit| digit.1).collect::<String>().into()
            }
            "dscp" => bits(6).into(),
            "flow_label" => bits(20).into(),
            "cell" => bits(36).into(),
            "nid" => bits(44).into(),
            "sst" | "sd" | "ran_ue_id" => bits(4 * text.len()).into(),
            "new_ul_tunnels_required" | "data_discard_required" | "stop_early_forwarding" => {
                true.into()
            }
            "discard_timer_us" => {
                json!((number.replace("dot", ".").parse::<f64>().unwrap() * 1000.0) as u64)
            }
            "ul_sn_bits" | "dl_sn_bits" | "t_reordering_ms" | "discard_timer_ms" | "cid_bits"
            | "ul_split_threshold" | "buffer_kib" | "time_to_wait_s" => {
                number.parse::<u64>().map_or(text.into(), Value::from)
            }
            _ => match look_up(VALUES, text) {
                Some(ours) => serde_json::from_str(ours).unwrap(),
                None => text.trim_start_matches("rlc-").to_lowercase().replace('-', "_").into(),
            },
        }
    }
}

fn octets(hex: &Value) -> Vec<u8> {
    hex::decode(hex.as_str().unwrap()).unwrap()
}

fn endpoint(address: &[u8], teid: &[u8]) -> Value {
    let mut endpoint = json!({ "teid": u32::from_be_bytes(teid.try_into().unwrap()) });
    if address.len() != 16 {
        endpoint["ipv4"] = json!(Ipv4Addr::from(*address.first_chunk::<4>().unwrap()));
    }
    if let Some(&ipv6) = address.last_chunk::<16>() {
        endpoint["ipv6"] = json!(Ipv6Addr::from(ipv6));
    }
    endpoint
}
