//! Any text file as a stream of UTF-8 whose lines all end in a line feed.

use std::io::{self, BufRead, Cursor, Read};

use encoding_rs::{Decoder, DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

const CHUNK: usize = 64 << 10;
const MAX_RECORD_BYTES: usize = 8 << 20;

/// What the accents of Macintosh and DOS code pages turn into when read as Windows-1252.
const OTHER_CODE_PAGE: [char; 11] =
    ['‚', 'ƒ', '‡', 'ˆ', 'Š', 'Ž', '\u{81}', '\u{8D}', '\u{8F}', '\u{90}', '\u{9D}'];
/// Cyrillic, Greek and most of Chinese turn into nothing but accented letters. French has two in a row.
const MAX_ACCENTS_IN_A_ROW: u8 = 3;

/// A reader that converts a file's encoding and line ends.
pub struct Text<'a> {
    input: Box<dyn Read + 'a>,
    /// Unset while an unmarked file has shown nothing but ASCII.
    decoder: Option<Decoder>,
    guessed: bool,
    /// The end of the chunk before, when the encoding is guessed.
    last_guessed: char,
    accents_in_a_row: u8,
    decoded: String,
    position: usize,
    after_return: bool,
    line_is_open: bool,
    /// An error to return once the valid text before it has been read.
    failure: Option<String>,
    drained: bool,
    exhausted: bool,
    line: u64,
    record_bytes: usize,
}

impl<'a> Text<'a> {
    /// Detects the encoding from a byte-order mark, or else an XML declaration. With neither, the
    /// first non-ASCII byte decides between UTF-8 and Windows-1252.
    pub fn new(mut input: impl Read + 'a) -> io::Result<Self> {
        let mut head = Vec::new();
        input.by_ref().take(256).read_to_end(&mut head)?;
        Ok(Self {
            decoder: marked_encoding(&head)?.map(Encoding::new_decoder_with_bom_removal),
            input: Box::new(Cursor::new(head).chain(input)),
            guessed: false,
            last_guessed: ' ',
            accents_in_a_row: 0,
            decoded: String::new(),
            position: 0,
            after_return: false,
            line_is_open: false,
            failure: None,
            drained: false,
            exhausted: false,
            line: 1,
            record_bytes: 0,
        })
    }

    /// The start of what is left, without consuming it.
    pub fn peek(&mut self) -> io::Result<&str> {
        self.fill_buf()?;
        Ok(self.decoded.get(self.position..).unwrap_or_default())
    }

    /// The line that has been reached.
    pub fn line(&self) -> u64 {
        self.line
    }

    /// Whether a read has met the end.
    pub fn is_exhausted(&self) -> bool {
        self.exhausted
    }

    /// Marks the start of a record. Reading fails if a record is too long, which bounds any
    /// parser's memory.
    pub fn start_record(&mut self) {
        self.record_bytes = 0;
    }

    fn refill(&mut self) -> io::Result<()> {
        let mut raw = Vec::with_capacity(CHUNK);
        self.drained = self.input.by_ref().take(CHUNK as u64).read_to_end(&mut raw)? < CHUNK;
        if self.decoder.is_none() && !raw.is_ascii() {
            // The deciding character may straddle the chunk's end.
            self.input.by_ref().take(3).read_to_end(&mut raw)?;
            let rest = raw.get(Encoding::ascii_valid_up_to(&raw)..).unwrap_or_default();
            self.guessed = rest.utf8_chunks().next().is_some_and(|chunk| chunk.valid().is_empty());
            let encoding = if self.guessed { WINDOWS_1252 } else { UTF_8 };
            self.decoder = Some(encoding.new_decoder_without_bom_handling());
        }
        self.decode(&raw);

        if std::mem::replace(&mut self.after_return, self.decoded.ends_with('\r'))
            && self.decoded.starts_with('\n')
        {
            self.decoded.remove(0);
        }
        if self.decoded.contains('\r') {
            self.decoded = self.decoded.replace("\r\n", "\n").replace('\r', "\n");
        }
        self.line_is_open =
            self.decoded.chars().next_back().map_or(self.line_is_open, |c| c != '\n');
        if self.drained && self.line_is_open && self.failure.is_none() {
            self.decoded.push('\n');
        }
        Ok(())
    }

    fn decode(&mut self, raw: &[u8]) {
        self.decoded.clear();
        self.position = 0;
        let Some(decoder) = &mut self.decoder else {
            return self.decoded.push_str(&String::from_utf8_lossy(raw));
        };
        self.decoded.reserve(3 * raw.len() + 16);
        let (result, _) =
            decoder.decode_to_string_without_replacement(raw, &mut self.decoded, self.drained);
        if result != DecoderResult::InputEmpty {
            let name = decoder.encoding().name();
            self.failure =
                Some(format!("the text is not valid {name}: save the whole file as UTF-8"));
        } else if self.guessed {
            self.check_guess();
        }
    }

    /// Stops at the first sign that the text is not in Windows-1252 after all.
    fn check_guess(&mut self) {
        let mut before = self.last_guessed;
        for (at, character) in self.decoded.char_indices() {
            let is_accented = ('À'..='ÿ').contains(&character);
            self.accents_in_a_row = if is_accented { self.accents_in_a_row + 1 } else { 0 };
            let cause = if is_misread_utf_8(before, character) {
                "the text mixes Windows-1252 and UTF-8: save the whole file as UTF-8"
            } else if OTHER_CODE_PAGE.contains(&character)
                || self.accents_in_a_row > MAX_ACCENTS_IN_A_ROW
            {
                "the text is neither UTF-8 nor Windows-1252: save it as UTF-8"
            } else {
                before = character;
                continue;
            };
            self.failure = Some(cause.into());
            return self.decoded.truncate(at);
        }
        self.last_guessed = before;
    }
}

impl BufRead for Text<'_> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        if self.record_bytes > MAX_RECORD_BYTES {
            let limit = MAX_RECORD_BYTES >> 20;
            return Err(io::Error::other(format!("a record is over the limit of {limit} MiB")));
        }
        while self.position >= self.decoded.len() && !self.exhausted {
            match &self.failure {
                Some(cause) => return Err(io::Error::other(cause.clone())),
                None if self.drained => self.exhausted = true,
                None => self.refill()?,
            }
        }
        Ok(self.decoded.as_bytes().get(self.position..).unwrap_or_default())
    }

    fn consume(&mut self, amount: usize) {
        let taken = self.decoded.as_bytes().iter().skip(self.position).take(amount);
        self.line += taken.filter(|byte| **byte == b'\n').count() as u64;
        self.position += amount;
        self.record_bytes += amount;
    }
}

impl Read for Text<'_> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let amount = self.fill_buf()?.read(out)?;
        self.consume(amount);
        Ok(amount)
    }
}

/// How UTF-8's accented letters, `œ` and `’` start, when read as Windows-1252. Valid UTF-8 would be
/// too wide a test: `é`, a no-break space and `»` make some.
fn is_misread_utf_8(first: char, second: char) -> bool {
    matches!(
        (first, second),
        ('Ã', '\u{a0}'..='¿' | '€' | '‰' | 'ˆ' | '‡') | ('Å', '“' | '’') | ('â', '€')
    )
}

fn marked_encoding(head: &[u8]) -> io::Result<Option<&'static Encoding>> {
    Ok(match (head, Encoding::for_bom(head)) {
        ([0xFF, 0xFE, 0, 0, ..] | [0, 0, 0xFE, 0xFF, ..], _) => {
            return Err(io::Error::other("the text is in UTF-32: save it as UTF-8"));
        }
        (_, Some((encoding, _))) => Some(encoding),
        ([1..=255, 0, 1..=255, 0, ..], _) => Some(UTF_16LE),
        ([0, 1..=255, 0, 1..=255, ..], _) => Some(UTF_16BE),
        _ => declared_label(&String::from_utf8_lossy(head))
            .map(|label| {
                let unknown = || io::Error::other(format!("the encoding {label:?} is not known"));
                // A declaration that reads as ASCII is not in UTF-16, whatever it says.
                Encoding::for_label(label.as_bytes())
                    .map(Encoding::output_encoding)
                    .ok_or_else(unknown)
            })
            .transpose()?,
    })
}

fn declared_label(head: &str) -> Option<&str> {
    let (declaration, _) = head.trim_start().strip_prefix("<?xml")?.split_once("?>")?;
    declaration.split_once("encoding")?.1.split(['"', '\'']).nth(1)
}
