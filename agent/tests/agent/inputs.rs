use std::f64::consts::TAU;

use anyhow::Result;
use audio_codec_algorithms::{encode_alaw, encode_ulaw};
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use tempfile::NamedTempFile;
use vouchline_agent::synthetic::Person;
use vouchline_agent::{KeyEvent, KeyInput, Samples, Traits, VoiceInput};

use crate::message;

fn file(bytes: &[u8]) -> NamedTempFile {
    let file = NamedTempFile::new().unwrap();
    std::fs::write(&file, bytes).unwrap();
    file
}

fn hear(bytes: &[u8], raw: Option<&str>) -> Result<Vec<i16>> {
    let input = VoiceInput::open(file(bytes).path(), raw.map(str::parse).transpose()?)?;
    Ok(input.collect::<Result<Vec<_>>>()?.concat())
}

fn wav(tag: u16, channels: u16, rate: u32, bits: u16, data: &[u8]) -> Vec<u8> {
    let format =
        [&tag.to_le_bytes()[..], &channels.to_le_bytes(), &rate.to_le_bytes(), &[0; 6], &bits.to_le_bytes()];
    let length = (data.len() as u32).to_le_bytes();
    [
        b"RIFF\0\0\0\0WAVEfmt \x10\0\0\0",
        &format.concat()[..],
        b"LIST\x01\0\0\0x\0data",
        &length,
        data,
        b"tail",
    ]
    .concat()
}

fn tones(hertz: &[f64], rate: u32, count: u32) -> Vec<i16> {
    let at =
        |n: u32| hertz.iter().map(|hertz| (TAU * hertz * f64::from(n) / f64::from(rate)).sin()).sum::<f64>();
    (0..count).map(|n| (8000.0 * at(n)) as i16).collect()
}

fn assert_near(heard: &[i16], expected: &[i16], what: &str) {
    let error = heard.iter().zip(expected).skip(30).map(|(a, b)| a.abs_diff(*b)).max().unwrap();
    assert!(error < 300 && heard.len().abs_diff(expected.len()) <= 25, "{what}: off by {error}");
}

#[test]
fn every_telephone_encoding_gives_the_same_audio() {
    let tone = tones(&[440.0], 8000, 5000);
    let coded = |code: fn(i16) -> Vec<u8>| tone.iter().copied().flat_map(code).collect::<Vec<u8>>();
    for (what, bytes, raw) in [
        ("16 bits", wav(1, 1, 8000, 16, &coded(|x| x.to_le_bytes().into())), None),
        ("24 bits", wav(1, 1, 8000, 24, &coded(|x| [&[0][..], &x.to_le_bytes()].concat())), None),
        ("8 bits", wav(1, 1, 8000, 8, &coded(|x| vec![(x / 256 + 128) as u8])), None),
        ("float", wav(3, 1, 8000, 32, &coded(|x| (f32::from(x) / 32768.0).to_le_bytes().into())), None),
        ("stereo", wav(1, 2, 8000, 16, &coded(|x| [x.to_le_bytes(), [9, 99]].concat())), None),
        ("A-law", wav(6, 1, 8000, 8, &coded(|x| vec![encode_alaw(x)])), None),
        ("mu-law", wav(7, 1, 8000, 8, &coded(|x| vec![encode_ulaw(x)])), None),
        ("raw mu-law", coded(|x| vec![encode_ulaw(x)]), Some("ulaw")),
        ("L16", coded(|x| x.to_be_bytes().into()), Some("s16be:8000")),
    ] {
        let heard = hear(&bytes, raw).unwrap();
        assert_eq!(heard.len(), tone.len(), "{what}");
        assert_near(&heard, &tone, what);
    }
}

#[test]
fn higher_rates_lose_only_what_is_above_the_band() {
    for rate in [16_000, 44_100, 48_000] {
        let bytes: Vec<u8> =
            tones(&[3000.0, 6000.0], rate, rate / 3).iter().flat_map(|x| x.to_le_bytes()).collect();
        let heard = hear(&wav(1, 1, rate, 16, &bytes), None).unwrap();
        assert_near(&heard, &tones(&[3000.0], 8000, 8000 / 3), &rate.to_string());
    }
}

#[test]
fn unreadable_audio_says_why() {
    for (bytes, reason) in [
        (Vec::new(), "is empty"),
        (b"ID3 this is something else".to_vec(), "not a WAV file"),
        (wav(1, 1, 8000, 16, &[])[..40].to_vec(), "ends before any audio"),
        (wav(0x31, 1, 8000, 0, &[]), "neither linear PCM nor G.711"),
        (wav(1, 0, 8000, 16, &[]), "0 channels"),
        (wav(1, 1, 0, 16, &[]), "the rate is 0 Hz"),
    ] {
        assert!(message(hear(&bytes, None)).contains(reason), "{reason}");
    }
}

#[test]
fn silence_noise_and_tones_are_not_speech() {
    let mut random = StdRng::seed_from_u64(1);
    let noise: Vec<i16> = (0..8000).map(|_| random.random_range(-8000..8000)).collect();
    let hum = tones(&[100.0, 200.0, 300.0, 400.0], 8000, 8000);
    for (what, pcm) in [("silence", vec![0; 8000]), ("noise", noise), ("hum", hum)] {
        let mut samples = Samples::default();
        samples.add_voice(&pcm);
        assert!(message(Traits::fit(&samples)).contains("only silence, noise or tones"), "{what}");
    }
    let mut ringing = Samples::default();
    ringing.add_voice(&[vec![0; 4000], tones(&[440.0, 480.0], 8000, 16_000)].concat());
    assert!(ringing.speech_seconds() < 0.1, "{}", ringing.speech_seconds());
}

#[test]
fn too_few_samples_say_how_many_are_needed() {
    let fit = |keys: &[KeyEvent], pcm: &[i16]| {
        let mut samples = Samples::default();
        samples.add_keys(keys);
        pcm.chunks(160).for_each(|packet| samples.add_voice(packet));
        message(Traits::fit(&samples))
    };
    assert!(fit(&Person::new(0).typing(299), &[]).contains("299 keystrokes, and at least 300"));
    assert!(
        fit(&vec![KeyEvent::Phrase(vec![90.0; 11]); 9], &[])
            .contains("9 typings of the phrase, and at least 10")
    );
    assert!(fit(&[], &Person::new(0).speech(1.0)).contains("of voiced speech, and at least 10.2 s"));
}

#[test]
fn a_stream_of_keys_survives_bad_lines_without_quoting_them() {
    let row = "90,91,92,93,94,95,200,201,202,203,204,110,110,110,110,110";
    let long = "9".repeat(20_000);
    let text = format!(
        "\u{feff}hold,flight\r\n# note\n\n5 down a\r\nhunter2\nNaN up a\n{long}\n{row}\n1,2,3\n95.5 up a"
    );
    let lines: Vec<_> = KeyInput::open(file(text.as_bytes()).path()).unwrap().collect();
    let errors: Vec<_> = lines.iter().filter_map(|line| Some(line.as_ref().err()?.to_string())).collect();
    assert_eq!(errors.len(), 4);
    assert!(errors[0].contains("line 5: expected") && !errors.concat().contains("hunter2"));
    let events: Vec<_> = lines.into_iter().flatten().collect();
    assert_eq!(events[1].to_string(), row);
    let mut samples = Samples::default();
    samples.add_keys(&events);
    assert_eq!((samples.keystrokes(), samples.phrases()), (1, 1));
}

#[test]
fn a_stuck_or_repeating_key_holds_up_no_others() {
    let mut samples = Samples::default();
    samples.add_keys(&[KeyEvent::Down(0.0, 99), KeyEvent::Down(30.0, 99), KeyEvent::Up(40.0, 98)]);
    samples.add_keys(&Person::new(2).typing(40));
    assert_eq!(samples.keystrokes(), 40);
}

#[test]
fn a_spreadsheets_rows_are_read_however_they_were_exported() {
    let read = |bytes: &[u8]| -> Vec<String> {
        let shown =
            |line: anyhow::Result<_>| line.map_or_else(|error| error.to_string(), |event| format!("{event}"));
        KeyInput::open(file(bytes).path()).unwrap().map(shown).collect()
    };
    let row = "90,91,92,93,94,95,200,201,202,203,204,110,110,110,110,110";
    let table = format!("hold,flight\n{row}\n");
    let quoted = format!("\"{}", table.replace(',', "\",\"").replace('\n', "\"\n\""));
    for saved in
        [table.replace(',', ";"), table.replace(',', "\t"), table.replace('\n', ",\r\n,,\r\n"), quoted]
    {
        assert_eq!(read(saved.trim_end_matches('"').as_bytes()), [row], "{saved}");
    }
    assert_eq!(read(b"BEGIN\nEnd"), ["begin", "end"]);
    assert!(read(table.replace("90", "#N/A").as_bytes())[0].contains("line 2: expected"));
    for saved in
        [table.replace('\n', "\r").into_bytes(), table.encode_utf16().flat_map(u16::to_le_bytes).collect()]
    {
        assert!(matches!(&read(&saved)[..], [only] if only.contains("save it as UTF-8")));
    }
}
