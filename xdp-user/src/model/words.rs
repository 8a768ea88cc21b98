//! Events and the entries of maps in words, made from their JSON.

use serde::Deserialize;
use serde_json::Value;

use super::CountView;

/// The value of a key. A TEID is in hex, and nothing looks like JSON.
pub(crate) fn value(key: &str, own: &Value) -> String {
    match own {
        Value::Null => String::new(),
        Value::String(text) => text.clone(),
        Value::Number(teid) if key.ends_with("teid") => {
            format!("{:#x}", teid.as_u64().unwrap_or_default())
        }
        Value::Array(items) => Vec::from_iter(items.iter().map(|item| value(key, item))).join(","),
        Value::Object(all) => {
            CountView::deserialize(own).map_or_else(|_| fields(all), |count| count.to_string())
        }
        other => other.to_string(),
    }
}

/// Fields as `key=value`, but for the empty ones. Each of `bearers` is `bearer=ID` and its fields.
pub(crate) fn fields<'a>(all: impl IntoIterator<Item = (&'a String, &'a Value)>) -> String {
    let field = |(key, own): (&String, &Value)| match (key.as_str(), own) {
        ("bearers", Value::Array(bearers)) => {
            let bearer = |own| value(key, own).replacen("id=", "bearer=", 1);
            Some(Vec::from_iter(bearers.iter().map(bearer)).join(" "))
        }
        _ => Some(value(key, own)).filter(|text| !text.is_empty()).map(|it| format!("{key}={it}")),
    };
    Vec::from_iter(all.into_iter().filter_map(field)).join(" ")
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn counts_teids_and_bearers_are_in_words() {
        let (dl, ul) = (CountView::new(4101, 12), CountView::new(7, 12));
        let event = json!({"teid": 769, "none": null, "bearers": [
            {"id": 1, "dl": dl, "ul": ul, "ul_received": [1, 3]},
            {"id": 2, "dl": dl, "ul_received": []},
        ]});
        assert_eq!(
            value("", &event),
            "teid=0x301 bearer=1 dl=4101 (1/5) ul=7 (0/7) ul_received=1,3 bearer=2 dl=4101 (1/5)"
        );
    }
}
