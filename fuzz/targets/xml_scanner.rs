#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| xsparql::fuzzing::xml_scanner(input));
