#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| esa_radius::fuzz::enrolment(data));
