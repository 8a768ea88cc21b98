//! The forms in which text and hex arrive.

use baton_signalling::text::{decode, hex_pdus, is_text};

use crate::samples::{handover_vectors, status_vectors};

fn pdus(text: &str) -> Vec<String> {
    let pdus = hex_pdus(text).unwrap_or_else(|error| panic!("{error} in {text:?}"));
    pdus.iter().map(|pdu| hex::encode(&pdu.octets)).collect()
}

#[test]
fn utf8_and_utf16_read_alike_with_or_without_a_mark() {
    for text in ["é = 1\r\nb\r", "\u{feff}é = 1\nb\n", "# \u{feff}"].map(String::from) {
        let plain = text.trim_start_matches('\u{feff}').replace("\r\n", "\n").replace('\r', "\n");
        let utf16 = |unit: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(unit).collect();
        for bytes in [text.clone().into_bytes(), utf16(u16::to_le_bytes), utf16(u16::to_be_bytes)] {
            assert_eq!(decode(&bytes).as_ref(), Ok(&plain));
            assert!(is_text(&bytes));
        }
    }
}

#[test]
fn other_encodings_are_named() {
    for (bytes, fault) in [
        (&b"a\nb\xe9c"[..], "line 2, column 2: byte 0xe9 is not UTF-8"),
        (b"\xff\xfe\0\0a\0\0\0", "line 1, column 1: the text is in UTF-32"),
        (b"\xff\xfea\0b", "line 1, column 2: the UTF-16 text is cut off"),
        (b"\xff\xfea\0\x00\xd8a\0", "line 1, column 2: broken UTF-16"),
        (b"ab\0", "line 1, column 3: a NUL"),
        (b"\x1f\x8b\x08", "line 1, column 1: this is gzip data"),
    ] {
        let error = decode(bytes).unwrap_err().to_string();
        assert!(error.starts_with(fault), "{error}");
    }
}

#[test]
fn a_raw_pdu_is_not_taken_for_text() {
    for vector in status_vectors().into_iter().chain(handover_vectors()) {
        assert!(!is_text(&vector.pdu), "{}", vector.name);
    }
    assert!(is_text(b"0004 # caf\xe9"));
    assert!(is_text(b"\xff\xfe\0\0a\0\0\0"));
}

#[test]
fn hex_is_read_however_it_is_spelled() {
    for text in [
        "000000ab0c",
        "0x000000AB0C # a comment",
        " 00 00 00 ab 0c // a comment",
        "00:00:00:ab:0c",
        "00-00-00-AB-0C",
        "0x00, 0x00, 0x00, 0xab, 0x0c,",
        "\"\\x00\\x00\\x00\\xab\\x0c\"",
        "0000 00ab 0c",
        "000000 ab 0c",
        "0000  00ab  0c",
        "00\t00\u{a0}00ab0c",
    ] {
        assert_eq!(pdus(text), ["000000ab0c"], "{text}");
    }
    let lines = hex_pdus("# two\n0001\n\n0002\n").unwrap();
    assert_eq!(lines.iter().map(|pdu| pdu.line).collect::<Vec<_>>(), [2, 4]);
}

#[test]
fn a_dump_is_one_pdu_even_if_its_ascii_column_looks_like_hex() {
    let whole = "000102030405060708090a0b0c0d0e0f6162";
    for dump in [
        "0000   00 01 02 03 04 05 06 07 08 09 0a 0b 0c 0d 0e 0f   ................\n\
         0010   61 62                                             ab\n",
        "0000  00 01 02 03 04 05 06 07  08 09 0a 0b 0c 0d 0e 0f   ........ ........\n\
         0010  61 62                                              ab\n",
        "0000   00 01 02 03 04 05 06 07 08 09 0a 0b 0c 0d 0e 0f\n0010   61 62\n",
        "0000 00 01 02 03 04 05 06 07 08 09 0a 0b 0c 0d 0e 0f\n0010 61 62\n",
        "00000000  00 01 02 03 04 05 06 07  08 09 0a 0b 0c 0d 0e 0f  |................|\n\
         00000010  61 62                                             |ab|\n00000012\n",
        "00000000: 0001 0203 0405 0607 0809 0a0b 0c0d 0e0f  ................\n\
         00000010: 6162                                     ab\n",
        "\t0x0000:  0001 0203 0405 0607 0809 0a0b 0c0d 0e0f\n\t0x0010:  6162\n",
        "000000 00 01 02 03 04 05 06 07 08 09 0a 0b 0c 0d 0e 0f\n000010 61 62\n000012\n",
    ] {
        assert_eq!(pdus(&format!("{dump}\n{dump}0004  40")), [whole, whole, "000440"], "{dump}");
    }
}

#[test]
fn a_fault_in_hex_has_its_line_and_column() {
    let row = "00 01 02 03 04 05 06 07 08 09 0a 0b 0c 0d 0e 0f";
    for (text, fault) in [
        ("00\n00 0g", "line 2, column 5: 'g' is not a hex digit"),
        ("00 123", "line 1, column 4: 3 hex digits, but each octet takes two"),
        ("00 0x", "line 1, column 6: 0 hex digits, but each octet takes two"),
        (
            &format!("0000   {row}\n0020   {row}"),
            "line 2, column 1: the dump goes on at offset 0x20, not at 0x10",
        ),
        (&format!("0040   {row}"), "line 1, column 1: the dump starts at offset 0x40, not at 0"),
    ] {
        assert_eq!(hex_pdus(text).unwrap_err().to_string(), fault);
    }
}
